"""Frames in, estimates out. A live rig and a replayed log both go through here."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import replace
from time import localtime

import numpy as np

from kalpha.arrays import Array, by_field
from kalpha.config.schema import RigConfig
from kalpha.evaporator import runs
from kalpha.evaporator.accuracy import Accuracies
from kalpha.evaporator.conditions import FrameReader
from kalpha.evaporator.pauses import REJECTIONS, Pause, Reason
from kalpha.evaporator.records import (
    ESTIMATE,
    FIRST_INPUT,
    REASONS,
    STATES,
    Records,
    example,
    leading,
)
from kalpha.frames import Frame, Frames
from kalpha.learning.learner import Learner
from kalpha.learning.refit import Fit
from kalpha.maps import wording
from kalpha.maps.learned import Learned
from kalpha.observations.errormodel import ErrorModel
from rgpdkf.jit import entry_point

_DETAILS = {
    Reason.STARTING: "the state estimate starts afresh from this frame",
    Reason.SWITCHED_OFF: "learning is switched off",
    Reason.STEP_TOO_LONG: 'Euler is unstable at this step: use discretization = "exact"',
    Reason.WILD_VALUE: "a value jumped far more than it usually does",
    Reason.IMPLAUSIBLE: "a GP input is out of any range",
}


class Pipeline:
    """One rig's way from raw values to a map: `read` does the physics, and `advance` learns."""

    def __init__(
        self,
        rig: RigConfig,
        learned: Learned | None = None,
        *,
        learning: bool,
        executor: Executor | None = None,
    ) -> None:
        """With an executor, refits run on it while frames go on."""
        self.learning = learning
        self.frames = 0
        self.paused: Counter[Reason] = Counter()
        """Frames that the map did not learn from, by reason."""
        self.details: dict[Reason, str] = {}
        """The last of each kind of pause."""
        self.pause: Pause | None = None
        """Why the map did not learn from the last frame."""
        self._rig, self._executor = rig, executor
        self._reader = FrameReader(rig)
        self._accuracies = Accuracies(rig, self._reader)
        self._signals = list(rig.measured)
        self._may_stick = sum(bool(signal.stuck_after) for signal in rig.measured.values())
        axis = rig.run_time_axis
        self._counting = runs.Counting(
            has_flag=rig.has_defrost,
            axis=-1 if axis is None else axis,
            per_second=1.0 if axis is None else rig.to_axis(rig.gp.inputs[axis]).factor,
        )
        self._begin(learned or Learned.nothing(rig.gp), reference=None)

    def load(self, learned: Learned) -> None:
        """Go on from this map, and from its state if the next frame follows its last."""
        run = self._run
        self._begin(learned, self._learner.reference_errors)
        if run["has_begun"][0]:  # the rig's own run goes on, under a number that is new to the map
            run["number"] = self._run["number"] + 1
            self._run[:] = run

    def _begin(self, learned: Learned, reference: ErrorModel | None) -> None:
        self._learner = Learner(self._rig, learned, self._executor)
        self._learner.reference_errors = reference
        self._run = np.zeros(1, runs.RUN)
        for name in ("number", "seconds", "stopped_for", "last_time"):
            self._run[name] = learned.memory.get(f"run.{name}", np.zeros(1)).sum()
        self._run["number"] = learned.table.rows["run"].max(initial=self._run["number"][0])
        self._count_runs = entry_point(runs.count, self._counting, self._run, example(STATES))
        self._changed = np.zeros((self._may_stick, 2))  # each one's value, and since when
        stored = learned.memory.get("last_changes")
        if stored is not None and stored.size == self._changed.size:
            self._changed[:] = stored.reshape(self._changed.shape)

    def judge_by(self, errors: ErrorModel | None) -> None:
        """Work out the short-memory Kα with a reference's storage and error model. Those that are
        being learned would soon explain a change of the rig away. The map is not affected."""
        self._learner.reference_errors = errors

    @property
    def rejected(self) -> dict[str, int]:
        """How many frames were wrong, by reason. Other pauses are no fault of the data."""
        return {reason: count for reason, count in self.paused.items() if reason in REJECTIONS}

    @property
    def learned_seconds(self) -> float:
        """The rig time that the map has learned from."""
        return self._learner.seconds

    @property
    def residual_std(self) -> float:
        """σ_r, in Kα: no band is narrower."""
        return self._learner.residual_std

    @property
    def awaited(self) -> Future[Fit] | None:
        """The refit that the next frame would have to wait for."""
        return self._learner.awaited

    def learned(self) -> Learned:
        """A copy of all that has been learned. A new pipeline goes on from it bit for bit."""
        learned = self._learner.learned()
        memory = {
            **learned.memory,
            **by_field(self._run.copy(), "run."),
            "last_changes": self._changed.copy(),
        }
        systematic = self._accuracies.of(learned.table, learned.by_data(self._rig.gp))
        return replace(learned, systematic=systematic, memory=memory)

    def set_clock(self, rig_time: float, seconds_since_1970: float) -> None:
        """Say when a frame came, so that steady points can say when they were."""
        utc_offset = localtime(seconds_since_1970).tm_gmtoff
        self._learner.wall[:] = seconds_since_1970 - rig_time, utc_offset

    def process(self, frames: Frames | Iterable[Frame]) -> Array:
        """Learn from frames of raw values, and give their estimates.

        The result has a row for each frame, with the pause's code, `ESTIMATES` and the inputs.
        `records.named` gives its columns by name.
        """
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
        if not self._rig.steady_rows:
            self._count_runs(self._counting, self._run, leading(rows, STATES))
        return rows

    def advance(self, conditions: Records) -> Array:
        """As `process`, for frames that `read` has worked out."""
        table = np.full((len(conditions), ESTIMATE.itemsize // 8), np.nan)
        self._learner.advance(conditions, table.reshape(-1).view(ESTIMATE))
        estimates = table[:, : FIRST_INPUT + len(self._rig.gp.inputs)]
        codes = estimates[:, 0].astype(np.intp)
        self.frames += len(codes)
        for reason, count in zip(REASONS, np.bincount(codes).tolist(), strict=False):
            if reason and count:
                self.paused[reason] += count
                last = np.flatnonzero(codes == REASONS.index(reason))[-1]
                if not conditions["pause"][last]:
                    point = estimates[last, FIRST_INPUT:]
                    self.details[reason] = _DETAILS.get(reason) or wording.outside(
                        self._rig.gp, point
                    )
        if len(codes):
            reason = REASONS[codes[-1]]
            self.pause = reason and Pause(reason, self.details.get(reason, ""))
        return estimates
