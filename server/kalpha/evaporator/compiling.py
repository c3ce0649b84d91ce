"""Tell the user when the first run takes long, because its loops are being compiled."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from numba.core import event

NOTICE = "compiling the filter, once after installing. It takes up to half a minute"


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], object]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, _: object) -> None:
        if not self._told:
            self._told = True
            gc.enable()  # `processes.loading` expects little garbage, and compiling makes much
            self._tell()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def telling(tell: Callable[[], object]) -> Iterator[None]:
    """`tell` is called once, when compiling begins. Loading from the cache is no compiling."""
    with event.install_listener("numba:compile", _Listener(tell)):
        yield


def said_on_stderr() -> AbstractContextManager[None]:
    """For a command or a script, where the notice is a line of text."""
    return telling(lambda: print(f"kalpha is {NOTICE}.", file=sys.stderr))
