"""The best way to the refrigerant's flow that the signals allow, and a second to check it by."""

from collections.abc import Callable, Iterable

import numpy as np

from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.candidates import candidates, first_of
from kalpha.commissioning.proposal.draft import Choice, Draft, Flow
from kalpha.commissioning.proposal.readings import Readings, in_si
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config.flow import SOURCE_FLOWS, USUAL_HEAT_LOSS, WATER_FLOWS
from kalpha.config.signals import FLOWS
from kalpha.config.spellings import kind_of
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps.learned import Array

CONDENSER = (
    "discharge_temperature",
    "condenser_water_inlet_temperature",
    "condenser_water_outlet_temperature",
)
_OUTLET = "source_outlet_temperature"
_ANY_FLOW: dict[str | None, float] = {"mass flow": 0, "volume flow": 0, "flow": 0}
# What a liquid cools by in a running evaporator, in K.
_COOLING = 0.2, 20.0
# The share of a log's rows in which the rig is taken to run, at the least.
_RUNNING = 0.1
_USUAL_BRINE = "ethylene glycol 30 %"


def choose_flow(survey: Survey, draft: Draft, source: Callable[[], Choice | None]) -> list[str]:
    """Returns the temperatures that must be fitted with the circuit's. `source` proposes the
    source's temperature, which takes a fit of its own."""
    signals, is_chosen = draft.signals, "flow" in draft.chosen
    if is_chosen and draft.flow != "meter":
        for role in FLOWS:
            signals.pop(role, None)
    for role in (*FLOWS, *WATER_FLOWS, *SOURCE_FLOWS):
        if (
            role in signals
            and (tag := signals[role].tag)
            and (role not in SOURCE_FLOWS or role not in draft.in_file)
        ):
            kind = "volume flow" if "volume" in role else "mass flow"
            Readings(survey, draft).fill_in(signals[role], survey.tags[tag], kind)
    meters = {} if "mass_flow" in signals else _meter_candidates(survey, draft)
    if (draft.flow == "meter" if is_chosen else meters) and not _has(draft, FLOWS):
        _meters(survey, draft, meters)
    # A file that exists gets no signals that it does not need.
    may_check = not draft.in_file
    is_free = not is_chosen and not _has(draft, FLOWS)
    if is_chosen and draft.flow == "source":
        has_source = _source(survey, draft, source(), is_needed=True)
    else:
        is_named = _is_named(survey, draft, [_OUTLET], _OUTLET, {"temperature": 0}) and _is_named(
            survey, draft, SOURCE_FLOWS, "source_flow", _ANY_FLOW
        )
        has_source = (is_free or may_check) and is_named and _source(survey, draft, source())
    waters = candidates(survey, draft, "condenser_water_flow", _ANY_FLOW)
    if is_free:
        signals.pop("mass_flow", None)
        draft.flow = "source" if has_source else _without_source(survey, draft, waters)
        draft.doubts["flow"] = "no meter of the refrigerant's flow was found"
    elif not is_chosen:
        draft.flow = "meter"
    if draft.flow == "displacement":
        _displacement(draft)
    elif draft.flow == "polynomial":
        _polynomial(draft)
    elif draft.flow == "power":
        _power(survey, draft)
    if draft.flow == "condenser" or (may_check and names.CLEAR in waters.values()):
        _loop_flow(survey, draft, WATER_FLOWS, waters, "no meter of the water's flow was found")
        return list(CONDENSER)
    return ["discharge_temperature"] if draft.flow == "power" else []


def drop_partial_check(draft: Draft) -> None:
    """The condenser's signals are of no use for the heat balance unless all were found."""
    signals = draft.signals
    needed = [signals[role] for role in (*CONDENSER, "condenser_pressure") if role in signals]
    if draft.flow != "condenser" and any(c.state == "open" or not c.tag for c in needed):
        for role in (*CONDENSER[draft.flow == "power" :], *WATER_FLOWS):
            if role in signals and signals[role].state != "chosen":
                del signals[role]


def _has(draft: Draft, roles: Iterable[str]) -> bool:
    return any(role in draft.signals and draft.signals[role].tag for role in roles)


def _named(
    survey: Survey, draft: Draft, role: str, kinds: dict[str | None, float]
) -> dict[str, float]:
    found = candidates(survey, draft, role, kinds)
    return {name: cost for name, cost in found.items() if cost < names.SILENT}


def _is_named(
    survey: Survey, draft: Draft, roles: Iterable[str], name: str, kinds: dict[str | None, float]
) -> bool:
    return _has(draft, roles) or bool(_named(survey, draft, name, kinds))


def _without_source(survey: Survey, draft: Draft, waters: dict[str, float]) -> Flow:
    if _has(draft, WATER_FLOWS) or any(cost < names.SILENT for cost in waters.values()):
        return "condenser"
    has_hot_gas = all(
        _is_named(survey, draft, [role], role, {kind: 0})
        for role, kind in (
            ("discharge_temperature", "temperature"),
            ("condenser_pressure", "pressure"),
        )
    )
    if has_hot_gas and (_has_power(draft) or _named(survey, draft, "compressor", {"power": 0})):
        return "power"
    return "condenser" if waters and _compressor_kind(draft) != "speed" else "displacement"


def _meter_candidates(survey: Survey, draft: Draft) -> dict[str, float]:
    """A volume flow is the water's, unless its name says that it is the liquid refrigerant's."""
    by_volume = {
        name: cost
        for name, cost in candidates(survey, draft, "mass_flow", {"volume flow": 0}).items()
        if cost == names.CLEAR
        and not names.concepts(survey.tags[name].label) & {"suction", "discharge", "compressor"}
    }
    return candidates(survey, draft, "mass_flow", {"mass flow": -1.5, "flow": 0}) or by_volume


