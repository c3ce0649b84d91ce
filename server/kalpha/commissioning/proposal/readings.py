"""The units and scales in which a tag may be read.

What the tag states and what the user has answered or corrected are taken as they are. Only what
these leave open is offered in several ways, each with a cost, for the physics to choose from.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.config import units
from kalpha.config.signals import SignalConfig
from kalpha.config.spellings import kind_of
from kalpha.maps.learned import Array

_AMBIENT = 101325.0
# For a tag that states no unit: the units and their costs. The first is the usual one.
_BY_PHYSICS: dict[str, dict[str, float]] = {
    "temperature": {"degC": 0, "K": 0, "degF": 1},
    "pressure": {"bar": 0, "MPa": 0.3, "kPa": 0.3, "Pa": 0.3, "psi": 0.8, "mbar": 1},
}
# Where the physics cannot tell: the first unit whose bound the tag's value stays under.
_BY_SIZE: dict[str, dict[str, float]] = {
    "mass flow": {"kg/s": 3, "g/s": 100, "kg/h": math.inf, "lb/min": 30, "lb/h": math.inf},
    "volume flow": {"m^3/h": 5, "L/min": 200, "L/h": math.inf, "gal/min": math.inf},
    "speed": {"Hz": 200, "rpm": math.inf},
    "power": {"kW": 200, "W": math.inf},
    "current": {"A": math.inf},
}
_US = {"degF", "psi", "lb/min", "lb/h", "gal/min"}
# The costs of a whole number's scale, where it has not been answered.
_SCALES: dict[str, dict[float, float]] = {
    "temperature": {0.1: 1, 0.01: 1.5},
    "pressure": {0.1: 1, 0.01: 1},
    "stated": {0.1: 2, 0.01: 2},
}
# Many PLCs with temperatures in tenths have pressures in hundredths. That stays a guess.
_OTHER_SCALE = 2.2
_GAUGE = 0.1
# No rig has a value outside these, in SI.
_POSSIBLE = {"temperature": (200.0, 450.0), "pressure": (2e3, 3e7)}


class Reading(NamedTuple):
    unit: str
    scale: float = 1.0
    cost: float = 0.0
    is_known: bool = False
    """Whether nothing of it is a guess."""

    def __str__(self) -> str:
        plain, is_gauge = units.split_gauge(self.unit)
        words = plain if self.scale == 1 else f"{self.scale:g} {plain}"
        if kind_of(self.unit) != "pressure":
            return words
        return f"{words} {'gauge' if is_gauge else 'absolute'}"

    def in_si(self, raw: Array) -> Array:
        return in_si(raw * self.scale, self.unit)


class Readings:
    def __init__(self, survey: Survey, draft: Draft) -> None:
        self._answers, self._is_live = draft.answers, survey.link is not None
        self._settled = [
            (survey.tags[choice.tag], choice)
            for choice in draft.signals.values()
            if choice.tag and choice.unit and choice.unit_by != "proposal" and not choice.doubt
        ]

    def of(self, tag: Tag, kind: str, *, is_named: bool = False) -> list[Reading]:
        """Of a temperature or a pressure. One that `is_named` as a pressure, and cannot be in the
        unit that it states, is read as if it stated none."""
        alike = [
            choice
            for other, choice in self._settled
            if kind_of(choice.unit) == kind
            and (other.unit, other.is_whole) == (tag.unit, tag.is_whole)
        ]
        if corrected := [choice for choice in alike if choice.unit_by == "correction"]:
            return [Reading(corrected[-1].unit, corrected[-1].scale, is_known=True)]
        is_stated = bool(tag.unit) and tag.kind == kind
        if is_stated and kind == "pressure" and is_named and _is_impossible(tag):
            is_stated = False
        found = self._scaled(tag, kind, is_stated)
        if kind == "pressure":
            found = [each for reading in found for each in self._with_zero(reading)]
        confirmed = {(units.split_gauge(choice.unit), choice.scale) for choice in alike}
        return [
            r._replace(is_known=r.is_known or (units.split_gauge(r.unit), r.scale) in confirmed)
            for r in found
        ]

    def fill_in(self, choice: Choice, tag: Tag, usual_kind: str) -> Choice:
        """Give a choice that has no unit the likeliest one, by the tag alone."""
        if choice.unit:
            return choice
        if usual_kind in _BY_PHYSICS:
            low, high = _POSSIBLE[usual_kind]
            reading = min(
                self.of(tag, usual_kind),
                key=lambda r: (not low < r.in_si(np.array(tag.size)) < high, r.cost),
            )
            doubt = "" if reading.is_known else f"in {reading} only by its size"
        else:
            reading, doubt = self._by_size(tag, usual_kind)
        choice.unit, choice.scale, choice.doubt = reading.unit, reading.scale, doubt
        return choice

    def within_limits(self, tag: Tag) -> Reading | None:
        """As the compressor's speed in the unit of its limits, if it then lies within them."""
        limits = self._answers.compressor
        if not limits or tag.unit not in ("", limits.unit) or tag.kind in ("power", "current"):
            return None
        answered = self._known_scale(tag)
        for scale in (answered or 1.0, *((1.0, 0.1, 0.01) if tag.is_whole else ())):
            if limits.hold(tag.size * scale):
                return Reading(limits.unit, scale, is_known=scale == answered)
        return None

    def _by_size(self, tag: Tag, usual_kind: str) -> tuple[Reading, str]:
        if usual_kind == "speed" and (reading := self.within_limits(tag)):
            return reading, "" if reading.is_known else f"in {reading} by the compressor's limits"
        known_scale = self._known_scale(tag)
        scale = known_scale or 1.0
        if not tag.unit:
            kind = tag.kind if tag.kind in _BY_SIZE else usual_kind
            bounds = self._in_system(_BY_SIZE[kind])
            unit = next(unit for unit, bound in bounds.items() if tag.size * scale < bound)
            return Reading(unit, scale), f"in {Reading(unit, scale)} only by its size"
        reading = Reading(tag.unit, scale)
        if known_scale is None and (self._is_live or "flow" in usual_kind):
            return reading, "a whole number, which may be in tenths or hundredths"
        if scale != 1 and not tag.stated_scale:
            return reading, f"in {reading} like other whole numbers, which the physics cannot check"
        return reading, ""

    def _known_scale(self, tag: Tag) -> float | None:
        return (tag.stated_scale or self._answers.whole_numbers) if tag.is_whole else 1.0

    def _in_system(self, table: dict[str, float]) -> dict[str, float]:
        system = self._answers.units
        kept = {u: number for u, number in table.items() if (u in _US) == (system == "us")}
        return kept if system and kept else table

    def _scaled(self, tag: Tag, kind: str, is_stated: bool) -> list[Reading]:
        costs = {tag.unit: 0.0} if is_stated else self._in_system(_BY_PHYSICS[kind])
        # Kelvin shows by its size, so the system's name settles a temperature.
        is_settled = self._answers.units and (len(costs) == 1 or kind == "temperature")
        is_known = is_stated or bool(is_settled and not tag.unit)
        usual = next(iter(costs))
        if scale := self._known_scale(tag):
            found = [Reading(unit, scale, cost, is_known) for unit, cost in costs.items()]
            if kind == "pressure" and tag.is_whole and not tag.stated_scale:
                others = [each for each in (1.0, 0.1, 0.01) if each != scale]
                found += [Reading(usual, each, costs[usual] + _OTHER_SCALE) for each in others]
            return found
        # A log's whole numbers are mostly just rounded. A PLC's are mostly scaled.
        found = [Reading(u, 1.0, cost, is_known and not self._is_live) for u, cost in costs.items()]
        scales = _SCALES["stated" if is_stated else kind]
        return found + [Reading(usual, each, costs[usual] + cost) for each, cost in scales.items()]

    def _with_zero(self, reading: Reading) -> list[Reading]:
        if not units.says_its_zero(f"{reading.unit}g"):  # it says so already, or cannot
            return [reading]
        if zero := self._answers.pressures:
            return [reading._replace(unit=reading.unit + zero[0])]
        absolute = reading._replace(is_known=False)
        return [absolute, absolute._replace(unit=f"{reading.unit}g", cost=reading.cost + _GAUGE)]


def in_si(values: Array, unit: str) -> Array:
    factor, zero = _conversion(unit)
    return values * factor + zero


@cache
def _conversion(unit: str) -> units.Conversion:
    return SignalConfig(unit=unit).to_si(_AMBIENT)


def _is_impossible(pressure: Tag) -> bool:
    """In the unit that it states."""
    pascals = np.abs(pressure.values[np.isfinite(pressure.values)]) * _conversion(pressure.unit)[0]
    least, most = _POSSIBLE["pressure"]
    is_too_high = not pressure.is_whole and pascals.any() and np.median(pascals) > most
    return bool(is_too_high or (pascals.any() and pascals.max() < least))
