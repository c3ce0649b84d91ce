"""Carry the signals' stated accuracies through the energy balance.

A sensor's error is the same in all data, so no band can show it. It moves the balance, and it may
move the point at which that is entered into the map; both count. The signals' errors are taken as
independent, so they add as squares.
"""

from functools import lru_cache

import numpy as np

from kalpha.arrays import Array, Records
from kalpha.config.schema import RigConfig
from kalpha.config.signals import flow_accuracy
from kalpha.evaporator.conditions import FrameReader
from kalpha.evaporator.pauses import Pause
from kalpha.maps.learned import Systematic
from kalpha.observations.table import Table
from rgpdkf import GPMap

# A rig that never settles is judged at this many of its latest rows.
_ROWS = 10
# Slopes are taken over this share of the accuracy, which keeps the state a possible one.
_STEP = 0.05


class Accuracies:
    """What one rig's sensors allow its map to be off by.

    error by signal k = (∂ balance / ∂ signal - ∇ map · ∂ inputs / ∂ signal) · accuracy of k
    """

    def __init__(self, rig: RigConfig, reader: FrameReader) -> None:
        self._rig, self._reader = rig, reader
        self._stated = [name for name, signal in rig.measured.items() if signal.accuracy]
        self._of_flow = flow_accuracy(rig.signals, rig.evaporator)
        self._names = [*self._stated, "mass_flow"] if self._of_flow else self._stated
        self._shifts = lru_cache(1000)(self._shifts_at)

    def of(self, table: Table, gp_map: GPMap) -> Systematic | None:
        """None unless an accuracy is stated or the flow is worked out, and there are data."""
        if not (self._names and len(table.rows)):
            return None
        rows = table.steady if len(table.steady) else table.rows[-_ROWS:]
        errors = self._errors(table, rows, gp_map)
        totals = np.sqrt((errors**2).sum(axis=1))
        known = np.isfinite(totals)
        if not known.any():
            return None
        shares = np.sqrt(np.mean((errors[known] / table.kalpha(rows)[known, None]) ** 2, axis=0))
        return Systematic(
            share=round(float(np.linalg.norm(shares)), 5),
            by_signal=dict(zip(self._names, shares.round(5).tolist(), strict=True)),
            at_steady_points=[
                round(total, 5) if ok else None
                for total, ok in zip(totals.tolist(), known, strict=True)
            ][: len(table.steady)],
        )

    def _errors(self, table: Table, rows: Records, gp_map: GPMap) -> Array:
        """Of the map, for each observation and each signal with an accuracy."""
        shifts = np.array([self._shifts(tuple(raw)) for raw in rows["signals"].tolist()])
        points = np.nan_to_num(table.points(rows, self._rig.gp))[:, None]
        both = np.concatenate([points, points + np.nan_to_num(shifts[..., 1:])], axis=1)
        means = (gp_map.gp.features(both.reshape(-1, both.shape[2])) @ gp_map.weights).reshape(
            len(rows), -1
        )
        return np.asarray(shifts[..., 0] - (means[:, 1:] - means[:, :1])) / _STEP

    def _shifts_at(self, raw: tuple[float, ...]) -> Array:
        """For each signal: how a step of it moves the balance and the GP's inputs."""
        signals = zip(self._rig.measured.items(), raw, strict=True)
        as_read = {name: signal.reading(value) for (name, signal), value in signals}
        base = self._balance_and_point(as_read)
        moved = []
        for name in self._stated:
            error = self._rig.measured[name].error_at(as_read[name])
            moved.append(self._balance_and_point(as_read | {name: as_read[name] + _STEP * error}))
        if self._of_flow:
            goes_along = [True, *(axis.signal == "mass_flow" for axis in self._rig.gp.inputs)]
            moved.append(base * (1 + _STEP * self._of_flow * np.array(goes_along)))
        return np.asarray(np.array(moved) - base)

    def _balance_and_point(self, readings: dict[str, float]) -> Array:
        rig = self._rig
        raw = {
            name: rig.measured[name].reading.inverse()(value) for name, value in readings.items()
        }
        now = self._reader.read(raw)
        if isinstance(now, Pause):
            return np.full(1 + len(rig.gp.inputs), np.nan)
        point = [rig.to_axis(axis)(now.value(axis.signal)[0]) for axis in rig.gp.inputs]
        return np.array([now.balance, *point])
