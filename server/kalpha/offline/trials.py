"""Try settings on a log: learn from three quarters of it, and judge on the rest."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import NO_PAUSE, Records, named
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.learned import Array, Learned, predict
from rgpdkf import GPMap

_BLOCKS = 48
_HELD_OUT = 4  # every fourth block
# An innovation beyond this many σ counts in proportion, not by its square.
_OUTLIER = 4.0
# The energy balance is averaged over this many seconds, so that noise does not hide a wrong map.
_WINDOW = 10.0


class Windows(NamedTuple):
    """Kα by the energy balance, less what the evaporator stored or gave up meanwhile."""

    points: Array
    balance: Array
    std: Array


class Trial(NamedTuple):
    """Settings, their map, and how it does on the held-out frames."""

    rig: RigConfig
    learned: Learned
    loss: float
    """The mean negative log-likelihood of the measured outlet enthalpy."""
    innovation_size: float
    windows: Windows
    mean: Array
    std: Array

    @property
    def rmse(self) -> float:
        return rms_miss(self.windows, self.learned.map(self.rig.gp))

    @property
    def inside(self) -> float:
        spread = np.hypot(self.std, self.windows.std)
        return float(np.mean(np.abs(self.mean - self.windows.balance) < 2 * spread))


def with_method(rig: RigConfig, method: str) -> RigConfig:
    return rig.replace(filter=rig.filter.replace(method=method))


def hold_out(conditions: Records) -> None:
    """Switch learning off in the held-out blocks, which are spread over the usable frames."""
    usable = np.cumsum(conditions["pause"] == NO_PAUSE)
    conditions["learning"] = usable * _BLOCKS // (usable[-1] + 1) % _HELD_OUT != _HELD_OUT - 2


def learn(rig: RigConfig, conditions: Records) -> tuple[Learned, dict[str, Array]]:
    """The map, and the estimates of a second pass in which it is frozen."""
    pipeline, frozen = Pipeline(rig, learning=True), conditions.copy()
    pipeline.advance(conditions)
    frozen["learning"] = False
    return pipeline.learned(), named(pipeline.advance(frozen))


def windows(conditions: Records, estimates: dict[str, Array], chosen: np.ndarray) -> Windows:
    """Of the chosen frames. The estimates are the adaptive method's."""
    chosen = chosen & np.isfinite(estimates["recent_kalpha"])
    firsts = np.flatnonzero(np.diff(conditions["time"][chosen] // _WINDOW, prepend=np.nan) != 0)
    columns = [estimates[name][chosen] for name in ("point", "recent_kalpha", "recent_kalpha_std")]
    sums = np.add.reduceat(np.column_stack(columns), firsts)
    means = sums / np.diff(firsts, append=chosen.sum())[:, None]
    return Windows(points=means[:, :-2], balance=means[:, -2], std=means[:, -1])


def fit(rig: RigConfig, conditions: Records, fitted: Windows) -> tuple[float, float]:
    """The loss and the RMSE on the fitted frames.

    Each frame is predicted before it is learned from, so the loss is the marginal likelihood.
    """
    pipeline = Pipeline(rig, learning=True)
    loss = _loss(named(pipeline.advance(conditions)), conditions["learning"] > 0)
    return loss, rms_miss(fitted, pipeline.learned().map(rig.gp))


def evaluate(rig: RigConfig, conditions: Records, held_out: Windows) -> Trial:
    """Learn with these settings, and score the map on the held-out frames."""
    learned, estimates = learn(rig, conditions)
    held = conditions["learning"] == 0
    scaled = (estimates["innovation"] / estimates["innovation_std"])[held]
    size = math.sqrt(np.nanmean(scaled**2))
    mean, std, _ = predict(learned.map(rig.gp), held_out.points[:, : len(rig.gp.inputs)])
    loss = _loss(estimates, held)
    return Trial(rig, learned, loss, innovation_size=size, windows=held_out, mean=mean, std=std)


def rms_miss(windows: Windows, gp_map: GPMap) -> float:
    """A window in a transient counts for as little as its balance can be trusted."""
    mean = predict(gp_map, windows.points[:, : len(gp_map.gp.axes)]).mean
    weights = 1 / (windows.std**2 + np.median(windows.std) ** 2)
    return math.sqrt(np.average((mean - windows.balance) ** 2, weights=weights))


def _loss(estimates: dict[str, Array], chosen: np.ndarray) -> float:
    stepped = chosen & np.isfinite(estimates["innovation"])
    if not stepped.any():
        return math.inf
    spread = estimates["innovation_std"][stepped]
    size = np.abs(estimates["innovation"][stepped]) / spread
    capped = np.minimum(size, _OUTLIER)
    return float(np.mean(np.log(spread) + capped * (size - capped / 2))) + math.log(2 * math.pi) / 2
