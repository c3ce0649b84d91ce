"""Fill in all of a draft that its user has not chosen."""

import math
from contextlib import suppress

import numpy as np

from kalpha.commissioning import names
from kalpha.commissioning.diagnosis import REFRIGERANTS
from kalpha.commissioning.draft import Choice, Draft
from kalpha.commissioning.fitting import Fit
from kalpha.commissioning.plausibility import Rows, rows_by
from kalpha.commissioning.sizing import size
from kalpha.commissioning.survey import Survey, Tag
from kalpha.commissioning.writing import columns_of
from kalpha.config import units
from kalpha.config.signals import FLOWS, ROLES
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
_CONDENSER = (
    "discharge_temperature",
    "condenser_water_inlet_temperature",
    "condenser_water_outlet_temperature",
)
_WATER_FLOWS = ("condenser_water_mass_flow", "condenser_water_volume_flow")
# An enthalpy that the PLC works out takes the place of these.
_STAND_INS = {"outlet_temperature": "outlet_enthalpy", "liquid_temperature": "inlet_enthalpy"}
_CYCLES_MS = (1, 2, 4, 5, 8, 10, 20, 25, 40, 50, 100, 200, 250, 500, 1000)
# For a tag that states no unit: the first whose bound its usual value stays under.
_BY_SIZE = {
    "mass flow": {"kg/s": 3, "g/s": 100, "kg/h": math.inf},
    "volume flow": {"m^3/h": 5, "L/min": 200, "L/h": math.inf},
    "speed": {"Hz": 200, "rpm": math.inf},
    "power": {"kW": 200, "W": math.inf},
    "current": {"A": math.inf},
}


def propose(survey: Survey, given: Draft) -> Draft:
    draft = given.model_copy(deep=True)
    fixed = {role: choice for role, choice in draft.signals.items() if choice.state == "chosen"}
    for role, choice in fixed.items():
        _check_unit(role, choice)
    # What is sure stays, so that a wrong choice shows in the check, and does not unseat it.
    taken = {None, *(choice.tag for choice in fixed.values())}
    for role, choice in draft.signals.items():
        if role in _CIRCUIT and choice.state == "sure" and choice.tag not in taken:
            fixed[role] = choice
    draft.signals, draft.doubts = dict(fixed), {}
    _compressor(survey, draft)
    _flow(survey, draft)
    roles = [*_CIRCUIT, *(_CONDENSER if draft.flow == "condenser" else ())]
    roles = [role for role in roles if _STAND_INS.get(role) not in fixed]
    circuit = _fit(survey, draft, roles, fixed, _rows(survey, draft)).choices()
    pressure = circuit.get("condenser_pressure")
    if pressure and not pressure.tag and pressure.state == "open" and draft.flow != "condenser":
        pressure.state, pressure.doubt = "sure", ""  # it can do without
    draft.signals = circuit | {r: c for r, c in draft.signals.items() if r not in circuit}
    for role, choice in draft.signals.items():
        if choice.tag and not choice.unit and (si := ROLES.get(role)):
            choice.unit = survey.tags[choice.tag].unit or ("degC" if si == "K" else si)
    _ask_before_dropping(draft)
    _timing(survey, draft)
    size(survey, draft)
    return draft


def _ask_before_dropping(draft: Draft) -> None:
    """Flows are the exception: one way to get the flow rules out the others."""
    for role in draft.in_file:
        choice = draft.signals.get(role)
        is_settled = choice and (choice.tag or choice.state == "chosen")
        if not is_settled and role not in (*FLOWS, *_WATER_FLOWS):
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
    if "refrigerant" in draft.chosen:
        try:
            Refrigerant(draft.refrigerant)
        except ValueError as error:
            raise KalphaError(f"The refrigerant {str(error).rstrip('.')}") from None
        return Fit(survey, draft.refrigerant, roles, fixed, rows)
    for text in survey.title, *survey.tags:
        with suppress(ValueError):
            if named := names.refrigerant_in(text):
                Refrigerant(named)
                draft.refrigerant, draft.doubts["refrigerant"] = named, f"named in {text}"
                return Fit(survey, named, roles, fixed, rows)
    fits = {name: Fit(survey, name, roles, fixed, rows) for name in REFRIGERANTS}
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


def _ranked(
    survey: Survey, draft: Draft, role: str, kinds: dict[str | None, float]
) -> dict[str, float]:
    """The free tags that may fill a role, with their costs, the likeliest first."""
    taken, costs = {choice.tag for choice in draft.signals.values()}, {}
    for tag in survey.tags.values():
        cost = names.cost(role, tag.label)
        if cost is not None and tag.kind in kinds and tag.name not in taken:
            stands = not (np.abs(tag.values) > 0).any()
            costs[tag.name] = cost + kinds[tag.kind] + names.VAGUE * stands
    return dict(sorted(costs.items(), key=lambda item: item[1]))


def _choice(survey: Survey, ranked: dict[str, float], kind: str, clear: float) -> Choice:
    """The first of `ranked`. It is sure if it costs no more than `clear`, and has no rival."""
    name, *others = ranked
    near = [other for other in others if ranked[other] < ranked[name] + 2.5]
    choice = _with_unit(Choice(tag=name, others=near[:5]), survey.tags[name], kind)
    close = [other for other in others if ranked[other] < ranked[name] + 1]
    doubts = ["its name only hints at it"] * (ranked[name] > clear)
    doubts += [f"{' or '.join(close[:3])} would fit too"] * bool(close)
    choice.doubt = "; ".join(filter(None, [*doubts, choice.doubt]))
    choice.state = "guess" if choice.doubt else "sure"
    return choice


