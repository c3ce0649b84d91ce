"""Rig time by the month through one pipeline and its store, as fast as it goes.

The arguments are the days, 30 by default, and the cycle in ms, 10,000 by default. A simulated coil
runs six new points each hour, and the map is then stored. Each day the pipeline starts anew from
the store, as on a PC that is switched off at night.
"""

import asyncio
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.coil_cases import GRID, Case
from kalpha.frames import Frames
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.modelfile import ModelFile
from kalpha.service.keeper import Keeper
from kalpha.service.offloading import Offloader
from kalpha.simulator.coil_runs import steps
from kalpha.store.database import Database, default_url

HOUR, DAY = 3600, 86400  # s
HEADING = " day     frames  s a day  memory MB  model kB  store MB  steady points   error  verdict"


class Month:
    def __init__(self, database: Database, cycle: int) -> None:
        self.database, self.rng = database, np.random.default_rng(0)
        self.case = Case(steps(self.rng), row=cycle / 1000)
        self.rig, self.truth = self.case.rig(), self.case.truth
        self.frames = self.learned_from = 0

    def next_hour(self) -> Frames:
        stages = steps(self.rng, count=6, dwell=HOUR / 6)
        hour = self.case._replace(stages=stages, seed=self.frames).frames()
        times = hour.times + self.frames * self.case.row
        self.frames += len(hour)
        return Frames(times, hour.columns, restarts=hour.times == 0)

    async def next_day(self) -> ModelFile:
        with closing(Offloader(self.database)) as offloader:
            keeper = Keeper(self.database, offloader, "demo", self.rig)
            with closing(keeper.hold):
                progress = keeper.start(resume=True)
                assert progress.learned.frames == self.learned_from, "the store lost the map"
                pipeline = Pipeline(self.rig, progress.learned, learning=True)
                for _ in range(DAY // HOUR):
                    pipeline.process(self.next_hour())
                    progress = replace(progress, learned=pipeline.learned(), moment=self.frames)
                    await keeper.checkpoint(progress)
        self.learned_from = progress.learned.frames
        return ModelFile.of("demo", self.rig, progress.learned)

    def error_of(self, model: ModelFile) -> float:
        """The root mean square in Kα, over the grid."""
        return float(np.sqrt(np.mean((model.map.evaluate(GRID)[0] - self.truth) ** 2)))


def main(days: int = 30, cycle: int = 10_000) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Database(default_url(Path(folder)))) as database,
    ):
        month = Month(database, cycle)
        print(HEADING)
        for day in range(1, days + 1):
            began = time.process_time()
            model = asyncio.run(month.next_day())
            print(
                f"{day:4}{month.frames:11}{time.process_time() - began:9.1f}"
                f"{psutil.Process().memory_info().rss / 1e6:11.0f}"
                f"{len(model.model_dump_json()) / 1e3:10.0f}"
                f"{sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6:10.1f}"
                f"{len(model.steady_points):15}"
                f"{month.error_of(model):8.4f}  {model.verdict.status}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
