"""What people are shown of the frames: trends, health, and each signal's state."""

import math
from collections import deque
from collections.abc import Container

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import named
from kalpha.learning.health import HealthMeter
from kalpha.maps.learned import Array
from kalpha.recording import trends
from kalpha.recording.recorder import Batch
from kalpha.worker.status import Estimate, Quality, Signal

_UNSENT_BUCKETS = 600


class Digest:
    def __init__(self, rig: RigConfig) -> None:
        self.meter = HealthMeter(rig)
        self._rig = rig
        self._last: Batch | None = None
        self._changed = np.full(len(rig.measured), math.nan)
        self._buckets: deque[Array] = deque(maxlen=_UNSENT_BUCKETS)

    def add(self, batch: Batch) -> None:
        times = batch.moments / 1e6
        self.meter.add(batch.estimates)
        series = np.column_stack([batch.series, batch.values])  # see `trends.signal_series`
        self._buckets.append(trends.merge(trends.single(times, series), math.inf))
        before = self._last.values[-1] if self._last else math.nan
        stays_bad = np.isnan(batch.values) & np.isnan(before)
        self._changed[((batch.values != before) & ~stays_bad).any(axis=0)] = times[-1]
        self._last = batch

    def take_buckets(self) -> list[Array]:
        return [self._buckets.popleft() for _ in range(len(self._buckets))]

    def estimate(self) -> Estimate | None:
        if not self._last:
            return None
        row = {name: value.tolist() for name, value in named(self._last.estimates[-1]).items()}
        if math.isnan(row["kalpha"]):
            return None
        if math.isnan(row["icing_factor"]):
            row["icing_factor"] = row["icing_factor_std"] = None
        time = self._last.moments[-1] / 1e6
        return Estimate(frame=self._last.last_frame, time=time, learning=not row["pause"], **row)

    def signals(self, stale: Container[str], now: float) -> list[Signal]:
        raws = self._last.values[-1].tolist() if self._last else [math.nan] * len(self._changed)
        signals = []
        for (name, signal), raw, age in zip(
            self._rig.measured.items(), raws, (now - self._changed).tolist(), strict=True
        ):
            value, quality = signal.reading(raw), Quality.GOOD
            if name in stale or not self._last:
                quality = Quality.STALE
            elif not math.isfinite(value):
                quality = Quality.BAD
            elif signal.limits and not signal.limits[0] <= value <= signal.limits[1]:
                quality = Quality.OUT_OF_LIMITS
            elif signal.stuck_after and age > signal.stuck_after:
                quality = Quality.STUCK
            signals.append(
                Signal(
                    name=name,
                    value=value if math.isfinite(value) else None,
                    unit=signal.unit,
                    age=None if math.isnan(age) else max(age, 0.0),
                    quality=quality,
                )
            )
        return signals
