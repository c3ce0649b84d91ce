"""Build an FMU's shared libraries, with whichever C compilers this machine has."""

import logging
import shutil
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

log = logging.getLogger(__name__)

_PATIENCE = 120  # s; the largest map takes a few
# So that many downloads at once cannot take every core from the rigs.
_ONE_AT_A_TIME = threading.Lock()


class Target(NamedTuple):
    platform: str
    """Its folder in an FMU."""
    extension: str
    compilers: tuple[str, ...]
    """The first of these on the PATH is used. All take gcc's options."""
    options: tuple[str, ...]


_BITS = 64 if sys.maxsize > 2**32 else 32
_NATIVE = ("cc", "gcc", "clang")
# The library needs none of MinGW's own, and does not hold the time of day or a random address.
_MINGW = ("-static", "-s", "-Wl,--no-insert-timestamp", "-Wl,--disable-auto-image-base")
# Simulations mostly run on Windows, wherever the service does.
_FOR_WINDOWS = Target("win64", ".dll", ("x86_64-w64-mingw32-gcc",), _MINGW)
_TARGETS = {
    "linux": (Target(f"linux{_BITS}", ".so", _NATIVE, ("-fPIC", "-s")), _FOR_WINDOWS),
    "darwin": (Target("darwin64", ".dylib", _NATIVE, ("-fPIC",)), _FOR_WINDOWS),
    "win32": (Target(f"win{_BITS}", ".dll", ("gcc",), _MINGW),),
}


def build_libraries(sources: Mapping[str, bytes], main: str, define: str) -> dict[Target, bytes]:
    """A library for each target that has a working compiler. The file `main` includes the rest."""
    libraries = {}
    for target in _TARGETS.get(sys.platform, ()):
        compiler = next(filter(None, map(shutil.which, target.compilers)), None)
        if not compiler:
            continue
        output = Path(main).with_suffix(target.extension).name
        options = ["-std=c99", "-O2", "-shared", *target.options, f"-D{define}"]
        try:
            libraries[target] = _run(
                [compiler, *options, main, "-o", output, "-lm"], sources, output
            )
        except subprocess.CalledProcessError as error:
            said = error.stderr.decode(errors="replace").strip().partition("\n")[0]
            log.warning("The FMU has no %s binary: %s failed. %s", target.platform, compiler, said)
        except (subprocess.TimeoutExpired, OSError) as error:
            log.warning("The FMU has no %s binary: %s", target.platform, error)
    return libraries


def _run(command: list[str], sources: Mapping[str, bytes], output: str) -> bytes:
    """In a folder of its own, with relative names, so that no path gets into the output."""
    with _ONE_AT_A_TIME, TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, code in sources.items():
            Path(folder, name).write_bytes(code)
        subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=_PATIENCE)
        return Path(folder, output).read_bytes()
