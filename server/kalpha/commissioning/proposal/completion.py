"""Fill in all of a draft that its user has not chosen."""

import math
from contextlib import suppress
from typing import Literal

import numpy as np

from kalpha.commissioning.physics import plausibility
from kalpha.commissioning.physics.diagnosis import REFRIGERANTS
from kalpha.commissioning.physics.plausibility import Rows, rows_by
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.candidates import candidates
from kalpha.commissioning.proposal.circuit import Fit
from kalpha.commissioning.proposal.compressor import choose_compressor
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.file_text import columns_of
from kalpha.commissioning.proposal.flows import choose_flow, drop_partial_check
from kalpha.commissioning.proposal.readings import Readings, in_si
from kalpha.commissioning.proposal.sizes import size
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config import units
from kalpha.config.flow import WATER_FLOWS, WAYS
from kalpha.config.signals import FLOWS, OPTIONAL_ROLES, ROLES
from kalpha.config.spellings import kind_of
from kalpha.errors import KalphaError
from kalpha.fluids.refrigerant import Refrigerant
from kalpha.logs.steady import are_test_points

_CIRCUIT = (
    "evaporator_pressure",
    "outlet_temperature",
    "source_temperature",
    "condenser_pressure",
    "liquid_temperature",
)
# An enthalpy that the PLC works out takes the place of these.
_STAND_INS = {"outlet_temperature": "outlet_enthalpy", "liquid_temperature": "inlet_enthalpy"}
_CYCLES_MS = (1, 2, 4, 5, 8, 10, 20, 25, 40, 50, 100, 200, 250, 500, 1000)


def propose(survey: Survey, given: Draft) -> Draft:
    draft = given.model_copy(deep=True)
    fixed = _kept(draft)
    own_units = {role for role, choice in fixed.items() if choice.unit_by != "proposal"}
    draft.signals, draft.doubts = dict(fixed), {}
    choose_compressor(survey, draft)
    _defrost(survey, draft)
    roles = [role for role in _CIRCUIT if _STAND_INS.get(role) not in fixed]
    if _has_source_by_pressure(survey, draft):
        roles.remove("source_temperature")

    def fitted(roles: list[str]) -> dict[str, Choice]:
        by_name = {role: c for role, c in draft.signals.items() if role not in _CIRCUIT and c.tag}
        return _fit(survey, draft, roles, by_name | fixed, _rows(survey, draft)).choices()

    for_flow = choose_flow(survey, draft, lambda: fitted(roles).get("source_temperature"))
    circuit = fitted([*roles, *for_flow])
    draft.signals = circuit | {r: c for r, c in draft.signals.items() if r not in circuit}
    if draft.flow == "meter" or ("condenser_pressure",) not in WAYS[draft.flow].needs:
        _optional_pressure(survey, draft)
    drop_partial_check(draft)
    if "source_fluid" not in draft.chosen and "source_temperature" not in roles:
        draft.source_fluid = draft.refrigerant
        draft.doubts["source_fluid"] = "name the fluid that condenses on the evaporator"
    elif "source_temperature" in roles:
        draft.source_fluid = None
    for role, choice in draft.signals.items():
        _fill_in_unit(survey, draft, role)
        choice.unit_by = fixed[role].unit_by if role in own_units else "proposal"
        if choice.state == "chosen" and role not in own_units:
            _doubt_by_name(survey, role, choice)
    _ask_before_dropping(draft)
    _timing(survey, draft)
    size(survey, draft)
    return draft


def _kept(draft: Draft) -> dict[str, Choice]:
    """What is sure stays too, so that a wrong choice shows in the check, and does not unseat it."""
    kept = {role: choice for role, choice in draft.signals.items() if choice.state == "chosen"}
    taken = {None, *(choice.tag for choice in kept.values())}
    for role, choice in draft.signals.items():
        if role in _CIRCUIT and choice.state == "sure" and choice.tag not in taken:
            kept[role] = choice
    for role, choice in kept.items():
        _check_unit(role, choice)
        if choice.unit_by == "proposal":
            choice.unit, choice.scale, choice.doubt = "", 1.0, ""
    return kept


