"""Find the tags and units that make a refrigerant circuit, by their names and their physics.

Each way to fill a role has a cost of its own, and each pair of them one together. A beam search
keeps the cheapest assignments, and what comes second says how sure the first is.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kalpha.commissioning.physics import plausibility
from kalpha.commissioning.physics.limits import ALONE, SAME
from kalpha.commissioning.physics.plausibility import Rows
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.readings import Reading, Readings, in_si
from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.config import units
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps.learned import Array

_BEAM, _OPTIONS = 40, 30
_GAUGE = 0.5
# A pressure that a saturation temperature beside it does not bear out. That may be another's.
_CONTRADICTED = 2.2
_MIXED_UNITS, _MIXED_ZEROS = 2.0, 0.6
_SET_THE_UNIT = ("evaporator_pressure", "outlet_temperature")
_UNKNOWN_KIND = 1.5
# A rig that calls one pressure so calls them all so. What has only a place is then a temperature.
_BESIDE_PRESSURES = {"pressure": 2.0, "temperature": -1.0}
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
    reading: Reading = Reading("")  # noqa: RUF009
    celsius: Array | None = None
    name_cost: float = 0.0
    kind: str = ""


_Assignment = tuple[_Option, ...]


class Fit:
    def __init__(
        self,
        survey: Survey,
        draft: Draft,
        roles: Sequence[str],
        fixed: Mapping[str, Choice],
        rows: Rows,
    ) -> None:
        """`fixed` has what the user chose. A choice without a unit gets one."""
        self._survey, self._fixed, self._rows = survey, fixed, rows
        self._refrigerant, self._answers = draft.refrigerant, draft.answers
        self._ways_to_read = Readings(survey, draft)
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
            if o.tag and o.tag is not best.tag and not (_is_nameless(o) and _has_kind(best))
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
        unit, scale = best.reading.unit, best.reading.scale
        choice = Choice(tag=best.tag.name, unit=unit, scale=scale, others=listed)
        choice.doubt = "; ".join(doubts)
        choice.state = "guess" if doubts else "sure"
        if given and given.state == "chosen":
            choice.state = "chosen"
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
        if close:
            doubts.append(f"{' or '.join(close[:3])} would fit too")
        return doubts

    def _doubts_of_unit(self, best: _Option, rivals: list[tuple[float, _Option]]) -> list[str]:
        tag, reading = best.tag, best.reading
        if not tag or reading.is_known:
            return []
        doubt = f"in {reading} by its values"
        if tag.unit and units.split_gauge(tag.unit)[0] != units.split_gauge(reading.unit)[0]:
            doubt += f", which cannot be in {tag.unit} as stated"
        elif tag.is_whole and self._answers.whole_numbers not in (None, reading.scale):
            doubt += ", which do not fit the scale of the other whole numbers"
        close = [str(o.reading) for extra, o in rivals if o.tag is tag and extra < _DOUBT]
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
            if cost >= names.SILENT and not names.is_measurement(tag.label):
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
        if given and given.unit:
            readings = [Reading(given.unit, given.scale)]
        else:
            readings = self._ways_to_read.of(tag, kind, is_named=name_cost == names.CLEAR)
        for reading in readings:
            cost, offset = reading.cost, given.offset if given else 0.0
            si = in_si(tag.values * reading.scale + offset, reading.unit)
            if kind == "pressure":
                celsius = plausibility.saturated(self._refrigerant, role, si)
                witnesses = self._saturated[role].values()
                misses = [SAME.cost(celsius[self._rows.running] - w) for w in witnesses]
                cost += min(*misses, _CONTRADICTED) if misses else 0.0
                is_guessed = not (self._answers.pressures or units.says_its_zero(tag.unit))
                # The condenser's goes along, by `_MIXED_ZEROS`.
                if role == "evaporator_pressure" and is_guessed:
                    cost += _GAUGE * units.split_gauge(reading.unit)[1]
            else:
                celsius = si - ZERO_CELSIUS
            cost += name_cost + extra + ALONE[role].cost(celsius[self._rows.running])
            yield _Option(role, cost, tag, reading, celsius, name_cost, kind)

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
            usual, *_ = self._ways_to_read.of(tag, "temperature")
            celsius = usual.in_si(tag.values[rows]) - ZERO_CELSIUS
            if cost == names.CLEAR or any(plausibility.follows(celsius, line) for line in lines):
                found[tag.name] = celsius
        return found

    def _lines(self, role: str) -> Iterator[Array]:
        """The saturation temperatures of the pressures that are named for a role, in each unit."""
        for tag in self._survey.tags.values():
            if tag.kind == "pressure" and names.cost(role, tag.label) == names.CLEAR:
                for reading in self._ways_to_read.of(tag, "pressure", is_named=True):
                    pascals = reading.in_si(tag.values[self._rows.running])
                    yield plausibility.saturated(self._refrigerant, role, pascals)


def _has_kind(option: _Option) -> bool:
    return bool(option.tag and option.tag.kind)


def _is_nameless(option: _Option) -> bool:
    """Of a PLC's hundreds of such numbers, some always fit."""
    return option.name_cost >= names.SILENT and not _has_kind(option)


def _mixing(first: _Option, second: _Option) -> float:
    """A rig's sensors of one kind mostly share their unit. Kelvin shows by its size."""
    assert first.tag and second.tag
    (one, gauge), (other, too) = map(units.split_gauge, (first.reading.unit, second.reading.unit))
    if (one, first.reading.scale) == (other, second.reading.scale):
        return _MIXED_ZEROS * (gauge != too)
    return 0.0 if (first.tag.unit and second.tag.unit) or "K" in (one, other) else _MIXED_UNITS