def _with_unit(choice: Choice, tag: Tag, usual_kind: str) -> Choice:
    choice.unit = choice.unit or tag.unit
    if not choice.unit:
        known = np.abs(tag.values[np.isfinite(tag.values)])
        value = np.quantile(known, 0.9) if len(known) else 0.0
        bounds = _BY_SIZE.get(tag.kind or "", _BY_SIZE[usual_kind])
        choice.unit = next(unit for unit, bound in bounds.items() if value < bound)
        choice.doubt = f"in {choice.unit} only by its size"
    return choice


def _compressor(survey: Survey, draft: Draft) -> None:
    """Its speed, or else its power or load. The map runs along it."""
    if given := draft.signals.get("compressor"):
        is_plain = any(axis.signal == "compressor" and not axis.unit for axis in draft.inputs)
        if given.tag and not is_plain:
            _with_unit(given, survey.tags[given.tag], "speed")
        return
    kinds = {"speed": -1.3, "power": 0, "current": 1, "other": 1, None: 1}
    ranked = _ranked(survey, draft, "compressor", kinds)
    for name, cost in list(ranked.items()):
        tag = survey.tags[name]
        if (
            cost > names.VAGUE + 0.3
            or tag.is_switch
            or (tag.kind == "other" and tag.unit not in ("%", "A"))
        ):
            del ranked[name]
    if ranked:
        draft.signals["compressor"] = _choice(survey, ranked, "speed", clear=names.VAGUE)


def _flow(survey: Survey, draft: Draft) -> None:
    signals = draft.signals
    meters = _ranked(survey, draft, "mass_flow", {"mass flow": -1.5, "flow": 0})
    waters = _ranked(
        survey, draft, "condenser_water_flow", {"mass flow": 0, "volume flow": 0, "flow": 0}
    )
    has_meter = any(role in signals and signals[role].tag for role in FLOWS)
    if "flow" not in draft.chosen:
        has_water = any(role in signals and signals[role].tag for role in _WATER_FLOWS)
        has_water |= min(waters.values(), default=math.inf) < names.SILENT
        by_speed = "compressor" in signals and kind_of(signals["compressor"].unit) == "speed"
        if has_meter or (meters and "mass_flow" not in signals):
            draft.flow = "meter"
        else:
            draft.flow = "condenser" if has_water or (waters and not by_speed) else "displacement"
            draft.doubts["flow"] = "no meter of the refrigerant's flow was found"
    if draft.flow != "meter":
        for role in FLOWS:
            signals.pop(role, None)
    for role in (*FLOWS, *_WATER_FLOWS):
        if role in signals and (tag := signals[role].tag):
            _with_unit(
                signals[role], survey.tags[tag], "volume flow" if "volume" in role else "mass flow"
            )
    if draft.flow == "meter" and not has_meter:
        _meters(survey, draft, {} if "mass_flow" in signals else meters)
    elif draft.flow == "condenser":
        _water(survey, draft, waters)
    elif draft.flow == "displacement":
        _displacement(draft)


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
            draft.signals[role] = _choice(survey, ranked, "mass flow", clear=names.VAGUE)
    elif meters:
        # A unit alone does not tell the refrigerant's flow from the water's.
        is_named = names.kind_in(survey.tags[next(iter(meters))].label) in ("mass flow", "flow")
        clear = names.VAGUE if is_named else names.CLEAR
        draft.signals["mass_flow"] = _choice(survey, meters, "mass flow", clear=clear)
    else:
        draft.signals["mass_flow"] = Choice(state="open", doubt="no flow meter was found")


def _water(survey: Survey, draft: Draft, waters: dict[str, float]) -> None:
    given = [draft.signals.pop(role) for role in _WATER_FLOWS if role in draft.signals]
    choice = next((each for each in given if each.tag), None)
    if not choice and waters:
        choice = _choice(survey, waters, "volume flow", clear=names.CLEAR)
    choice = choice or Choice(state="open", doubt="no meter of the water's flow was found")
    by_mass = kind_of(choice.unit) == "mass flow"
    draft.signals[_WATER_FLOWS[0] if by_mass else _WATER_FLOWS[1]] = choice


def _displacement(draft: Draft) -> None:
    compressor = draft.signals.get("compressor")
    has_speed = compressor and compressor.tag and kind_of(compressor.unit) == "speed"
    if "displacement" not in draft.chosen:
        draft.speed = None
        draft.doubts["displacement"] = (
            "take the displacement from the compressor's plate; until then Kα has the right "
            "shape, but α A is not the real one"
        )
    if not has_speed:
        draft.speed = draft.speed or "2900 rpm"


def _timing(survey: Survey, draft: Draft) -> None:
    if survey.link is None:
        if "steady_rows" not in draft.chosen:
            columns = columns_of(survey, draft)
            columns.pop("time", None)
            draft.steady_rows = are_test_points(columns.values(), survey.times)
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
