"""Replay and tune long CSV logs at 10 ms with the commands themselves, start-up included."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from tests.support.rigs import DEMO, profile, rig_of, write
from tests.support.running import Running


def log_of(path: Path, hours: float) -> Path:
    """The simulator's profile, which ends where it begins, over and over."""
    columns = {
        signal.column: np.resize([f.values[name] for f in profile()[0]], round(hours * 360_000))
        for name, signal in rig_of(DEMO).signals.items()
    }
    csv.write_csv(pa.table(columns), path)
    return path


def measure(*arguments: object, code: int = 0) -> tuple[float, float]:
    """Seconds, and the most MB resident."""
    began, peak = time.monotonic(), 0
    with Running(*arguments) as command:
        while command.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(command.process.pid).memory_info().rss)
            time.sleep(0.02)
        assert command.process.returncode == code
        return time.monotonic() - began, peak / 1e6


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    config = "--config", write(folder / "rig.toml", DEMO)
    measure("replay", log_of(folder / "compiles.csv", 0.01), *config)
    hour = log_of(folder / "hour.csv", 1)
    seconds, memory = measure("replay", hour, *config)
    print(f"replay of 1 h: {seconds:.1f} s, {3600 / seconds:.0f}× real time, {memory:.0f} MB")
    longer, more = measure("replay", log_of(folder / "day.csv", 10), *config)
    print(f"replay of 10 h: {longer / seconds:.1f}× as long, in {more / memory:.2f}× the memory")
    print(f"tuning on 1 h: {measure('tune', hour, *config)[0]:.0f} s")
    with hour.open("ab") as file:
        file.truncate(5 * 10**9)  # sparse
    print(f"5 GB are refused in {measure('replay', hour, *config, code=1)[0]:.1f} s")