def _fill_in_unit(survey: Survey, draft: Draft, role: str) -> None:
    """Of a signal that is neither fitted with the circuit nor a flow."""
    choice = draft.signals[role]
    is_own = role in draft.in_file and choice.unit_by != "proposal"
    si = ROLES.get(role) or (not is_own and OPTIONAL_ROLES.get(role))
    if not choice.tag or choice.unit:
        return
    tag = survey.tags[choice.tag]
    if si and (kind := kind_of(si)):
        Readings(survey, draft).fill_in(choice, tag, kind)
    elif si:
        choice.unit, choice.doubt = tag.unit or si, "" if tag.unit else f"in {si}; it does not say"
    elif choice.unit_by == "proposal" and role not in ROLES | OPTIONAL_ROLES:
        choice.unit = tag.unit


def _doubt_by_name(survey: Survey, role: str, choice: Choice) -> None:
    """A tag that has just been picked may have believable values, and still be another's."""
    if not choice.tag:
        return
    tag, wanted = survey.tags[choice.tag], kind_of(choice.unit)
    doubt = ""
    if wanted in ("temperature", "pressure") and tag.kind not in (None, wanted):
        doubt = f"it does not seem to be a {wanted}"
    elif role == "compressor" and tag.kind in ("power", "current"):
        doubt = f"it seems to be a {tag.kind}, so the map will run along that"
    elif role in names.ROLES and names.cost(role, tag.label) is None:
        doubt = "its name speaks against it"
    choice.doubt = "; ".join(filter(None, [doubt, choice.doubt]))


def _optional_pressure(survey: Survey, draft: Draft) -> None:
    """The condenser's can be done without. One that scatters would only cost rows."""
    pressure, liquid = (
        draft.signals.get(role) for role in ("condenser_pressure", "liquid_temperature")
    )
    if pressure and not pressure.tag and pressure.state == "open":
        pressure.state, pressure.doubt = "sure", ""
    if not (pressure and pressure.tag and liquid and liquid.tag) or pressure.state == "chosen":
        return
    rows = _rows(survey, draft).running
    pascals, kelvin = (
        in_si(survey.tags[tag].values[rows] * choice.scale + choice.offset, choice.unit)
        for tag, choice in ((pressure.tag, pressure), (liquid.tag, liquid))
    )
    if scatter := plausibility.condenser_scatter(draft.refrigerant, pascals, kelvin):
        doubt = f"{pressure.tag} {scatter}. Without it, the liquid is taken as saturated"
        draft.signals["condenser_pressure"] = Choice(
            state="guess", doubt=doubt, others=[pressure.tag]
        )


def _defrost(survey: Survey, draft: Draft) -> None:
    """A flag, which is 0 most of the time. A file that exists is left as it is."""
    if "defrost" in draft.signals or draft.in_file:
        return
    flags = [
        tag.name
        for tag in survey.tags.values()
        if names.is_defrost(tag.label)
        and not tag.unit
        and np.isin(known := tag.values[np.isfinite(tag.values)], (0, 1)).all()
        and 2 * known.sum() < len(known)
    ]
    if flags:
        doubt = f"{' or '.join(flags[1:4])} would fit too" if flags[1:] else ""
        state: Literal["guess", "sure"] = "guess" if doubt else "sure"
        draft.signals["defrost"] = Choice(tag=flags[0], state=state, doubt=doubt, others=flags[1:6])


def _has_source_by_pressure(survey: Survey, draft: Draft) -> bool:
    """As in a calorimeter, where no temperature is named for the source."""
    temperature, pressure = (
        draft.signals.get(f"source_{each}") for each in ("temperature", "pressure")
    )
    if temperature and temperature.tag:
        return False
    if not pressure:
        named = candidates(survey, draft, "source_temperature", {"temperature": 0})
        ranked = candidates(survey, draft, "source_pressure", {"pressure": 0})
        ranked = {name: cost for name, cost in ranked.items() if cost == names.CLEAR}
        if (
            not ranked
            or names.CLEAR in named.values()
            or not (tag := survey.tags[next(iter(ranked))]).unit
        ):
            return False
        pressure = Readings(survey, draft).fill_in(Choice(tag=tag.name), tag, "pressure")
        pressure.state = "guess"
        pressure.doubt = "no temperature is named for the source. Check whether it is gauge"
        draft.signals["source_pressure"] = pressure
    if pressure.tag:
        draft.signals.pop("source_temperature", None)
    return bool(pressure.tag)


