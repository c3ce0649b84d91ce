"""Find the tags and units that make a refrigerant circuit, by their names and their physics.

Each way to fill a role has a cost of its own, and each pair of them one together. A beam search
keeps the cheapest assignments, and what comes second says how sure the first is.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from kalpha.commissioning.physics import plausibility
from kalpha.commissioning.physics.limits import ALONE, SAME
from kalpha.commissioning.physics.plausibility import Rows
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.draft import Choice
from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.config import units
from kalpha.config.signals import SignalConfig
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps.learned import Array

_AMBIENT = 101325.0
_BEAM, _OPTIONS = 40, 30
# For a tag that states no unit: the unit, its scale and their cost. Scales are for whole numbers.
_UNSTATED = {
    "temperature": [
        ("degC", 1, 0),
        ("K", 1, 0),
        ("degF", 1, 1),
        ("degC", 0.1, 1),
        ("degC", 0.01, 1.5),
    ],
    "pressure": [
        *(
            (unit, 1, cost)
            for unit, cost in {"bar": 0, "MPa": 0.3, "kPa": 0.3, "Pa": 0.3, "psi": 0.8}.items()
        ),
        ("bar", 0.1, 1),
        ("bar", 0.01, 1),
        ("mbar", 1, 1),
    ],
}
_GAUGE = 0.5
# A pressure that a saturation temperature beside it does not bear out. That may be another's.
_CONTRADICTED = 2.2
_MIXED_UNITS, _MIXED_ZEROS = 2.0, 0.6
_SET_THE_UNIT = ("evaporator_pressure", "outlet_temperature")
_UNKNOWN_KIND = 1.5
# A rig that calls one pressure so calls them all so. What has only a place is then a temperature.
_BESIDE_PRESSURES = {"pressure": 2.0, "temperature": -1.0}
# A stated unit is doubted if no value reaches this many Pa in it, or the usual one is above that.
_PRESSURES = 2e3, 3e7
_STAND_IN = 2.5
_FROZEN = 2.0
_COOLED = 1.0
# A liquid without any subcooling is more likely the logger's own condensing temperature.
_COMPUTED = 3.0
# A suction line's sensor may be a long way from the evaporator, and so may one of the air.
_FURTHER_ON = 0.4
# Of leaving a role empty. The condenser's pressure is only of use if it is plausible.
_EMPTY, _EMPTY_OPTIONAL = 9.0, 4.2
# A rival that costs less than this much more is worth naming; one within the second is as good.
_DOUBT, _TIE = 2.0, 1.0
_FAR = 2.8
_SATURATION = {
    "evaporator_pressure": "evaporation_temperature",
    "condenser_pressure": "condensing_temperature",
}


@dataclass(frozen=True, eq=False)
class _Option:
    role: str
    """An evaporation temperature also stands under `evaporator_pressure`."""
    cost: float
    tag: Tag | None = None
    unit: str = ""
    scale: float = 1.0
    celsius: Array | None = None
    name_cost: float = 0.0
    kind: str = ""


_Assignment = tuple[_Option, ...]


class Fit:
    def __init__(
        self,
        survey: Survey,
        refrigerant: str,
        roles: Sequence[str],
        fixed: Mapping[str, Choice],
        rows: Rows,
    ) -> None:
        """`fixed` has what the user chose. A choice without a unit gets one."""
        self._survey, self._refrigerant, self._fixed, self._rows = survey, refrigerant, fixed, rows
        # A discharge temperature serves a way to the flow, which needs the pressure beside it.
        self._optional = () if "discharge_temperature" in roles else ("condenser_pressure",)
        self._saturated = {role: self._witnesses(role) for role in _SATURATION}
        self._pairs: dict[tuple[_Option, _Option], float] = {}
        self._options = [self._options_for(role) for role in roles]
        beam: list[tuple[float, _Assignment]] = [(0.0, ())]
        for options in self._options:
            grown = [
                (cost + option.cost + sum(self._pair(o, option) for o in chosen), (*chosen, option))
                for cost, chosen in beam
                for option in options
            ]
            beam = sorted(grown, key=lambda entry: entry[0])[:_BEAM]
        self._beam = beam
        self.cost, self._best = beam[0]

    def choices(self) -> dict[str, Choice]:
        found = {}
        for place, option in enumerate(self._best):
            stands_in = option.role == "evaporator_pressure" and option.kind == "temperature"
            found["evaporation_temperature" if stands_in else option.role] = self._choice(place)
        return found

    def _choice(self, place: int) -> Choice:
        best, rivals = self._best[place], self._rivals(place)
        others = {
            o.tag.name: extra
            for extra, o in reversed(rivals)
            if o.tag not in (None, best.tag) and o.tag
        }
        listed = [
            name
            for name in sorted(others, key=others.__getitem__)
            if others[name] < _FAR or not best.tag
        ][:5]
        given = self._given(best.role)
        if best.tag is None:
            return given or Choice(state="open", others=listed, doubt="nothing fits well")
        if given and given.unit:
            return given
        doubts = [] if given else self._doubts_of_tag(best, others)
        doubts += self._doubts_of_unit(best, rivals)
        choice = Choice(tag=best.tag.name, unit=best.unit, scale=best.scale, others=listed)
        choice.doubt = "; ".join(doubts)
        choice.state = "chosen" if given else "guess" if doubts else "sure"
        is_tie = min(others.values(), default=_TIE) < _TIE
        is_alone = best.name_cost >= names.SILENT
        if not given and is_alone and (is_tie or not best.tag.kind or not self._has_pressure()):
            choice.state, choice.doubt = "open", "neither the names nor the values tell"
        return choice

    def _has_pressure(self) -> bool:
        """Without a believable one in the evaporator, the values tell nothing of the rest."""
        low = next(option for option in self._best if option.role == "evaporator_pressure")
        if not low.tag or low.celsius is None:
            return False
        is_usual = ALONE[low.role].cost(low.celsius[self._rows.running]) < 1
        return low.name_cost < names.SILENT or (is_usual and low.tag.kind is not None)

    @staticmethod
    def _doubts_of_tag(best: _Option, others: Mapping[str, float]) -> list[str]:
        close = sorted((name for name in others if others[name] < _DOUBT), key=others.__getitem__)
        doubts = []
        if best.name_cost >= names.SILENT:
            doubts.append("chosen by its values alone")
        elif best.tag and best.tag.kind is None:
            doubts.append(f"neither its name nor a unit says that it is a {best.kind}")
        elif best.name_cost >= names.VAGUE:
            doubts.append("its name only hints at it")
        return doubts + [f"{' or '.join(close[:3])} would fit too"] * bool(close)

    @staticmethod
    def _doubts_of_unit(best: _Option, rivals: list[tuple[float, _Option]]) -> list[str]:
        assert best.tag
        stated = best.tag.unit
        is_overruled = stated and units.split_gauge(stated)[0] != units.split_gauge(best.unit)[0]
        if (
            stated
            and not is_overruled
            and (best.kind == "temperature" or units.says_its_zero(stated))
        ):
            return []
        doubt = f"in {_in_words(best)} by its values"
        if is_overruled:
            doubt += f", which cannot be in {stated} as stated"
        close = [_in_words(o) for extra, o in rivals if o.tag is best.tag and extra < _DOUBT]
        return [doubt + (f", but {' or '.join(close[:2])} would fit too" if close else "")]

    def _rivals(self, place: int) -> list[tuple[float, _Option]]:
        """Every other way to fill this role, with the least that it costs more. Cheapest first."""
        assignments = [chosen for _, chosen in self._beam]
        assignments += [
            (*self._best[:place], option, *self._best[place + 1 :])
            for option in self._options[place]
        ]
        extra: dict[_Option, float] = {}
        for chosen in assignments:
            cost = sum(
                option.cost + sum(self._pair(earlier, option) for earlier in chosen[:index])
                for index, option in enumerate(chosen)
            )
            extra[chosen[place]] = min(extra.get(chosen[place], np.inf), cost - self.cost)
        del extra[self._best[place]]
        return sorted(((cost, option) for option, cost in extra.items()), key=lambda pair: pair[0])

    def _pair(self, first: _Option, second: _Option) -> float:
        if not (first.tag and second.tag) or first.celsius is None or second.celsius is None:
            return 0.0
        if (first, second) not in self._pairs:
            cost = plausibility.between(
                first.role, first.celsius, second.role, second.celsius, self._rows
            )
            if (first.role, second.role) == ("condenser_pressure", "liquid_temperature"):
                rows = self._rows.running
                cost += _COMPUTED * plausibility.follows(second.celsius[rows], first.celsius[rows])
            if first.tag is second.tag:
                cost += 100
            if first.kind == second.kind and first.role in _SET_THE_UNIT:
                cost += _mixing(first, second)
            self._pairs[first, second] = cost
        return self._pairs[first, second]

    def _given(self, role: str) -> Choice | None:
        stand_in = (
            self._fixed.get("evaporation_temperature") if role == "evaporator_pressure" else None
        )
        given = self._fixed.get(role)
        return stand_in if stand_in and stand_in.tag and not (given and given.tag) else given

    def _options_for(self, role: str) -> list[_Option]:
        kind = "pressure" if role.endswith("pressure") else "temperature"
        if given := self._given(role):
            if given.tag not in self._survey.tags:
                return [_Option(role, 0.0)]
            kind = kind if given is self._fixed.get(role) else "temperature"
            found = self._readings(role, self._survey.tags[given.tag], kind, 0.0, given)
            return list(found) or [_Option(role, 0.0)]
        options: list[_Option] = []
        has_pressures = any(tag.kind == "pressure" for tag in self._survey.tags.values())
        for tag in self._survey.tags.values():
            cost = names.cost(role, tag.label)
            is_witness = tag.name in self._saturated["evaporator_pressure"]
            if cost is None or is_witness or self._is_taken(tag):
                continue
            if tag.kind == kind:
                options += self._readings(role, tag, kind, cost)
            elif tag.kind is None:
                if has_pressures and (kind == "pressure" or cost < names.SILENT):
                    cost += _BESIDE_PRESSURES[kind]
                options += self._readings(role, tag, kind, cost + _UNKNOWN_KIND)
        if role == "evaporator_pressure" and "evaporation_temperature" not in self._fixed:
            for tag, cost in self._named("evaporation_temperature"):
                options += self._readings(role, tag, "temperature", cost, extra=_STAND_IN)
        empty = _Option(role, _EMPTY_OPTIONAL if role in self._optional else _EMPTY)
        return [*sorted(options, key=lambda option: option.cost)[:_OPTIONS], empty]

    def _is_taken(self, tag: Tag) -> bool:
        return tag.name == self._survey.clock or any(
            c.tag == tag.name for c in self._fixed.values()
        )

    def _named(self, role: str) -> list[tuple[Tag, float]]:
        costs = ((tag, names.cost(role, tag.label)) for tag in self._survey.tags.values())
        return [
            (tag, cost)
            for tag, cost in costs
            if cost is not None and cost < names.SILENT and tag.kind == "temperature"
        ]

    def _readings(
        self,
        role: str,
        tag: Tag,
        kind: str,
        name_cost: float,
        given: Choice | None = None,
        extra: float = 0.0,
    ) -> Iterator[_Option]:
        """The tag in each unit that it may have."""
        running = tag.values[self._rows.running]
        if not given and 2 * np.isfinite(running).sum() < len(running):
            return
        if not given and (tag.is_switch or (tag.is_count and not tag.kind)):
            return
        if len(running) > 10 and np.nanmin(running, initial=np.inf) == np.nanmax(
            running, initial=-np.inf
        ):
            extra += _FROZEN
        if role == "source_temperature" and name_cost == names.VAGUE and self._has_warmer_twin(tag):
            extra += _COOLED
        is_at_evaporator = names.concepts(tag.label) & {"evaporator", "source", "coil"}
        if role in ("outlet_temperature", "source_temperature") and not is_at_evaporator:
            extra += _FURTHER_ON
        for unit, scale, cost in _units(tag, kind, given, is_named=name_cost == names.CLEAR):
            offset = given.offset if given else 0.0
            si = in_si(tag.values * scale + offset, unit)
            if kind == "pressure":
                celsius = plausibility.saturated(self._refrigerant, role, si)
                witnesses = self._saturated[role].values()
                misses = [SAME.cost(celsius[self._rows.running] - w) for w in witnesses]
                cost += min(*misses, _CONTRADICTED) if misses else 0.0
                if role == "evaporator_pressure":  # the condenser's goes along, by `_MIXED_ZEROS`
                    cost += _GAUGE * (
                        units.split_gauge(unit)[1] and not units.says_its_zero(tag.unit)
                    )
            else:
                celsius = si - ZERO_CELSIUS
            cost += name_cost + extra + ALONE[role].cost(celsius[self._rows.running])
            yield _Option(role, cost, tag, unit, scale, celsius, name_cost, kind)

    def _has_warmer_twin(self, tag: Tag) -> bool:
        """Of "air 1" and "air 2", the warmer one goes into the evaporator."""
        rows, letters = self._rows.running, re.sub(r"\d", "", tag.name)
        twins = (t for t in self._survey.tags.values() if re.sub(r"\d", "", t.name) == letters)
        return any(np.mean(twin.values[rows] > tag.values[rows]) > 0.5 for twin in twins)

    def _witnesses(self, role: str) -> dict[str, Array]:
        """A controller's own saturation temperatures tell gauge from absolute, and the fluid.

        A vague name, such as "Evap Temp", is one if it follows a pressure in one of its units.
        """
        rows, lines, found = self._rows.running, list(self._lines(role)), {}
        for tag, cost in self._named(_SATURATION[role]):
            celsius = in_si(tag.values[rows], tag.unit or "degC") - ZERO_CELSIUS
            if cost == names.CLEAR or any(plausibility.follows(celsius, line) for line in lines):
                found[tag.name] = celsius
        return found

    def _lines(self, role: str) -> Iterator[Array]:
        """The saturation temperatures of the pressures that are named for a role, in each unit."""
        for tag in self._survey.tags.values():
            if tag.kind == "pressure" and names.cost(role, tag.label) == names.CLEAR:
                for unit, scale, _ in _units(tag, "pressure", None, is_named=True):
                    pascals = in_si(tag.values[self._rows.running] * scale, unit)
                    yield plausibility.saturated(self._refrigerant, role, pascals)


def _mixing(first: _Option, second: _Option) -> float:
    """A rig's sensors of one kind mostly share their unit. Kelvin shows by its size."""
    assert first.tag and second.tag
    (one, gauge), (other, too) = map(units.split_gauge, (first.unit, second.unit))
    if (one, first.scale) == (other, second.scale):
        return _MIXED_ZEROS * (gauge != too)
    return 0.0 if (first.tag.unit and second.tag.unit) or "K" in (one, other) else _MIXED_UNITS


