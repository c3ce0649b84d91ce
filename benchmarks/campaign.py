"""Replay a year of daily files at 10 s with the command itself, against a tenth of them."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.replay_speed import measure
from tests.support.rigs import PLAIN, rig_of, steady, write

DAYS, STEP = 365, 10
ROWS = 86400 // STEP
NOISE = 2e-4


def write_days(folder: Path) -> list[Path]:
    """The speed swings over three hours, and the superheat over a day."""
    rig, noise = rig_of(PLAIN), np.random.default_rng(0)
    turns = 2 * np.pi * np.arange(ROWS) / ROWS
    states = [
        steady(0.7 + 0.008 * speed, speed, superheat)
        for speed, superheat in zip(50 + 18 * np.sin(8 * turns), 7 + 3 * np.sin(turns), strict=True)
    ]
    day = {s.column: np.array([state[name] for state in states]) for name, s in rig.signals.items()}
    times = np.datetime64("2026-01-01T00:00:00") + STEP * np.arange(ROWS)
    paths = [folder / f"day-{number}.csv" for number in range(DAYS)]
    for number, path in enumerate(paths):
        noisy = {
            n: (v * (1 + NOISE * noise.standard_normal(ROWS))).round(5) for n, v in day.items()
        }
        csv.write_csv(pa.table({"Time": times + 86400 * number} | noisy), path)
    return paths


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write(folder / "rig.toml", PLAIN, ('"1 s"', f'"{STEP} s"'))
        paths, options = write_days(folder), ("--config", config, "--out", folder / "model.json")
        measure("replay", paths[0], *options)  # which compiles
        tenth, year = (measure("replay", *paths[:days], *options) for days in (DAYS // 10, DAYS))
    for days, cost in (DAYS // 10, tenth), (DAYS, year):
        print(f"{days} files: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
    print(f"Time: {year.seconds / tenth.seconds:.1f} times")
    print(f"Memory: {year.megabytes / tenth.megabytes:.2f} times")


if __name__ == "__main__":
    main()