def _ask_before_dropping(draft: Draft) -> None:
    """Flows are the exception: one way to get the flow rules out the others."""
    for role in draft.in_file:
        choice = draft.signals.get(role)
        is_settled = choice and (choice.tag or choice.state == "chosen")
        if not is_settled and role not in (*FLOWS, *WATER_FLOWS):
            others = choice.others if choice else []
            doubt = "the file has it, and it was not found here"
            draft.signals[role] = Choice(state="open", doubt=doubt, others=others)


def _check_unit(role: str, choice: Choice) -> None:
    try:
        units.si_unit(choice.unit)
    except ValueError as error:
        raise KalphaError(f'{role}: {error}. Units look like "bar", "degC", "kg/h".') from None


def _fit(
    survey: Survey, draft: Draft, roles: list[str], fixed: dict[str, Choice], rows: Rows
) -> Fit:
    """The refrigerant is guessed only if the draft has none, so no later choice changes it."""
    if draft.refrigerant:
        try:
            Refrigerant(draft.refrigerant)
        except ValueError as error:
            raise KalphaError(f"The refrigerant {str(error).rstrip('.')}") from None
        return Fit(survey, draft, roles, fixed, rows)
    for text in survey.title, *survey.tags:
        with suppress(ValueError):
            if named := names.refrigerant_in(text):
                Refrigerant(named)
                draft.refrigerant, draft.doubts["refrigerant"] = named, f"named in {text}"
                return Fit(survey, draft, roles, fixed, rows)
    fits = {
        name: Fit(survey, draft.model_copy(update={"refrigerant": name}), roles, fixed, rows)
        for name in REFRIGERANTS
    }
    # The usual ones come first, and win where the values hardly tell.
    best, *others = sorted(fits, key=lambda name: fits[name].cost + 0.15 * REFRIGERANTS.index(name))
    close = [name for name in others if fits[name].cost < fits[best].cost + 2]
    draft.refrigerant = best
    draft.doubts["refrigerant"] = "of the usual ones it fits the values best" + (
        f", but {' or '.join(close[:3])} would fit too" if close else ""
    )
    return fits[best]


def _rows(survey: Survey, draft: Draft) -> Rows:
    for role in (*FLOWS, "compressor"):
        if (choice := draft.signals.get(role)) and choice.tag:
            return rows_by(survey.tags[choice.tag].values)
    for tag in survey.tags.values():  # any power shows when the rig runs
        if tag.kind == "power":
            return rows_by(tag.values)
    return rows_by(np.ones(len(next(iter(survey.tags.values())).values)))


def _timing(survey: Survey, draft: Draft) -> None:
    if survey.link is None:
        if "steady_rows" not in draft.chosen:
            columns = columns_of(survey, draft)
            columns.pop("time", None)
            # What some signals have shown still holds when others are chosen.
            draft.steady_rows |= are_test_points(columns.values(), survey.times)
            if draft.steady_rows:
                draft.doubts["steady_rows"] = "the rows look like test points, and not like a run"
        if draft.steady_rows:
            if "cycle" not in draft.chosen:
                draft.cycle = "1 s"  # it only numbers the rows
            return
        if survey.clock and "time" not in draft.signals:
            doubt = "in seconds; the log does not say"
            draft.signals["time"] = Choice(tag=survey.clock, unit="s", state="guess", doubt=doubt)
        if "cycle" not in draft.chosen:
            draft.cycle = f"{min(max(survey.step or 1, 1e-5), 86400):.4g} s"
            if not survey.step:
                draft.doubts["cycle"] = (
                    "the log has no time. Give the step from one row to the next"
                )
        return
    if "counter" not in draft.chosen:
        counters = [
            tag
            for tag in survey.tags.values()
            if tag.rate > 0.8 and names.cost("counter", tag.label) == names.CLEAR
        ]
        draft.counter = max(counters, key=lambda tag: tag.rate).name if counters else None
        if counters:
            draft.doubts["counter"] = "it must rise by one in each cycle of the signals' task"
    if "cycle" not in draft.chosen:
        counter = survey.tags.get(draft.counter or "")
        if counter and counter.rate:
            nearest = min(_CYCLES_MS, key=lambda ms: abs(math.log(ms * counter.rate / 1000)))
            draft.cycle = f"{nearest} ms"
            draft.doubts["cycle"] = f"the counter rose by {counter.rate:.3g} a second"
        else:
            draft.cycle, draft.doubts["cycle"] = "10 ms", "give the cycle of the PLC's task"
