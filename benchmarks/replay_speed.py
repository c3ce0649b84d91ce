"""Replay long CSV logs at 10 ms with the command itself, start-up included.

Ratios are of processor time, which a busy machine changes least.
"""

import re
import resource
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from kalpha.fluids.refrigerant import Refrigerant
from tests.support.rigs import DEMO, profile, rig_of, write
from tests.support.running import Running

BLEND = "R454C"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def log_of(path: Path, hours: float, fluid: str = "R134a") -> Path:
    """The simulator's profile, which ends where it begins, over and over. Another fluid has the
    pressures that give the same dew points."""
    ours, other, columns = Refrigerant("R134a"), Refrigerant(fluid), {}
    for name, signal in rig_of(DEMO).signals.items():
        values = np.array([frame.values[name] for frame in profile()[0]])
        if name.endswith("pressure") and fluid != "R134a":
            bars = np.linspace(values.min(), values.max(), 20)
            glide = 8.0 if name == "condenser_pressure" else 0.0  # K, to keep the liquid subcooled
            dews = [ours.saturation(1e5 * bar).dew_temperature + glide for bar in bars]
            values = np.interp(values, bars, [other.dew_pressure(t) / 1e5 for t in dews]).round(3)
        columns[signal.column] = np.resize(values, round(hours * 360_000))
    csv.write_csv(pa.table(columns), path)
    return path


def measure(*arguments: object, code: int = 0) -> Cost:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, peak = used(), 0
    with Running(*arguments) as command:
        while command.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(command.process.pid).memory_info().rss)
            time.sleep(0.02)
        assert command.process.returncode == code
        if counts := re.search(r"Learned from (\d+) of (\d+)", command.output.replace(",", "")):
            assert int(counts[1]) > 0.95 * int(counts[2]), "a frame that is skipped takes less time"
    return Cost(used() - before, peak / 1e6)


def reading(path: Path) -> float:
    began = time.process_time()
    csv.read_csv(path, csv.ReadOptions(use_threads=False))
    return time.process_time() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = "--config", write(folder / "rig.toml", DEMO)
        brief = log_of(folder / "brief.csv", 0.01)
        measure("replay", brief, *config)  # it may have to compile
        print(f"start-up: {measure('replay', brief, *config).seconds:.1f} s", flush=True)
        log = log_of(folder / "log.csv", 3)
        read, three = (
            float(np.median([reading(log) for _ in range(3)])),
            measure("replay", log, *config),
        )
        print(
            f"3 h: {three.seconds:.1f} s, {three.seconds / read:.1f}× pyarrow's {read:.2f} s, "
            f"{10_800 / three.seconds:.0f}× real time, {three.megabytes:.0f} MB",
            flush=True,
        )
        blended = write(folder / "blend.toml", DEMO, ("R134a", BLEND))
        blend = measure("replay", log_of(log, 3, BLEND), "--config", blended)
        print(f"{BLEND}: {blend.seconds / three.seconds:.2f}× as long", flush=True)
        thirty = measure("replay", log_of(log, 30), *config)
        print(
            f"30 h: {thirty.seconds / three.seconds:.1f}× as long, "
            f"in {thirty.megabytes / three.megabytes:.2f}× the memory",
            flush=True,
        )
        print(f"tuning on 1 h: {measure('tune', log_of(log, 1), *config).seconds:.0f} s")
        with log.open("ab") as file:
            file.truncate(5 * 10**9)  # sparse
        print(f"5 GB are refused in {measure('replay', log, *config, code=1).seconds:.1f} s")


if __name__ == "__main__":
    main()
