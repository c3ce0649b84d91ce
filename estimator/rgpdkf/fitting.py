"""Choose a filter's settings from data: noise levels, hyperparameters, a model's parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgpdkf.arrays import Array, numbers, rows, shaped
from rgpdkf.filters import RGPdKF

# A search ends when its points agree to this, in the score and on the settings' own scales.
_SCORE_TOLERANCE, _SETTING_TOLERANCE = 1e-4, 1e-2
# The first move of each setting: a factor of e^0.7 = 2, or 0.7 of its `unit`.
_FIRST_MOVE = 0.7
_EVALUATIONS_PER_SETTING = 250


class Fit(NamedTuple):
    """What `fit` found."""

    settings: dict[str, float]
    """The best value of each, by the names of `start`."""
    filter: RGPdKF
    """Built with `settings`, after its run over the data."""
    score: float
    """The negative log-likelihood for each measured value, or the free run's relative error."""
    converged: bool
    """False if the search ran out of evaluations. `settings` are then the best so far."""


class _Scale(NamedTuple):
    """One setting as the search sees it: 0 is its start, and 1 a large move."""

    start: float
    lower: float
    upper: float
    logarithmic: bool

    @property
    def unit(self) -> float:
        width = self.upper - self.lower
        return width / 4 if width < math.inf else abs(self.start) or 1.0

    def value(self, position: float) -> float:
        """Beyond a bound it is mirrored, so that the search does not stick to the bound."""
        if self.logarithmic:
            lower = math.log(self.lower) if self.lower else -math.inf
            place = _mirrored(math.log(self.start) + position, lower, math.log(self.upper))
            value = math.exp(min(place, 700.0))
        else:
            value = _mirrored(self.start + position * self.unit, self.lower, self.upper)
        return min(max(value, self.lower), self.upper) if position else self.start


def fit(
    build: Callable[..., RGPdKF],
    start: Mapping[str, float],
    us: ArrayLike | None,
    zetas: ArrayLike | None,
    ys: ArrayLike,
    *,
    by: Literal["likelihood", "free_run"] = "likelihood",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    dt: float = 1.0,
    evaluations: int | None = None,
) -> Fit:
    """Search for the settings with which `build(**settings).run(us, zetas, ys)` does best.

    Settings at which a `ValueError` or an `ArithmeticError` is raised count as the worst of all,
    except at `start`, where the error is passed on.

    Args:
        build: Makes a new filter. A setting is whatever number it takes by name.
        start: The first guess of each setting. The search is local (Nelder-Mead, restarted).
        us: The inputs, of shape (steps, inputs), as for `RGPdKF.run`.
        zetas: ζ, of shape (steps, axes).
        ys: The measured outputs, of shape (steps, outputs).
        by: "likelihood" judges each step's prediction and its band. "free_run" learns the map,
            simulates the same data with it from the first state, and takes the RMS error of the
            outputs, each over its standard deviation. It does not judge the bands.
        bounds: (lower, upper) for some of the settings. One that starts positive stays positive
            and moves by factors, unless its lower bound is negative.
        dt: As for `RGPdKF.run`.
        evaluations: The most runs over the data; by default 250 for each setting.

    Returns:
        The best settings, and the filter that has run over the data with them.
    """
    if by not in ("likelihood", "free_run"):
        raise ValueError(f'by must be "likelihood" or "free_run", not {by!r}')
    scales = _scales(start, bounds or {})
    budget = _EVALUATIONS_PER_SETTING * len(scales) if evaluations is None else evaluations
    if not budget >= 1:
        raise ValueError(f"evaluations must be at least 1, not {evaluations}")
    ys = rows("ys", ys)
    measured = int(np.count_nonzero(~np.isnan(ys)))
    if not measured:
        raise ValueError("ys has no measured value to fit to")
    used: list[RGPdKF] = []

    def attempt(position: Array) -> Fit:
        pairs = zip(scales.items(), position.tolist(), strict=True)
        settings = {name: scale.value(at) for (name, scale), at in pairs}
        kf = build(**settings)
        if not isinstance(kf, RGPdKF) or kf in used:
            raise TypeError("build must return a new RGPdKF each time that it is called")
        used[:] = [kf]
        first_state, trace = kf.state, kf.run(us, zetas, ys, dt=dt)
        if by == "likelihood":
            return Fit(settings, kf, -float(trace.log_likelihood.sum()) / measured, False)
        simulated = kf.free_run(us, zetas, state=first_state, steps=len(ys)).output
        return Fit(settings, kf, _relative_error(simulated, ys), False)

    def cost(position: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                score = attempt(position).score
        except (ValueError, ArithmeticError):
            return math.inf
        return score if by == "likelihood" else math.log(max(score, 1e-300))

    origin = np.zeros(len(scales))
    try:
        if not math.isfinite(attempt(origin).score):
            raise ValueError("the score is not finite: the filter or its free run diverges")
    except Exception as error:
        error.add_note(f"This was at the start of the fit, with {dict(start)}.")
        raise
    best, converged = _minimize(cost, origin, budget)
    return attempt(best)._replace(converged=converged)


def _scales(
    start: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> dict[str, _Scale]:
    if not isinstance(start, Mapping) or not start:
        raise ValueError("start must be a dict with a first guess for at least one setting")
    if unknown := [name for name in bounds if name not in start]:
        raise ValueError(f"bounds names {unknown}, but start has only {list(start)}")
    scales = {}
    for name, given in start.items():
        value = numbers(f"the start of {name}", given)
        if value.shape != () or not np.isfinite(value):
            raise ValueError(f"the start of {name} must be one finite number, not {given!r}")
        free = (0.0 if value > 0 else -math.inf, math.inf)
        lower, upper = shaped(f"the bounds of {name}", bounds.get(name, free), 2).tolist()
        if not (lower <= value <= upper and lower < upper):
            raise ValueError(
                f"{name} needs bounds with lower < upper and its start {given} between them, "
                f"not {lower} and {upper}"
            )
        scales[name] = _Scale(float(value), lower, upper, bool(value > 0 and lower >= 0))
    return scales


def _mirrored(value: float, lower: float, upper: float) -> float:
    if value < lower:
        return min(2 * lower - value, upper)
    if value > upper:
        return max(2 * upper - value, lower)
    return value


def _relative_error(simulated: Array, ys: Array) -> float:
    seen = ~np.isnan(ys).all(axis=0)
    spread = np.nanstd(ys[:, seen], axis=0)
    with np.errstate(over="ignore"):
        errors = (simulated - ys)[:, seen] / np.where(spread > 0, spread, 1.0)
        return float(np.sqrt(np.nanmean(errors**2)))


def _minimize(cost: Callable[[Array], float], best: Array, budget: int) -> tuple[Array, bool]:
    """A simplex can collapse short of a minimum, so it starts afresh until that gains nothing."""
    from scipy.optimize import minimize  # a third of a second that most programs are spared

    lowest, moves = math.inf, _FIRST_MOVE * np.eye(len(best))
    while budget > 0:
        with np.errstate(invalid="ignore"):  # it takes differences of infinite costs
            result = minimize(
                cost,
                best,
                method="Nelder-Mead",
                options={
                    "initial_simplex": np.vstack([best, best + moves]),
                    "adaptive": len(best) > 2,
                    "fatol": _SCORE_TOLERANCE,
                    "xatol": _SETTING_TOLERANCE,
                    "maxfev": budget,
                },
            )
        gain, budget = lowest - result.fun, budget - result.nfev
        best, lowest, moves = result.x, result.fun, -moves
        if result.success and gain < 10 * _SCORE_TOLERANCE:
            return best, True
    return best, False
