"""Child processes that end with their parent, on every platform."""

import gc
import logging
import multiprocessing
import multiprocessing.resource_tracker
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

# How long an orphan has to end by itself.
_ORPHAN_GRACE = 2.0

Pipe = Connection

_ahead: dict[str, tuple[BaseProcess, Pipe]] = {}


def configure_output() -> None:
    """Windows gives a pipe or a file its old code page, which has no α."""
    is_ours_to_choose = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            encoding = "utf-8" if is_ours_to_choose else None
            reconfigure(encoding=encoding, errors="replace", line_buffering=True)


def configure_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%F %H:%M:%S")
    logging.getLogger("kalpha").setLevel(logging.INFO)


@contextmanager
def loading() -> Iterator[None]:
    """Around the import of large libraries. They make a million objects and hardly any garbage,
    which the collector would search again and again, and once more at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def started_ahead(main: str) -> Iterator[None]:
    """Let a process import its module now, for the next `start(main)` without arguments."""
    _ahead[main] = start(main)
    try:
        yield
    finally:
        if unused := _ahead.pop(main, None):
            stop(unused[0])


def start(main: str, *arguments: Any) -> tuple[BaseProcess, Pipe]:
    """Run `main(pipe, *arguments)` in a new interpreter. Only that imports "module:function".

    Keep the arguments few and small, and send the rest through the pipe. With more than the system
    buffers, which is 4 kB on Windows, this waits for the child's imports.
    """
    if not arguments and (waiting := _ahead.pop(main, None)):
        return waiting
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(main, theirs, *arguments), daemon=True)
    # Ctrl-C reaches the whole process group, and the parent must be the one to end its children.
    # A blocked signal is inherited, which covers the time that the child spends on imports.
    block = getattr(signal, "pthread_sigmask", None)
    if block:
        multiprocessing.resource_tracker.ensure_running()  # starting it would unblock the signal
        blocked = block(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        process.start()
    finally:
        if block:
            block(signal.SIG_SETMASK, blocked)
    theirs.close()
    return process, ours


def stop(process: BaseProcess, patience: float = 0.0) -> None:
    process.join(patience)
    process.kill()
    process.join()


def _child(main: str, pipe: Pipe, *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_output()
    configure_logging()
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        with loading():
            function = pkgutil.resolve_name(main)
        function(pipe, *arguments)
    except BaseException:
        logging.getLogger(__name__).exception("A child process failed")
        os._exit(1)
    os._exit(0)  # an orderly exit takes seconds, and CoolProp reports its live objects as leaks


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    time.sleep(_ORPHAN_GRACE)
    os._exit(1)
