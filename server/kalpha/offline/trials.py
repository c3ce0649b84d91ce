"""Try settings on a log: fit on three quarters of it, and judge on the rest."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.pipeline import Pipeline, named
from kalpha.evaporator.stepping import FLOW, HEAT, INLET, LEARNING, OUTLET, PAUSE, POINT, TIME
from kalpha.maps.learned import Array, Learned, predict

_BLOCKS = 48
_HELD_OUT = 4  # every fourth block
# An innovation beyond this many σ counts in proportion, not by its square.
_OUTLIER = 4.0
# The energy balance is averaged over this many seconds, so that noise does not hide a wrong map.
_WINDOW = 10.0


class Trial(NamedTuple):
    """Settings, their map, and how it does on the held-out frames."""

    rig: RigConfig
    learned: Learned
    loss: float
    """The mean negative log-likelihood of the measured outlet enthalpy."""
    innovation_size: float
    balance: Array
    """Kα by the steady energy balance, which depends on no setting."""
    mean: Array
    std: Array

    @property
    def rmse(self) -> float:
        return _rms(self.mean - self.balance)

    @property
    def inside(self) -> float:
        return float(np.mean(np.abs(self.mean - self.balance) < 2 * self.std))


def balance_of(conditions: Array) -> Array:
    return (
        conditions[:, FLOW] * (conditions[:, OUTLET] - conditions[:, INLET]) / conditions[:, HEAT]
    )


def hold_out(conditions: Array) -> None:
    """Switch learning off in the held-out blocks, which are spread over the usable frames."""
    usable = np.cumsum(conditions[:, PAUSE] == 0)
    conditions[:, LEARNING] = usable * _BLOCKS // (usable[-1] + 1) % _HELD_OUT != _HELD_OUT - 2


def fit(rig: RigConfig, conditions: Array) -> tuple[float, float]:
    """The loss and the RMSE on the fitted frames.

    Each frame is predicted before it is learned from, so the loss is the marginal likelihood.
    """
    pipeline, fitted = Pipeline(rig, learning=True), conditions[:, LEARNING] > 0
    loss = _loss(pipeline.advance(conditions)[fitted])
    balance, mean, _ = _against_balance(rig, pipeline.learned(), conditions[fitted])
    return loss, _rms(mean - balance)


def judge(rig: RigConfig, conditions: Array) -> Trial:
    pipeline, held = Pipeline(rig, learning=True), conditions[:, LEARNING] == 0
    pipeline.advance(conditions)
    learned, frozen = pipeline.learned(), conditions.copy()
    frozen[:, LEARNING] = 0
    estimates = pipeline.advance(frozen)[held]
    scaled = named(estimates)["innovation"] / named(estimates)["innovation_std"]
    size = _rms(scaled[np.isfinite(scaled)])
    return Trial(
        rig, learned, _loss(estimates), size, *_against_balance(rig, learned, conditions[held])
    )


def _against_balance(
    rig: RigConfig, learned: Learned, conditions: Array
) -> tuple[Array, Array, Array]:
    """For each window: the balance, and the map's mean and std at the measured inputs."""
    rows = conditions[conditions[:, PAUSE] == 0]
    windows = np.floor(rows[:, TIME] / _WINDOW)
    firsts = np.flatnonzero(np.diff(windows, prepend=np.nan) != 0)
    table = np.column_stack([balance_of(rows), rows[:, POINT : POINT + len(rig.gp.inputs)]])
    means = np.add.reduceat(table, firsts) / np.diff(firsts, append=len(rows))[:, None]
    mean, std, _ = predict(learned.map(rig.gp), means[:, 1:])
    return means[:, 0], mean, std


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else math.nan


def _loss(estimates: Array) -> float:
    column = named(estimates)
    stepped = np.isfinite(column["innovation"])
    if not stepped.any():
        return math.inf
    spread = column["innovation_std"][stepped]
    size = np.abs(column["innovation"][stepped]) / spread
    capped = np.minimum(size, _OUTLIER)
    return float(np.mean(np.log(spread) + capped * (size - capped / 2))) + math.log(2 * math.pi) / 2
