"""One frame in, one estimate out. A live rig and a replayed log both go through here."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.conditions import REJECTIONS, Conditions, FrameReader, Pause, Reason
from kalpha.evaporator.model import EvaporatorModel, Inputs, outlet_enthalpy
from kalpha.frames import Frame
from kalpha.modelfile import Learned
from rgpdkf import RGPdKF

# A step is a gap if it is longer than this, and than three cycles, and than three of the last step.
_MIN_GAP = 2.0
_GAP_STEPS = 3
# Data up to this many spacings beyond the grid still teach the map its edge.
_GRID_MARGIN = 0.5

_STARTING = Pause(Reason.STARTING, "the state estimate starts afresh from this frame")
_SWITCHED_OFF = Pause(Reason.SWITCHED_OFF, "learning is switched off")
_STEP_TOO_LONG = Pause(
    Reason.STEP_TOO_LONG, 'Euler is unstable at this step: use discretization = "exact"'
)


class Estimate(NamedTuple):
    point: list[float]
    """The GP's inputs, each in its axis's unit."""
    kalpha: float
    kalpha_std: float
    superheat: float
    superheat_estimate: float
    innovation: float
    innovation_std: float


class Pipeline:
    def __init__(self, rig: RigConfig, learned: Learned | None = None, *, learning: bool) -> None:
        learned = learned or Learned.nothing(rig.gp)
        self.learning = learning
        self.frames = 0
        self.paused: Counter[Reason] = Counter()
        """Frames that the map did not learn from, by reason."""
        self.pause: Pause | None = None
        """Why not from the last frame."""
        self.estimate: Estimate | None = None
        """Of the last frame, if the filter took a step."""
        self._rig = rig
        self._reader = FrameReader(rig)
        self._model = EvaporatorModel(rig.evaporator, rig.filter.process_std)
        nothing = np.zeros((self._model.states,) * 2)
        self._filter = RGPdKF(
            self._model,
            learned.map(rig.gp),
            state=nothing[0],
            state_cov=nothing,
            process_cov=nothing,
            measurement_cov=rig.filter.measurement_std**2,
        )
        self._inputs = [(axis.signal, rig.to_axis(axis)) for axis in rig.gp.inputs]
        self._axes = rig.gp.build().axes
        self._seconds, self._learned_frames = learned.seconds.copy(), learned.frames
        self._previous: Conditions | None = None
        self._mean_enthalpy = self._time = self._dt = 0.0

    @property
    def rejected(self) -> dict[str, int]:
        return {reason: count for reason, count in self.paused.items() if reason in REJECTIONS}

    @property
    def learned_seconds(self) -> float:
        return float(self._seconds.sum())

    def learned(self) -> Learned:
        gp_map = self._filter.map
        return Learned(
            gp_map.weights, gp_map.weight_cov, self._seconds.copy(), self._learned_frames
        )

    def process(self, frame: Frame) -> None:
        dt = frame.time - self._time
        longest = max(_MIN_GAP, _GAP_STEPS * max(self._rig.cycle, self._dt))
        previous = self._previous if 0 < dt <= longest and not frame.restart else None
        self._time, self._dt = frame.time, dt if self.frames else 0.0
        self.frames += 1
        self.estimate = None
        now = self._reader.read(frame.values)
        if isinstance(now, Pause):
            self._previous, self.pause = None, now
        else:
            self.pause = self._step(previous, now, dt) if previous else self._start(now, _STARTING)
            self._previous = now
        if self.pause:
            self.paused[self.pause.reason] += 1

    def _start(self, now: Conditions, why: Pause) -> Pause:
        noise = self._rig.filter.measurement_std
        state, cov = self._model.start(now.inlet_enthalpy, now.outlet_enthalpy, noise)
        self._filter.reset_state(state, cov)
        self._mean_enthalpy = float(state[0])
        return why

    def _step(self, previous: Conditions, now: Conditions, dt: float) -> Pause | None:
        u = Inputs(
            dt=dt,
            mass=self._rig.evaporator.volume * previous.saturation.density(self._mean_enthalpy),
            mass_flow=previous.mass_flow,
            inlet_enthalpy=previous.inlet_enthalpy,
            nominal_heat=previous.nominal_heat,
            next_inlet_enthalpy=now.inlet_enthalpy,
        )
        if not self._model.is_stable(u):
            return self._start(now, _STEP_TOO_LONG)
        point = [convert(self._value(name, previous)) for name, convert in self._inputs]
        if not math.isfinite(sum(point)):
            return self._start(now, Pause(Reason.IMPLAUSIBLE, "a GP input is out of any range"))
        nearest = self._nearest(point)
        pause = nearest if isinstance(nearest, Pause) else None
        pause = pause if self.learning else _SWITCHED_OFF
        trace = self._filter.step(u, point, now.outlet_enthalpy, learn=pause is None, dt=dt)
        self._mean_enthalpy = float(trace.state[0])
        if self.learning and isinstance(nearest, int):
            self._seconds[nearest] += dt
            self._learned_frames += 1
        self.estimate = Estimate(
            point=point,
            kalpha=float(trace.hidden_mean),
            kalpha_std=float(trace.hidden_std),
            superheat=now.superheat,
            superheat_estimate=self._value("superheat", now),
            innovation=float(trace.innovation[0]),
            innovation_std=float(trace.innovation_std[0]),
        )
        return pause

    def _value(self, name: str, at: Conditions) -> float:
        """A GP input in SI. Superheat comes from the filtered state, not the noisy measurement."""
        return at.value(name, outlet_enthalpy(self._mean_enthalpy, at.inlet_enthalpy))

    def _nearest(self, point: list[float]) -> int | Pause:
        """The index of the nearest grid point, unless the point is too far outside."""
        index, stride = 0, 1
        for value, axis, settings in zip(point, self._axes, self._rig.gp.inputs, strict=True):
            position = (value - axis.lower) / axis.spacing
            if not -_GRID_MARGIN <= position <= axis.points - 1 + _GRID_MARGIN:
                shown = f"{settings.signal} {value:.4g} {settings.unit}".rstrip()
                detail = f"{shown} is outside the grid's {axis.lower:g} to {axis.upper:g}"
                return Pause(Reason.OUTSIDE_GRID, detail)
            index += stride * min(max(round(position), 0), axis.points - 1)
            stride *= axis.points
        return index
