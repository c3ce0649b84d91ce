"""Run frames through the pipeline, exactly as a worker does, and keep what a report needs."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import named
from kalpha.frames import Frames
from kalpha.learning import continuation
from kalpha.learning.drift import Drift, describe
from kalpha.learning.health import HealthMeter
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import modelfile
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile, comparable_by
from kalpha.observations.table import STEADY
from kalpha.offline.sources import Named, Source
from kalpha.recording import trends

SERIES = ("kalpha", "kalpha_std", "recent_kalpha")
_BUCKETS = 2000
_LISTED_ALARMS = 20
_PIECE = 10_000  # frames
# Fewer than this share of the frames, and the map is of a small part of the log.
_FEW = 0.5
_CHECK_UNITS = "Check that signal's column, unit and scale, and whether pressures are gauge."
_REMEDIES = {
    Reason.BAD_VALUE: "Check that signal's column for empty cells and text: `kalpha inspect`.",
    Reason.IMPLAUSIBLE: _CHECK_UNITS,
    Reason.WILD_VALUE: "If the rows are that far apart by nature, set filter.gate = 0.",
    Reason.STUCK: "If that signal is steady by nature, lengthen or remove its stuck_after.",
    Reason.DISABLED: "If the rig was running, check the column of the signal enable.",
    Reason.DEFROST: "If it was not defrosting, check the signal defrost: 0 stands for none.",
    Reason.LOW_MASS_FLOW: "If the rig was running, check the flow's unit and min_mass_flow.",
    Reason.NO_SUPERHEAT: "Check whether the pressure is gauge, the refrigerant, and min_superheat.",
    Reason.NO_SUBCOOLING: "Check whether condenser_pressure is gauge, and the refrigerant.",
    Reason.LOW_TEMPERATURE_DIFFERENCE: "Check source_temperature, and whether pressures are gauge.",
    Reason.OUTSIDE_GRID: "Widen that input's range; `kalpha tune` proposes one.",
    Reason.STEP_TOO_LONG: "Remove discretization from the evaporator's table.",
    Reason.STARTING: "The rows seldom follow each other. Check the log's time column, and cycle.",
}


def remade(path: Path, name: str, rig: RigConfig) -> tuple[ModelFile, list[str]]:
    """This rig's map from the observations in a model file, and what is worth saying of it."""
    learned, differences, notes = continuation.of(modelfile.read(path), name, rig)
    if not learned:
        raise KalphaError(
            f"{path} has no observations that fit the rig {name!r}: {differences}. Replay its log."
        )
    return ModelFile.of(name, rig, learned), notes


