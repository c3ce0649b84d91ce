"""Frames in, estimates out. A live rig and a replayed log both go through here."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from time import localtime

import numpy as np

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import RigConfig
from kalpha.evaporator.accuracy import Accuracies
from kalpha.evaporator.conditions import FrameReader
from kalpha.evaporator.evidence.slicing import Slicer
from kalpha.evaporator.learner import Learner
from kalpha.evaporator.pauses import REJECTIONS, Pause, Reason
from kalpha.evaporator.records import (
    CONDITIONS,
    ESTIMATE,
    FIRST_INPUT,
    REASONS,
    Records,
    leading,
)
from kalpha.evaporator.storage import Trust, trust_of
from kalpha.frames import Frame, Frames
from kalpha.maps.arrays import Array
from kalpha.maps.errormodel import ErrorModel
from kalpha.maps.learned import Learned

_DETAILS = {
    Reason.STARTING: "the state estimate starts afresh from this frame",
    Reason.SWITCHED_OFF: "learning is switched off",
    Reason.STEP_TOO_LONG: 'Euler is unstable at this step: use discretization = "exact"',
    Reason.WILD_VALUE: "a value jumped far more than it usually does",
    Reason.IMPLAUSIBLE: "a GP input is out of any range",
}


class Pipeline:
    def __init__(self, rig: RigConfig, learned: Learned | None = None, *, learning: bool) -> None:
        self.learning = learning
        self.frames = 0
        self.paused: Counter[Reason] = Counter()
        """Frames that the map did not learn from, by reason."""
        self.details: dict[Reason, str] = {}
        """The last of each kind of pause."""
        self.pause: Pause | None = None
        """Why the map did not learn from the last frame."""
        self._rig = rig
        self._reader = FrameReader(rig)
        self._accuracies = Accuracies(rig, self._reader)
        self._signals = list(rig.measured)
        self._may_stick = sum(bool(signal.stuck_after) for signal in rig.measured.values())
        self._begin(learned or Learned.nothing(rig.gp), judging=None)

    def load(self, learned: Learned) -> None:
        """Go on from this map, and from its state if the next frame follows its last."""
        self._begin(learned, self._learner.judging)

    def _begin(self, learned: Learned, judging: Trust | None) -> None:
        self._learner = Learner(self._rig, learned)
        self._learner.judging = judging
        self._slicer = Slicer(self._rig, learned)
        self._changed = np.zeros((self._may_stick, 2))  # each one's value, and since when
        stored = learned.memory.get("last_changes")
        if stored is not None and stored.size == self._changed.size:
            self._changed[:] = stored.reshape(self._changed.shape)

    def judge_by(self, errors: ErrorModel | None) -> None:
        """Work out the short-memory Kα with a reference's storage and error model. Those that are
        being learned would soon explain a change of the rig away. The map is not affected."""
        self._learner.judging = trust_of(errors) if errors else None

    @property
    def rejected(self) -> dict[str, int]:
        return {reason: count for reason, count in self.paused.items() if reason in REJECTIONS}

    @property
    def learned_seconds(self) -> float:
        return self._learner.seconds

    @property
    def residual_std(self) -> float:
        return self._learner.residual_std

    def learned(self) -> Learned:
        learned = self._learner.learned()
        memory = {**learned.memory, **self._slicer.memory(), "last_changes": self._changed.copy()}
        evidence = self._slicer.evidence
        systematic = self._accuracies.of(evidence, learned.by_data(self._rig.gp))
        return replace(learned, evidence=evidence, systematic=systematic, memory=memory)

    def set_clock(self, rig_time: float, seconds_since_1970: float) -> None:
        """Say when a frame came, so that steady points can say when they were."""
        self._slicer.epoch = seconds_since_1970 - rig_time
        self._slicer.utc_offset = float(localtime(seconds_since_1970).tm_gmtoff)

    def process(self, frames: Frames | Iterable[Frame]) -> Array:
        """A row for each frame: the pause's code, `ESTIMATES` and the inputs. See `named`."""
        return self.advance(self.read(frames))

    def read(self, frames: Frames | Iterable[Frame]) -> Records:
        """The conditions of each frame. They do not depend on the filter or the grid's size."""
        if not isinstance(frames, Frames):
            frames = Frames.of(frames, self._signals)
        rows = np.zeros(len(frames), self._reader.row)
        rows["time"], rows["restart"] = frames.times, frames.restarts
        rows["learning"], raw = self.learning, rows["raw"]
        for index, name in enumerate(self._signals):
            raw[:, index] = frames.columns[name]
        self.details.update(self._reader.fill_in(rows, self._changed))
        return rows

    def advance(self, conditions: Records) -> Array:
        table = np.full((len(conditions), ESTIMATE.itemsize // 8), np.nan)
        for_filter, taken = leading(conditions, CONDITIONS), table.reshape(-1).view(ESTIMATE)
        for rows in self._slicer.slices(conditions["time"], self._learner.map):
            self._learner.advance(for_filter[rows], taken[rows])
            self._slicer.take(conditions[rows], taken[rows])
        estimates = table[:, : FIRST_INPUT + len(self._rig.gp.inputs)]
        codes = estimates[:, 0].astype(np.intp)
        self.frames += len(codes)
        for reason, count in zip(REASONS, np.bincount(codes).tolist(), strict=False):
            if reason and count:
                self.paused[reason] += count
                last = np.flatnonzero(codes == REASONS.index(reason))[-1]
                if not conditions["pause"][last]:
                    self.details[reason] = _DETAILS.get(reason) or self._outside(estimates[last])
        if len(codes):
            reason = REASONS[codes[-1]]
            self.pause = reason and Pause(reason, self.details.get(reason, ""))
        return estimates

    def _outside(self, estimate: Array) -> str:
        def spacings_outside(pair: tuple[float, InputConfig]) -> float:
            value, ((lower, upper), points) = pair[0], (pair[1].range, pair[1].points)
            return max(lower - value, value - upper) * (points - 1) / (upper - lower)

        pairs = zip(estimate[FIRST_INPUT:], self._rig.gp.inputs, strict=True)
        value, axis = max(pairs, key=spacings_outside)
        shown = f"{axis.signal} {value:.4g} {axis.unit}".rstrip()
        return f"{shown} is outside the grid's {axis.range[0]:g} to {axis.range[1]:g}"
