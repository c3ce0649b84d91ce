"""Choose a rig's settings from a log, by the likelihood of its measurements.

Likelihood looks one frame ahead. Where the model fits a rig badly, it can be raised by a long lag
that smooths the data and ruins the map. So the map must also keep to the steady energy balance.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kalpha.config.rewriting import Key
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.evaporator.conditions import Reason
from kalpha.evaporator.pipeline import Pipeline
from kalpha.evaporator.stepping import OUTLET, PAUSE, POINT, REASONS, RESTART, TIME
from kalpha.maps.learned import Array
from kalpha.offline import trials
from kalpha.offline.sources import Source
from kalpha.offline.trials import Trial

_LEAST_FRAMES = 200
# Of a longer log, evenly spread pieces are kept: at most this many frames, and for the search
# at most as many as take this many seconds of the filter's time.
_MOST_FRAMES = 400_000
_TRIAL_SECONDS = 0.15
_PIECE = 5000
_EVALUATIONS = 160
_LENGTH_SCALES = (0.9, 3.0)
# Transients move the steady balance by about this share of Kα, so a map may be that far from it.
_TRANSIENTS = 0.03
_PENALTY = 30.0


class Tuned(NamedTuple):
    before: Trial
    after: Trial
    summary: list[str]

    @property
    def changes(self) -> dict[Key, object]:
        old, new = _settings(self.before.rig), _settings(self.after.rig)
        return {key: value for key, value in new.items() if value != old[key]}

    def table(self) -> list[list[str]]:
        old, new = _settings(self.before.rig), _settings(self.after.rig)
        inputs, rows = self.before.rig.gp.inputs, [["", "Before", "After"]]
        for key in old:
            name = (
                f"range of {inputs[int(key[2])].signal}" if len(key) > 2 else f"{key[0]}.{key[1]}"
            )
            rows.append([name, str(old[key]), str(new[key])])
        for label, field, form in (
            ("negative log-likelihood a frame", "loss", ".3f"),
            ("innovations over their expected size", "innovation_size", ".2f"),
            ("RMSE of the map against the energy balance", "rmse", ".4f"),
            ("of that balance inside ±2σ", "inside", ".0%"),
        ):
            rows.append(
                [f"held out: {label}", *(format(getattr(t, field), form) for t in self[:2])]
            )
        return rows


def tune(
    source: Source, rig: RigConfig, keep_ranges: bool, progress: Callable[[float], None]
) -> Tuned:
    conditions, summary = _read(source, rig, lambda share: progress(0.3 * share))
    start = _first_guess(rig, conditions[conditions[:, PAUSE] == 0], keep_ranges)
    _set_wild_values_aside(start, conditions)
    trials.hold_out(conditions)
    seconds_a_frame = 1.4e-6 + 1.7e-10 * rig.gp.size**2
    pieces = np.arange(len(conditions)) // _PIECE
    sample = conditions[pieces % math.ceil(len(conditions) * seconds_a_frame / _TRIAL_SECONDS) == 0]
    best = _search(rig, start, sample, lambda share: progress(0.3 + 0.65 * share))
    if rig.gp.residual_std != "auto":
        residual = trials.judge(_ungated(best), conditions).learned.residual_std
        best = best.replace(gp=best.gp.replace(residual_std=_rounded(residual or 0.0)))
    before, after = (
        trials.judge(_ungated(each), conditions)._replace(rig=each) for each in (rig, best)
    )
    summary.append(
        "Three quarters were fitted. Every fourth of 48 blocks was held out, to judge by."
    )
    if not (
        after.loss < before.loss
        and after.rmse <= max(before.rmse, _TRANSIENTS * best.gp.prior_mean)
    ):
        summary.append("Nothing better was found, so the settings stay as they are.")
        return Tuned(before, before, summary)
    if best.evaporator.sensor_lag == 0 and rig.cycle >= 1:
        summary.append(
            "A sensor lag shorter than the time between frames cannot be seen in this log."
        )
    return Tuned(before, after, summary)


def _read(
    source: Source, rig: RigConfig, progress: Callable[[float], None]
) -> tuple[Array, list[str]]:
    pipeline, stride, total = Pipeline(rig, learning=True), 1, 0
    kept: dict[int, Array] = {}
    for piece in source.pieces():
        number, total = total // _PIECE, total + len(piece.frames)
        if number % stride == 0 and piece.frames:
            table = pipeline.read(piece.frames)
            kept[number] = np.concatenate([kept[number], table]) if number in kept else table
        if len(kept) * _PIECE > _MOST_FRAMES:
            stride *= 2
            kept = {number: table for number, table in kept.items() if number % stride == 0}
        progress(piece.done)
    conditions = np.concatenate([pipeline.read([]), *kept.values()])
    codes, counts = np.unique(conditions[:, PAUSE].astype(int), return_counts=True)
    usable = int(counts[codes == 0].sum())
    summary = [f"Used {usable:,} of {total:,} frames."]
    if stride > 1:
        summary.append(
            f"{total - len(conditions):>9,} passed over: evenly spread pieces are enough"
        )
    for code, count in zip(codes, counts, strict=True):
        if reason := REASONS[code]:
            summary.append(f"{count:>9,} skipped, {reason} (as in: {pipeline.details[reason]})")
    if usable < _LEAST_FRAMES:
        raise KalphaError(
            "\n".join(
                [
                    *summary,
                    f"Tuning needs {_LEAST_FRAMES} usable frames. Check the units and the log.",
                ]
            )
        )
    return conditions, summary


def _first_guess(rig: RigConfig, usable: Array, keep_ranges: bool) -> RigConfig:
    """From the data alone, so that the result does not depend on how wrong the settings were."""
    inputs = []
    for axis, values in zip(rig.gp.inputs, usable[:, POINT:].T, strict=False):
        lower, upper = np.percentile(values, [1, 99])
        if keep_ranges or upper - lower <= 1e-6 * abs(upper):
            inputs.append(axis)
            continue
        digits = 1 - math.floor(math.log10(upper - lower))
        step = 10.0**-digits
        ends = math.floor(lower / step) * step, math.ceil(upper / step) * step
        inputs.append(axis.replace(range=tuple(round(end, digits) for end in ends)))
    low, middle, high = np.percentile(trials.balance_of(usable), [2.5, 50, 97.5])
    jumps = np.abs(np.diff(usable[:, OUTLET]))
    noise = max(float(np.sqrt(np.mean(np.minimum(jumps, np.percentile(jumps, 99)) ** 2) / 2)), 1.0)
    gp = rig.gp.replace(
        inputs=tuple(inputs),
        prior_mean=_rounded(middle),
        # A log shows only part of the map, and a narrower prior would be too sure of the rest.
        prior_std=_rounded(max((high - low) / 2, 0.15 * middle)),
        length_scale=1.41,
        residual_std="auto",
    )
    return rig.replace(gp=gp, filter=rig.filter.replace(measurement_std=noise))


def _set_wild_values_aside(rig: RigConfig, conditions: Array) -> None:
    """Once for all trials, which must be scored on the same frames."""
    codes = Pipeline(rig, learning=False).advance(conditions)[:, 0]
    conditions[codes == REASONS.index(Reason.WILD_VALUE), PAUSE] = REASONS.index(Reason.BAD_VALUE)
    conditions[codes == REASONS.index(Reason.STARTING), RESTART] = 1


def _ungated(rig: RigConfig) -> RigConfig:
    return rig.replace(filter=rig.filter.replace(gate=0.0))


def _search(
    given: RigConfig, start: RigConfig, conditions: Array, progress: Callable[[float], None]
) -> RigConfig:
    step = max(float(np.median(np.diff(conditions[:, TIME]))), 1e-4)
    noise, least_std = start.filter.measurement_std, start.gp.prior_std
    tried: dict[tuple[float, ...], tuple[float, float]] = {}

    def settings(
        measurement: float, process: float, lag: float, length: float, prior: float
    ) -> RigConfig:
        return start.replace(
            filter=start.filter.replace(measurement_std=measurement, process_std=process),
            evaporator=start.evaporator.replace(sensor_lag=lag if lag > step / 4 else 0.0),
            gp=start.gp.replace(length_scale=length, prior_std=prior),
        )

    def scores(logarithms: Array) -> tuple[float, float]:
        if (candidate := tuple(map(_rounded, np.exp(logarithms)))) not in tried:
            progress(len(tried) / (len(coarse) + _EVALUATIONS))
            try:
                tried[candidate] = trials.fit(_ungated(settings(*candidate)), conditions)
            except ValueError:  # a length scale that is too long for the grid
                tried[candidate] = math.inf, math.inf
        return tried[candidate]

    def loss(logarithms: Array) -> float:
        likelihood, rmse = scores(logarithms)
        return likelihood + _PENALTY * max(rmse / allowed - 1, 0)

    lags = [step / 8, *(lag for lag in (0.3, 1.0, 3.0, 10.0, 30.0) if lag > step / 2)]
    processes = noise / math.sqrt(step) * np.array([0.01, 0.03, 0.1, 0.3, 1, 3])
    coarse = np.log([(noise, *pair, 1.41, least_std) for pair in product(processes, lags)])
    nearest = min(trials.fit(_ungated(given), conditions)[1], *(scores(each)[1] for each in coarse))
    allowed = max(nearest, _TRANSIENTS * start.gp.prior_mean)
    first = min(coarse, key=loss)
    bounds = np.log([
        (noise / 30, noise * 3), (processes[0] / 10, processes[-1] * 10),
        (step / 8, max(100.0, step)), _LENGTH_SCALES, (least_std, 4 * least_std),
    ])  # fmt: skip
    simplex = np.vstack([first, first + 0.5 * np.eye(len(first))])
    options = {
        "maxfev": _EVALUATIONS,
        "xatol": 0.03,
        "fatol": 0.1 / len(conditions),
        "initial_simplex": simplex,
    }
    found = minimize(loss, first, method="Nelder-Mead", bounds=bounds, options=options)  # type: ignore[call-overload]
    return settings(*map(_rounded, np.exp(found.x)))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _settings(rig: RigConfig) -> dict[Key, object]:
    """As they are written in a configuration."""
    gp = rig.gp
    return {
        **{
            ("gp", "inputs", index, "range"): list(axis.range)
            for index, axis in enumerate(gp.inputs)
        },
        **{
            ("gp", key): getattr(gp, key)
            for key in ("prior_mean", "prior_std", "length_scale", "residual_std")
        },
        ("filter", "measurement_std"): f"{rig.filter.measurement_std:g} J/kg",
        ("filter", "process_std"): f"{rig.filter.process_std:g} J/kg",
        ("evaporator", "sensor_lag"): f"{rig.evaporator.sensor_lag:g} s",
    }