def _meters(survey: Survey, draft: Draft, meters: dict[str, float]) -> None:
    """A rig may have one on either side of the evaporator."""
    sides = {
        f"{side}_mass_flow": {
            name: cost
            for name, cost in meters.items()
            if side in names.concepts(survey.tags[name].label)
        }
        for side in ("valve", "compressor")
    }
    if all(sides.values()) and "mass_flow" not in draft.signals:
        for role, ranked in sides.items():
            draft.signals[role] = first_of(survey, draft, ranked, "mass flow", clear=names.VAGUE)
    elif meters:
        # A unit alone does not tell the refrigerant's flow from the water's.
        is_named = names.kind_in(survey.tags[next(iter(meters))].label) in _ANY_FLOW
        clear = names.VAGUE if is_named else names.CLEAR
        draft.signals["mass_flow"] = first_of(survey, draft, meters, "mass flow", clear=clear)
    else:
        draft.signals["mass_flow"] = Choice(state="open", doubt="no flow meter was found")


def _loop_flow(
    survey: Survey, draft: Draft, roles: tuple[str, str], ranked: dict[str, float], absence: str
) -> None:
    """`roles` are those of a mass flow and of a volume flow. The unit decides between them."""
    given = [draft.signals.pop(role) for role in roles if role in draft.signals]
    choice = next((each for each in given if each.tag), None)
    if not choice and ranked:
        choice = first_of(survey, draft, ranked, "volume flow", clear=names.CLEAR)
    choice = choice or Choice(state="open", doubt=absence)
    draft.signals[roles[0] if kind_of(choice.unit) == "mass flow" else roles[1]] = choice


def _source(survey: Survey, draft: Draft, inlet: Choice | None, is_needed: bool = False) -> bool:
    """Whether the source is a liquid whose flow and outlet are known. If so, they are chosen."""
    label = names.concepts(survey.tags[inlet.tag].label) if inlet and inlet.tag else frozenset()
    flows = _named(survey, draft, "source_flow", _ANY_FLOW)
    outlet = draft.signals.get(_OUTLET) if _has(draft, [_OUTLET]) else _outlet(survey, draft, inlet)
    is_air = "air" in label and "brine" not in label
    if not is_needed and (is_air or not outlet):
        return False
    draft.signals[_OUTLET] = outlet or Choice(state="open", doubt="no name and values fit it")
    if not draft.has_fixed_source_flow:
        _loop_flow(survey, draft, SOURCE_FLOWS, flows, "no meter of the source's flow was found")
    if "brine" not in draft.chosen:
        is_freezing = outlet and (_kelvin(survey, outlet) < ZERO_CELSIUS).mean() > _RUNNING
        draft.brine = _USUAL_BRINE if "brine" in label or is_freezing else "water"
        if draft.brine != "water":
            draft.doubts["brine"] = "give its own name and share by mass"
    return True


def _outlet(survey: Survey, draft: Draft, inlet: Choice | None) -> Choice | None:
    """Of those that are named so, one that is colder than the inlet."""
    if not (inlet and inlet.tag):
        return None
    fitting: dict[str, tuple[bool, Choice]] = {}
    for name, cost in _named(survey, draft, _OUTLET, {"temperature": 0}).items():
        for reading in Readings(survey, draft).of(survey.tags[name], "temperature"):
            choice = Choice(tag=name, unit=reading.unit, scale=reading.scale)
            cooling = _kelvin(survey, inlet) - _kelvin(survey, choice)
            if np.mean((_COOLING[0] < cooling) & (cooling < _COOLING[1])) > _RUNNING:
                fitting.setdefault(name, (cost == names.CLEAR and reading.is_known, choice))
    if not fitting:
        return None
    (is_clear, choice), *rivals = fitting.values()
    choice.others = list(fitting)[1:]
    is_sure = is_clear and not rivals
    choice.state, choice.doubt = (
        ("sure", "") if is_sure else ("guess", "by its name and its values")
    )
    return choice


def _kelvin(survey: Survey, choice: Choice) -> Array:
    """NaN if its unit is no temperature's, which the check will say."""
    values = survey.tags[choice.tag or ""].values * choice.scale + choice.offset
    if kind_of(unit := choice.unit or "degC") != "temperature":
        return values * np.nan
    return in_si(values, unit)


def _compressor_kind(draft: Draft) -> str | None:
    return kind_of(draft.signals["compressor"].unit) if _has(draft, ["compressor"]) else None


def _has_power(draft: Draft) -> bool:
    return _has(draft, ["electrical_power"]) or _compressor_kind(draft) == "power"


def _power(survey: Survey, draft: Draft) -> None:
    if "heat_loss" not in draft.chosen:
        draft.heat_loss = USUAL_HEAT_LOSS
        draft.doubts["heat_loss"] = (
            "give the share of the power that does not reach the refrigerant"
        )
    if not _has_power(draft):
        ranked = candidates(survey, draft, "compressor", {"power": 0})
        draft.signals["electrical_power"] = (
            first_of(survey, draft, ranked, "power", clear=names.CLEAR)
            if ranked
            else Choice(state="open", doubt="no power of the compressor was found")
        )


def _polynomial(draft: Draft) -> None:
    if "polynomial" not in draft.chosen and _compressor_kind(draft) == "speed":
        draft.rated_speed = "50 Hz"
        draft.doubts["polynomial"] = "give the speed that the coefficients hold for"


def _displacement(draft: Draft) -> None:
    if "displacement" not in draft.chosen:
        draft.speed = None
        draft.doubts["displacement"] = (
            "take the displacement from the compressor's plate; until then Kα has the right "
            "shape, but α A is not the real one"
        )
    if _compressor_kind(draft) != "speed":
        draft.speed = draft.speed or "2900 rpm"