class Replay:
    def __init__(
        self,
        rig: Named | None,
        *,
        start: ModelFile | None = None,
        against: ModelFile | None = None,
        fresh: bool = False,
        plotted: bool = True,
    ) -> None:
        """With `fresh` or a `start`, a recording's own maps are not used; with `fresh`, nor are
        its switches. With `against`, drift from that map is judged. Unless `plotted`, there are
        no `buckets`."""
        self.notes: list[str] = []
        self.frames, self.paused = 0, Counter[Reason]()
        self.alarms: list[tuple[float, float | None]] = []
        self.buckets = trends.none(len(SERIES))
        """Of `SERIES`, by the rig time that has been replayed."""
        self._start, self._against, self._fresh = start, against, fresh
        self._rig, self._plotted = rig, plotted
        self._pipeline: Pipeline | None = None
        self._details: dict[Reason, str] = {}
        self._written: dict[str, str] = {}  # a recording has its user's spelling only in its maps
        self._elapsed, self._last_time, self._step = 0.0, math.nan, 0.0
        if rig:
            self._begin(rig, start)

    def run(self, source: Source, progress: Callable[[float], None]) -> ModelFile:
        for piece in source.pieces(_PIECE):
            if piece.start and piece.rig:
                self._restart(piece.start, piece.rig)
            else:
                if piece.last_time and self._pipeline:
                    self._pipeline.set_clock(float(piece.frames.times[-1]), piece.last_time)
                self._take(piece.frames, piece.learning or self._fresh)
            progress(piece.done)
        if not (self._rig and self._pipeline and self.frames):
            raise KalphaError("The recording has no frames.")
        model = ModelFile.of(*self._rig, self._pipeline.learned())
        return model.model_copy(update={"written": model.written or self._written})

    @property
    def shortfall(self) -> list[str]:
        """If few of the frames were used: that, and the remedy. It is what to say first."""
        unusable = {reason: n for reason, n in self.paused.items() if reason != Reason.SWITCHED_OFF}
        offered = self.frames - self.paused[Reason.SWITCHED_OFF]
        used = self.frames - self.paused.total()
        if used >= _FEW * offered:
            return []
        reason = max(unusable, key=unusable.__getitem__)
        return [
            f"ONLY {used:,} OF {self.frames:,} FRAMES WERE USED. Most of the others were skipped "
            f"because {self._details[reason]}.",
            _REMEDIES[reason],
        ]

    def summary(self) -> list[str]:
        lines = [f"Learned from {self.frames - self.paused.total():,} of {self.frames:,} frames."]
        lines += [
            f"{count:>9,} skipped, {reason} (as in: {self._details[reason]})"
            for reason, count in self.paused.most_common()
        ]
        if health := self._meter.health:
            lines.append(
                f"The outlet's prediction errors were {health.innovation_size:.2f} times their "
                "expected size."
            )
        return lines + self.notes

    def drift(self, reference: object) -> list[str]:
        if not self._drift or self._drift.overall is None:
            return [f"Drift was not judged: no frame lies where {reference} knows the map."]
        lines = [
            f"  at {time:,.0f} s: {f'{describe(change)} it' if change else 'the alarm ended'}"
            for time, change in self.alarms
        ]
        overall = f"Over the whole log, Kα differs by {self._drift.overall:+.1%}."
        headline = f"{'DRIFT' if self.alarms else 'No drift'} from {reference}. {overall}"
        if len(lines) > _LISTED_ALARMS:
            lines[_LISTED_ALARMS:] = [f"  and {len(lines) - _LISTED_ALARMS} more"]
        return [headline, *lines]

    def _begin(self, rig: Named, start: ModelFile | None) -> None:
        name, config = rig
        against, learned = self._against, None
        if against and (differences := against.differences(config, comparable_by(name, against))):
            raise KalphaError(f"The map of --against does not fit the rig {name!r}: {differences}.")
        if start:
            learned, differences, notes = continuation.of(start, name, config)
            if not learned:
                raise KalphaError(
                    f"The map of --from does not fit the rig {name!r}: {differences}."
                )
            self.notes += [note for note in notes if note not in self.notes]
        if self._pipeline is None or rig != self._rig:
            self._meter = HealthMeter(rig[1], frames=math.inf)
            self._drift = self._against and Drift(self._against.map, rig[1].alarms.drift)
        self._rig, self._pipeline = rig, Pipeline(config, learned, learning=True)
        self._pipeline.judge_by(against.learned.errors if against else None)

    def _restart(self, recorded: ModelFile, rig: Named) -> None:
        self._written = recorded.written
        rig = rig[0], rig[1].replace(steady_rows=False)  # that is for logs
        if self._rig and self._rig[1].steady_rows:
            self._begin(rig, self._start)
        if self._fresh or self._start:
            if rig != self._rig:
                self._begin(rig, self._start)
        elif differences := recorded.differences(rig[1]):
            if (
                note := f"The recording's own maps were not used: {differences}."
            ) not in self.notes:
                self.notes.append(note)
        else:
            self._begin(rig, recorded)

    def _take(self, frames: Frames, learning: bool) -> None:
        pipeline = self._pipeline
        assert pipeline and self._rig, "a recording begins with its configuration"
        pipeline.learning = learning
        pipeline.paused.clear()
        estimates = pipeline.process(frames)
        self.frames += len(frames)
        self.paused += pipeline.paused
        self._details |= pipeline.details
        self._meter.add(estimates)
        column, times = named(estimates), self._clock(frames)
        if self._drift:
            self.alarms += self._drift.add(times, column)
        if not self._plotted:
            return
        self._step = max(
            self._step or self._rig[1].cycle,
            2 ** math.ceil(math.log2(self._elapsed / _BUCKETS + 1e-9)),
        )
        new = trends.single(times, np.column_stack([column[name] for name in SERIES]))
        self.buckets = trends.merge(np.concatenate([self.buckets, new]), self._step)

    def _clock(self, frames: Frames) -> Array:
        """Seconds from the first frame. Rig time may jump back where a PLC restarted."""
        times = np.append(self._last_time, frames.times)
        if self._rig and self._rig[1].steady_rows:
            times = STEADY * np.arange(len(times), dtype=np.float64)
        elapsed: Array = self._elapsed + np.fmax(np.diff(times), 0).cumsum()
        self._elapsed, self._last_time = float(elapsed[-1]), float(times[-1])
        return elapsed
