"""Numba compilation that is cached wherever the package is installed."""

import ctypes
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from rgpdkf.fingerprints import fingerprint

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, which lets them use SIMD. NaN keeps its meaning.
# The kernels allocate nothing, so they need no reference counting (`_nrt`), which
# would otherwise take most of a small grid's step.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}


def inlined(function: Function) -> Function:
    """A part of a kernel: called from compiled code only, and cached with its caller."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(no_cfunc_wrapper=True, **options)(function))


def short_loop() -> None:
    """Marks a loop of a few turns. Setting up SIMD or unrolling would take longer than it does."""


@intrinsic  # type: ignore[untyped-decorator]
def _empty_instruction(_: object) -> object:
    """The compiler may neither merge nor copy it, so it leaves the loop around it as it is."""

    def emit(context: Any, builder: Any, *_: object) -> object:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return numba.types.none(), emit


overload(short_loop, inline="always")(lambda: lambda: _empty_instruction())


Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def call_address(address: int, arguments: object) -> None:
    """Call the C function `void f(void *)` at this address, with a pointer to the arguments."""
    Callback(int(address))(None)  # without the JIT it is a `Callback`, which has its arguments


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(_: object, address: object, arguments: object) -> object:
    def emit(context: Any, builder: Any, _: object, values: Any) -> object:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        pointer = builder.bitcast(cgutils.alloca_once_value(builder, values[1]), cgutils.voidptr_t)
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [pointer])
        return context.get_dummy_value()

    return numba.types.none(address, arguments), emit


overload(call_address, inline="always")(
    lambda address, arguments: lambda address, arguments: _call_address(address, arguments)
)


def addressable(function: Callable[[Any], None], example: object) -> Any:
    """A Numba function as one that `call_address` can call, with arguments typed like `example`.

    The result has an `address`, which is valid for as long as the result is kept.
    """
    kind = numba.typeof(example)

    @intrinsic  # type: ignore[untyped-decorator]
    def load(_: object, pointer: object) -> object:
        def emit(context: Any, builder: Any, _: object, values: Any) -> object:
            typed = builder.bitcast(values[0], context.get_value_type(kind).as_pointer())
            arguments = builder.load(typed)
            context.nrt.incref(builder, kind, arguments)
            return arguments

        return kind(pointer), emit

    return numba.cfunc("void(voidptr)")(lambda pointer: function(load(pointer)))


def compiled(function: Function) -> Function:
    """A kernel that Python calls. It may not allocate arrays.

    Numba caches it beside the source, or else in the user's cache folder. A service account
    may be able to write to neither; then it goes to a private temporary folder.
    """
    # Numba notices changes to the kernel's own file only. The name makes it notice the others.
    function.__qualname__ += f"_{fingerprint(function)}"

    def build(cache: bool) -> Function:
        decorate = numba.njit(cache=cache, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
        return cast(Function, decorate(function))

    try:
        return build(cache=True)
    except RuntimeError:
        configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return build(cache=True)
    except (OSError, RuntimeError):
        return build(cache=False)
    finally:
        numba.config.CACHE_DIR = configured


def entry_point(kernel: Function, *example: object) -> Function:
    """The kernel for arguments typed like `example`.

    Calling it skips Numba's search for the types, which takes longer than a small grid's step.
    """
    if not hasattr(kernel, "compile"):  # NUMBA_DISABLE_JIT is set
        return kernel
    return cast(Function, kernel.compile(tuple(map(numba.typeof, example))))


def _private_folder() -> Path:
    """A temporary folder that no one else can write to, since a cache holds executable code."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has a folder for each user
    folder = Path(tempfile.gettempdir()) / f"rgpdkf-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    info = folder.lstat()
    if user is not None and (info.st_uid != user or info.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        raise PermissionError(f"{folder} is not private")
    return folder
