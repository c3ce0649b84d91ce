"""The time until `kalpha demo` has its first frame. Name other checkouts to compare with them."""

import os
import statistics
import sys
import time
from pathlib import Path

import psutil

from tests.support.running import Service


def first_frame(checkout: Path) -> tuple[float, float]:
    """Seconds by the clock, and of the processor in all of its processes."""
    paths = os.pathsep.join(str(checkout / part) for part in ("server", "estimator"))
    began = time.monotonic()
    with Service("demo", "--port", 0, env={"PYTHONPATH": paths}) as demo:
        while not demo.status()["frames"]["processed"]:
            assert time.monotonic() - began < 120
            time.sleep(0.1)
        processes = [psutil.Process(demo.process.pid), *demo.children()]
        return time.monotonic() - began, sum(sum(each.cpu_times()[:2]) for each in processes)


checkouts = [Path(__file__).parents[1], *(Path(name).absolute() for name in sys.argv[1:])]
rounds = [[first_frame(checkout) for checkout in checkouts] for _ in range(4)]
for checkout, *results in zip(checkouts, *rounds[1:], strict=True):  # the first fills the caches
    clock, processor = map(statistics.median, zip(*results, strict=True))
    print(f"{checkout}: {clock:.1f} s, with {processor:.1f} s of processor time")
