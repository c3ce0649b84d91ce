"""Choose a rig's settings from a log, and judge the map that they give on data held out of it.

Further inputs, the grid's ranges, the prior and the sensor's noise are read off the data. The rest
is searched, by the likelihood under the paper's dynamics, and only where those hold.
Likelihood looks one frame ahead, so a long lag that smooths the data and ruins the map can raise
it. The map must therefore also keep to the energy balance.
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
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import NO_PAUSE, REASONS, Records, balance
from kalpha.learning.pipeline import Pipeline
from kalpha.learning.selection import selected
from kalpha.maps.learned import Array
from kalpha.offline import trials
from kalpha.offline.sources import Source
from kalpha.offline.trials import Trial, Windows

_LEAST_FRAMES = 200
# Of a longer log, evenly spread pieces are kept: at most this many frames, and for the search
# at most as many as take this many seconds of the filter's time.
_MOST_FRAMES = 400_000
_TRIAL_SECONDS = 0.15
_PIECE = 5000
_EVALUATIONS = 160
_LENGTH_SCALES = (0.9, 3.0)
# As shares of Kα: maps this near the balance are as good as each other, and one this far is poor.
_NEAR_ENOUGH, _POOR_FIT = 0.02, 0.06
_LEAST_INSIDE = 0.8
# An evaporator that stores less than this many seconds beyond the paper's dynamics obeys them.
_SHORT_STORAGE = 3.0
# What the search adds to the loss for a map that misses the balance by twice what is allowed.
_PENALTY = 30.0
# A map that leaves this share of the balance's spread is hardly better than a constant.
_LIKE_A_CONSTANT = 0.7
# As a share of the median Kα. A log shows only part of the map, and a narrower prior would be too
# sure of the rest.
_LEAST_PRIOR_STD = 0.15
# The filter's time for a frame, in seconds: a fixed part, and one for each pair of grid points.
_FRAME_SECONDS, _PAIR_SECONDS = 1.4e-6, 1.7e-10
# The shares of the progress bar at which the log has been read, and the search has ended.
_READ, _SEARCHED = 0.3, 0.95


class Tuned(NamedTuple):
    before: Trial
    after: Trial
    summary: list[str]

    @property
    def changes(self) -> dict[Key, object]:
        old, new = _settings(self.before.rig), _settings(self.after.rig)
        changes = {key: value for key, value in new.items() if key in old and value != old[key]}
        added = list(enumerate(self.after.rig.gp.inputs))[len(self.before.rig.gp.inputs) :]
        return changes | {
            ("gp", "inputs", index): axis.model_dump(mode="json", exclude_none=True)
            for index, axis in added
        }

    def table(self) -> list[list[str]]:
        old, new = _settings(self.before.rig), _settings(self.after.rig)
        inputs, rows = self.after.rig.gp.inputs, [["", "Before", "After"]]
        for key in new:
            name = (
                f"{key[3]} of {inputs[int(key[2])].signal}"
                if len(key) > 2
                else f"{key[0]}.{key[1]}"
            )
            rows.append([name, str(old.get(key, "")), str(new[key])])
        for label, field, form in (
            ("negative log-likelihood a frame", "loss", ".3f"),
            ("innovations over their expected size", "innovation_size", ".2f"),
            ("RMSE of the map against the energy balance", "rmse", ".4f"),
            ("of that balance inside ±2σ", "inside", ".0%"),
        ):
            values = getattr(self.before, field), getattr(self.after, field)
            rows.append([f"held out: {label}", *(format(value, form) for value in values)])
        return rows


def tune(
    source: Source, rig: RigConfig, keep_ranges: bool, progress: Callable[[float], None]
) -> Tuned:
    if rig.steady_rows:
        raise KalphaError(
            "A table of test points has no dynamics to tune. `kalpha init` chooses its inputs."
        )
    best, gains = rig, list[str]()
    if not keep_ranges:
        best, gains = _with_causes(source, rig)
    conditions, summary = _read(source, best, lambda share: progress(_READ * share))
    summary += gains
    best = _first_guess(best, conditions[conditions["pause"] == NO_PAUSE], keep_ranges)
    _set_wild_values_aside(best, conditions)
    trials.hold_out(conditions)
    grid = best.gp
    learned, estimates = trials.learn(_ungated(trials.with_method(best, "adaptive")), conditions)
    if not learned.errors:
        raise KalphaError("\n".join([*summary, "No frame lies on the grid. Check its ranges."]))
    if learned.errors.sizes.storage_time < _SHORT_STORAGE or rig.filter.method == "paper":
        sample = _sample(conditions, rig)
        fitted = trials.windows(conditions, estimates, sample & (conditions["learning"] > 0))
        best = _search(
            rig,
            best,
            conditions[sample],
            fitted,
            lambda part: progress(_READ + (_SEARCHED - _READ) * part),
        )
    if rig.gp.residual_std != "auto":
        residual = trials.learn(_ungated(best), conditions)[0].residual_std
        best = best.replace(gp=best.gp.replace(residual_std=_rounded(residual or 0.0)))
    held_out = trials.windows(conditions, estimates, conditions["learning"] == 0)
    before, after = (
        trials.evaluate(_ungated(each), conditions, held_out)._replace(rig=each)
        for each in (rig, best)
    )
    summary.append(
        "Three quarters were fitted. Every fourth of 48 blocks was held out, to judge by."
    )
    better = after.loss < before.loss or after.rmse < before.rmse
    if not (better and after.rmse <= max(before.rmse, _NEAR_ENOUGH * best.gp.prior_mean)):
        after = before
    if faults := _faults(after, trials.rms_miss(held_out, learned.map(grid))):
        return Tuned(before, after, [*summary, *faults])
    if after is before:
        summary.append("The map fits, and nothing better was found. The settings stay as they are.")
    elif best.evaporator.sensor_lag == 0 and rig.cycle >= 1:
        summary.append(
            "A sensor lag shorter than the time between frames cannot be seen in this log."
        )
    return Tuned(before, after, summary)


def _with_causes(source: Source, rig: RigConfig) -> tuple[RigConfig, list[str]]:
    """With the inputs that gain, and what they gain in words."""
    selection = selected(rig, (piece.frames for piece in source.pieces(_PIECE) if piece.frames))
    return rig.replace(gp=rig.gp.replace(inputs=selection.inputs)), selection.in_words()


def _faults(trial: Trial, adaptive_rmse: float) -> list[str]:
    """Why the best map that was found is no good, and what to do about it."""
    level = abs(float(np.median(trial.windows.balance)))
    spread = trial.windows.balance.std()
    like_a_constant = trial.rmse > max(_LIKE_A_CONSTANT * spread, _NEAR_ENOUGH * level)
    if trial.rig.filter.method == "paper" and trial.rmse > max(2 * adaptive_rmse, 0.01 * level):
        remedy = (
            "This evaporator stores heat, which the paper's method learns as shape. Remove "
            f'method = "paper": the default misses by {adaptive_rmse / level:.1%}.'
        )
    elif like_a_constant or trial.rmse > _POOR_FIT * level or trial.inside < _LEAST_INSIDE:
        remedy = (
            "Kα may depend on a signal that is no input, or have changed during the log. Or the "
            "rig was too short a time at each point."
        )
    else:
        return []
    return [
        f"DO NOT RELY ON THIS MAP. It misses the held-out data by {trial.rmse / level:.1%} of Kα, "
        f"and {trial.inside:.0%} of them lie inside its band. No setting mends that.",
        remedy,
    ]


def _sample(conditions: Records, rig: RigConfig) -> np.ndarray:
    """Which frames the search has time for: evenly spread pieces."""
    seconds_a_frame = _FRAME_SECONDS + _PAIR_SECONDS * rig.gp.size**2
    pieces = np.arange(len(conditions)) // _PIECE
    return np.asarray(pieces % math.ceil(len(conditions) * seconds_a_frame / _TRIAL_SECONDS) == 0)


def _read(
    source: Source, rig: RigConfig, progress: Callable[[float], None]
) -> tuple[Records, list[str]]:
    pipeline, stride, total = Pipeline(rig, learning=True), 1, 0
    kept: dict[int, Records] = {}
    for piece in source.pieces(_PIECE):
        number, total = total // _PIECE, total + len(piece.frames)
        if number % stride == 0 and piece.frames:
            table = pipeline.read(piece.frames)
            kept[number] = np.concatenate([kept[number], table]) if number in kept else table
        if len(kept) * _PIECE > _MOST_FRAMES:
            stride *= 2
            kept = {number: table for number, table in kept.items() if number % stride == 0}
        progress(piece.done)
    conditions = np.concatenate([pipeline.read([]), *kept.values()])
    codes, counts = np.unique(conditions["pause"].astype(int), return_counts=True)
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


def _first_guess(rig: RigConfig, usable: Records, keep_ranges: bool) -> RigConfig:
    """From the data alone, so that the result does not depend on how wrong the settings were."""
    inputs = []
    for axis, values in zip(rig.gp.inputs, usable["point"].T, strict=False):
        lower, upper = np.percentile(values, [1, 99])
        if keep_ranges or upper - lower <= 1e-6 * abs(upper):
            inputs.append(axis)
            continue
        digits = 1 - math.floor(math.log10(upper - lower))
        step = 10.0**-digits
        ends = math.floor(lower / step) * step, math.ceil(upper / step) * step
        inputs.append(axis.replace(range=tuple(round(end, digits) for end in ends)))
    low, middle, high = np.percentile(balance(usable), [2.5, 50, 97.5])
    jumps = np.abs(np.diff(usable["outlet_enthalpy"]))
    noise = max(float(np.sqrt(np.mean(np.minimum(jumps, np.percentile(jumps, 99)) ** 2) / 2)), 1.0)
    gp = rig.gp.replace(
        inputs=tuple(inputs),
        prior_mean=_rounded(middle),
        prior_std=_rounded(max((high - low) / 2, _LEAST_PRIOR_STD * middle)),
        residual_std="auto",
    )
    return rig.replace(gp=gp, filter=rig.filter.replace(measurement_std=noise))


def _set_wild_values_aside(rig: RigConfig, conditions: Records) -> None:
    """Once for all trials, which must be scored on the same frames."""
    codes = Pipeline(rig, learning=False).advance(conditions)[:, 0]
    conditions["pause"][codes == REASONS.index(Reason.WILD_VALUE)] = REASONS.index(Reason.BAD_VALUE)
    if rig.filter.method == "paper":  # the adaptive method follows a jump that lasts
        conditions["restart"][codes == REASONS.index(Reason.STARTING)] = True


def _ungated(rig: RigConfig) -> RigConfig:
    return rig.replace(filter=rig.filter.replace(gate=0.0))


def _search(
    given: RigConfig,
    start: RigConfig,
    conditions: Records,
    fitted: Windows,
    progress: Callable[[float], None],
) -> RigConfig:
    def fit(rig: RigConfig) -> tuple[float, float]:
        return trials.fit(_ungated(trials.with_method(rig, "paper")), conditions, fitted)

    step = max(float(np.median(np.diff(conditions["time"]))), 1e-4)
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
                tried[candidate] = fit(settings(*candidate))
            except ValueError:  # a length scale that is too long for the grid
                tried[candidate] = math.inf, math.inf
        return tried[candidate]

    def loss(logarithms: Array) -> float:
        likelihood, rmse = scores(logarithms)
        return likelihood + _PENALTY * max(rmse / allowed - 1, 0)

    lags = [step / 8, *(lag for lag in (0.3, 1.0, 3.0, 10.0, 30.0) if lag > step / 2)]
    processes = noise / math.sqrt(step) * np.array([0.01, 0.03, 0.1, 0.3, 1, 3])
    coarse = np.log([(noise, *pair, 1.41, least_std) for pair in product(processes, lags)])
    nearest = min(fit(given)[1], *(scores(each)[1] for each in coarse))
    allowed = max(nearest, _NEAR_ENOUGH * start.gp.prior_mean)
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
    best = settings(*map(_rounded, np.exp(found.x)))
    if given.filter.method == "paper":
        return best
    # In a slow log, the paper's filter takes part of the sensor's noise for σ_r.
    return best.replace(gp=start.gp, filter=best.filter.replace(measurement_std=noise))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _settings(rig: RigConfig) -> dict[Key, object]:
    """As they are written in a configuration."""
    gp = rig.gp
    scale = ["length_scale"] if rig.filter.method == "paper" else []  # or else it is learned
    return {
        **{
            ("gp", "inputs", index, key): value
            for index, axis in enumerate(gp.inputs)
            for key, value in (("range", list(axis.range)), ("points", axis.points))
        },
        **{
            ("gp", key): getattr(gp, key)
            for key in ("prior_mean", "prior_std", *scale, "residual_std")
        },
        ("filter", "measurement_std"): f"{rig.filter.measurement_std:g} J/kg",
        ("filter", "process_std"): f"{rig.filter.process_std:g} J/kg",
        ("evaporator", "sensor_lag"): f"{rig.evaporator.sensor_lag:g} s",
    }
