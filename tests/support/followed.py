"""A followed log with the signals `p` and `T`, and what a replay makes of the same file."""

import json

import numpy as np

from kalpha.config.file import FileConfig
from kalpha.config.signals import SignalConfig
from kalpha.devices.file.bookmark import Bookmark
from kalpha.devices.file.follower import Follower
from kalpha.logs.alignment import align
from kalpha.logs.channels import Request
from tests.support.rigs import PLAIN, rig_of

SIGNALS = {"p": SignalConfig(unit="bar"), "T": SignalConfig(unit="degC")}
RIG = rig_of(PLAIN).replace(signals=SIGNALS)


class Followed:
    def __init__(self, path, rig=RIG, grace=0.0, **keys):
        self.config, self.rig, self._grace = FileConfig(kind="file", path=path, **keys), rig, grace
        self.frames, self.warnings, self.stored = [], [], None
        self.restart()

    def restart(self):
        """With only what the checkpoint has."""
        bookmark = self.stored and Bookmark.of(json.loads(self.stored))
        self.follower = Follower(self.config, self.rig, bookmark, self._grace)

    def poll(self):
        if step := self.follower.poll():
            self.frames += step.frames
            self.warnings += step.warnings
            self.stored = json.dumps(step.bookmark.stored(), allow_nan=False)
        return step

    def read(self):
        """All that is there. Returns each `p` so far."""
        for _ in range(1000):
            if not self.poll():
                return [frame.values["p"] for frame in self.frames]
        raise AssertionError("it never comes to rest")

    @property
    def problems(self):
        return " ".join(self.follower.problems.values())

    @property
    def table(self):
        return np.array([[frame.time, *frame.values.values()] for frame in self.frames])


def replayed(path, rig=RIG, **options):
    aligned = align(Request(path, **options), rig)
    return np.column_stack([aligned.times, *aligned.columns.values()])


def append(path, data):
    with path.open("ab") as file:
        file.write(data.encode() if isinstance(data, str) else data)