def in_si(values: Array, unit: str) -> Array:
    factor, zero = _conversion(unit)
    return values * factor + zero


@cache
def _conversion(unit: str) -> units.Conversion:
    return SignalConfig(unit=unit).to_si(_AMBIENT)


def _in_words(option: _Option) -> str:
    plain, is_gauge = units.split_gauge(option.unit)
    words = plain if option.scale == 1 else f"{option.scale:g} {plain}"
    if option.kind != "pressure":
        return words
    return f"{words} {'gauge' if is_gauge else 'absolute'}"


def _is_impossible(pressure: Tag) -> bool:
    """In the unit that it states."""
    pascals = np.abs(pressure.values[np.isfinite(pressure.values)]) * _conversion(pressure.unit)[0]
    least, most = _PRESSURES
    return bool(pascals.any() and (pascals.max() < least or np.median(pascals) > most))


def _units(
    tag: Tag, kind: str, given: Choice | None, *, is_named: bool
) -> list[tuple[str, float, float]]:
    if given and given.unit:
        return [(given.unit, given.scale, 0.0)]
    is_whole = bool((np.nan_to_num(tag.values, posinf=0, neginf=0) % 1 == 0).all())
    found: list[tuple[str, float, float]] = [
        (unit, scale, cost) for unit, scale, cost in _UNSTATED[kind] if scale == 1 or is_whole
    ]
    is_stated = tag.unit and tag.kind == kind
    if is_stated and not (kind == "pressure" and is_named and _is_impossible(tag)):
        found = [
            (tag.unit, 1.0, 0.0),
            *[(tag.unit, scale, 2.0) for scale in (0.1, 0.01) if is_whole],
        ]
    if kind == "pressure":
        found += [
            (f"{unit}g", scale, cost + 0.1)
            for unit, scale, cost in found
            if units.says_its_zero(f"{unit}g")
        ]
    return found
