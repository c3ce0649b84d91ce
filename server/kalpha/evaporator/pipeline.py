"""Frames in, estimates out. A live rig and a replayed log both go through here."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import RigConfig
from kalpha.evaporator import stepping
from kalpha.evaporator.conditions import REJECTIONS, FrameReader, Pause, Reason
from kalpha.evaporator.stepping import ESTIMATES, FIRST_INPUT, POINT, REASONS
from kalpha.frames import Frame
from kalpha.maps.learned import Array, Learned
from rgpdkf import Watch, kernel, workspace
from rgpdkf.compiling import entry_point

_CODES = {reason: code for code, reason in enumerate(REASONS)}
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
        self._inputs = [(axis.signal, *rig.to_axis(axis)) for axis in rig.gp.inputs]
        self._width = POINT + 2 * len(self._inputs)
        self._may_stick = [(n, s.stuck_after) for n, s in rig.measured.items() if s.stuck_after]
        self._settings = stepping.Settings(
            cycle=rig.cycle,
            volume=rig.evaporator.volume,
            lag=float(rig.evaporator.sensor_lag),
            process_std=rig.filter.process_std,
            euler=rig.evaporator.discretization == "euler",
            gate=float(rig.filter.gate),
        )
        self.load(learned or Learned.nothing(rig.gp))
        # Compiled now, so that the first frame is as quick as any.
        example = *self._arguments(), *np.empty((2, 1, 1))
        self._run: Callable[..., None] = entry_point(stepping.run, *example)
        workspace.settle(self._w)

    def load(self, learned: Learned) -> None:
        """Go on from this map, and from its state if the next frame follows its last."""
        rig, states = self._rig, 2 if self._rig.evaporator.sensor_lag else 1
        watch = Watch(rig.filter.memory, learn_residual=rig.gp.residual_std == "auto")
        self._w = w = workspace.allocate([learned.by_data(rig.gp)], states, 0, 1, watch)
        w.measurement_cov[0, 0] = rig.filter.measurement_std**2
        self._memory = stepping.Memory(np.zeros(4), *np.zeros((3, self._width)))
        self._changed = np.zeros((len(self._may_stick), 2))  # each one's value, and since when
        self._seconds, self._learned_frames = learned.seconds.copy(), learned.frames
        report = np.zeros((1, 2 * (3 + states)))
        self._scratch = np.zeros((1, len(self._inputs))), report, np.zeros(1, dtype=np.int64)
        whole = True
        for name, array in self._carried().items():
            stored = learned.memory.get(name)
            if stored is not None and stored.size == array.size:
                array[...] = stored.reshape(array.shape)
            else:
                whole = False
        self._memory.clock[stepping.RUNNING] *= whole

    @property
    def rejected(self) -> dict[str, int]:
        return {reason: count for reason, count in self.paused.items() if reason in REJECTIONS}

    @property
    def learned_seconds(self) -> float:
        return float(self._seconds.sum())

    @property
    def residual_std(self) -> float:
        return float(self._w.priors[0, kernel.RESIDUAL])

    def learned(self) -> Learned:
        w = self._w
        workspace.settle(w)
        return Learned(
            w.weights.copy(),
            workspace.weight_cov(w, 0, len(w.weights)),
            self._seconds.copy(),
            self._learned_frames,
            self.residual_std if self._rig.gp.residual_std == "auto" else None,
            {name: array.copy() for name, array in self._carried().items()},
        )

    def process(self, frames: Iterable[Frame]) -> Array:
        """A row for each frame, as `stepping.ESTIMATES` describes."""
        return self.advance(self.read(frames))

    def read(self, frames: Iterable[Frame]) -> Array:
        """The conditions of each frame. They do not depend on the filter or the grid's size."""
        rows, read, learning = [], self._reader.read, self.learning
        for time, values, restart, _ in frames:
            now = (self._may_stick and self._stuck(time, values)) or read(values)
            if isinstance(now, Pause):
                self.details[now.reason] = now.detail
                rows.append(
                    [time, restart, learning, _CODES[now.reason], *[0.0] * (self._width - 4)]
                )
                continue
            _, bubble_enthalpy, bubble_density, _, dew_enthalpy, dew_density = now.saturation
            row = [time, restart, learning, 0.0, bubble_enthalpy, dew_enthalpy, bubble_density]
            row += dew_density, now.superheat, now.heat_capacity, now.mass_flow, now.nominal_heat
            row += now.inlet_enthalpy, now.outlet_enthalpy
            slopes = []
            for name, factor, offset in self._inputs:
                value, slope = now.value(name)
                row.append(min(max(value * factor + offset, -1e100), 1e100))
                slopes.append(slope * factor)
            rows.append(row + slopes)
        return np.array(rows, dtype=np.float64).reshape(-1, self._width)

    def advance(self, conditions: Array) -> Array:
        estimates = np.empty((len(conditions), FIRST_INPUT + len(self._inputs)))
        self._run(*self._arguments(), conditions, estimates)
        codes = estimates[:, 0].tolist()
        self.frames += len(codes)
        for code, count in Counter(codes).items():
            if reason := REASONS[int(code)]:
                self.paused[reason] += count
                last = len(codes) - 1 - codes[::-1].index(code)
                if not conditions[last, stepping.PAUSE]:
                    self.details[reason] = _DETAILS.get(reason) or self._outside(estimates[last])
            else:
                self._learned_frames += count
        if codes:
            reason = REASONS[int(codes[-1])]
            self.pause = reason and Pause(reason, self.details.get(reason, ""))
        return estimates

    def _arguments(self) -> tuple[object, ...]:
        return self._w, self._settings, self._memory, self._seconds, self._scratch

    def _carried(self) -> dict[str, Array]:
        w = self._w
        of_residual = {name: getattr(w, name) for name in ("residuals", "misses", "forecast")}
        return {
            "state": w.state,
            "state_cov": w.state_cov,
            "cross_cov": w.cross_cov,
            "recent": w.recent,
            "sensitivity": w.sensitivity,
            "changed": self._changed,
            **self._memory._asdict(),
            **(of_residual if self._rig.gp.residual_std == "auto" else {}),
        }

    def _stuck(self, time: float, values: Mapping[str, float]) -> Pause | None:
        pause = None
        for (name, limit), changed in zip(self._may_stick, self._changed, strict=True):
            if values[name] != changed[0] or time < changed[1]:
                changed[:] = values[name] if math.isfinite(values[name]) else 0.0, time
            elif time - changed[1] > limit:
                pause = Pause(Reason.STUCK, f"{name} has not changed for over {limit:g} s")
        return pause

    def _outside(self, estimate: Array) -> str:
        def spacings_outside(pair: tuple[float, InputConfig]) -> float:
            value, ((lower, upper), points) = pair[0], (pair[1].range, pair[1].points)
            return max(lower - value, value - upper) * (points - 1) / (upper - lower)

        pairs = zip(estimate[FIRST_INPUT:], self._rig.gp.inputs, strict=True)
        value, axis = max(pairs, key=spacings_outside)
        shown = f"{axis.signal} {value:.4g} {axis.unit}".rstrip()
        return f"{shown} is outside the grid's {axis.range[0]:g} to {axis.range[1]:g}"


def named(estimates: Array) -> dict[str, Array]:
    """A table of estimates by column, with "pause" for the codes and "point" for the inputs."""
    columns = dict(zip(("pause", *ESTIMATES), estimates.T, strict=False))
    return columns | {"point": estimates[..., FIRST_INPUT:]}
