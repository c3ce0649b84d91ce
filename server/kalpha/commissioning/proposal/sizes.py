"""Choose α A so that Kα is near 1, and a grid that covers where the rig runs."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from kalpha.commissioning.proposal.compressor import answered_axis
from kalpha.commissioning.proposal.draft import RESTS_ON, Choice, Draft, Input, Setting
from kalpha.commissioning.proposal.file_text import columns_of, rig_of
from kalpha.commissioning.proposal.inputs import choose_inputs
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.evaporator.conditions import Conditions, FrameReader
from kalpha.maps.learned import Array
from kalpha.observations.grid import outwards

# With these, no frame is refused for its size.
_WIDE = {
    "area": "10000 m^2",
    "alpha": "1000 W/m^2/K",
    "min_superheat": "0.3 K",
    "min_mass_flow": "1 mg/s",
    "inputs": Draft().inputs,
}
_SETTINGS: tuple[Setting, ...] = "sizes", "inputs"
_ROWS = 700
# Of a time series, this share at either end of a range is left to starts and spikes.
_TAILS = 0.01
# An input that spreads over less than this share of its size gives a map nothing to follow.
_LEAST_SPREAD = 0.12
# The superheat's range is at least this wide, since a valve overshoots.
_LEAST_KELVIN = 3.0
# A live rig shows one point, and learning pauses outside the grid. So that reaches these at least.
_USUAL_TOP_SPEED, _USUAL_TOP_SUPERHEAT = {"Hz": 90, "rpm": 5400, "%": 100}, 12.0
# At one speed, the greatest flow is seldom this many times the least.
_FIXED_SPEED_SPREAD = 2.0


def size(survey: Survey, draft: Draft) -> None:
    states: list[Conditions] = []
    for trial in _trials(survey, draft):
        with suppress(KalphaError):  # the check says what is missing
            rig = rig_of(survey, trial)
            states += _running(rig, columns_of(survey, trial))
    unchosen: list[Setting] = [each for each in _SETTINGS if each not in draft.chosen]
    if not states:
        if "inputs" not in draft.chosen:
            draft.inputs = [*filter(None, [answered_axis(draft)]), *Draft().inputs]
        draft.doubts |= dict.fromkeys(unchosen, "the values show no running rig to choose these by")
        return
    if "sizes" not in draft.chosen:
        _sizes(draft, rig, states)
    if "inputs" not in draft.chosen:
        _inputs(draft, rig, states, is_live=survey.link is not None or draft.follow)
        if survey.link is None and not draft.open:
            choose_inputs(survey, draft)
    if draft.open:
        doubt = (
            f"{RESTS_ON}{' and '.join(draft.open)}, and is for all candidates. Once you have "
            "chosen, `kalpha setup` fits it to your choice"
        )
        draft.doubts |= dict.fromkeys(unchosen, doubt)


def _trials(survey: Survey, draft: Draft) -> Iterator[Draft]:
    """The likeliest rig, and one for each other candidate of an open signal."""
    likeliest = draft.filled().model_copy(update=_WIDE | {"chosen": set()})
    yield likeliest
    for role in draft.open:
        for name in draft.signals[role].others if draft.signals[role].tag else ():
            other = Choice(tag=name, unit=survey.tags[name].unit or draft.signals[role].unit)
            other.scale = draft.signals[role].scale if survey.tags[name].is_whole else 1.0
            yield likeliest.model_copy(update={"signals": likeliest.signals | {role: other}})


def _running(rig: RigConfig, columns: dict[str, Array]) -> list[Conditions]:
    reader, rows = FrameReader(rig), np.column_stack([columns[name] for name in rig.measured])
    read = (
        reader.read(dict(zip(rig.measured, row, strict=True)))
        for row in rows[:: 1 if rig.steady_rows else len(rows) // _ROWS + 1].tolist()
    )
    states = [state for state in read if isinstance(state, Conditions)]
    flows = [state.mass_flow for state in states]
    least = 0.15 * np.quantile(flows, 0.95) if states and not rig.steady_rows else 0.0
    return [state for state in states if state.mass_flow > least]


def _sizes(draft: Draft, rig: RigConfig, states: list[Conditions]) -> None:
    nominal = rig.evaporator.area * rig.evaporator.alpha
    conductance = nominal * float(np.median([state.balance for state in states]))
    alpha = 100 if conductance < 2000 else 1000
    draft.area, draft.alpha = f"{_rounded(conductance / alpha, 2):g} m^2", f"{alpha} W/m^2/K"
    flows = [state.mass_flow for state in states]
    flow = min(flows) if rig.steady_rows else float(np.median(flows))
    draft.min_mass_flow = f"{_rounded(100 * flow, 1):g} g/s"  # a tenth of it
    low = np.quantile([state.superheat for state in states], 0 if rig.steady_rows else 0.05)
    draft.min_superheat = "0.3 K" if low < 2 else "1 K"


def _inputs(draft: Draft, rig: RigConfig, states: list[Conditions], is_live: bool) -> None:
    def values(signal: str, unit: str) -> Array:
        axis = rig.gp.inputs[0].replace(signal=signal, unit=unit)
        convert = rig.to_axis(axis)
        return np.array([convert(state.value(signal)[0]) for state in states])

    draft.inputs, draft.gains = [], []
    ends = (0, 1) if rig.steady_rows else (_TAILS, 1 - _TAILS)
    compressor = rig.signals.get("compressor")
    if axis := answered_axis(draft):
        draft.inputs.append(axis)
    elif compressor:
        low, high = np.nanquantile(values("compressor", compressor.unit), ends)
        if is_live:
            low, high = 0.5 * low, max(1.5 * high, _USUAL_TOP_SPEED.get(compressor.unit, 0))
        if high - low > _LEAST_SPREAD * abs(high):
            speed = Input(signal="compressor", unit=compressor.unit, range=outwards(low, high))
            draft.inputs.append(speed)
    low, high = np.quantile(values("superheat", "K"), ends)
    if is_live:
        low, high = 0.3 * low, max(1.7 * high, _USUAL_TOP_SUPERHEAT)
        guessed = "that of the superheat lies" if axis else "they lie"
        draft.doubts["inputs"] = (
            f"{guessed} around the values so far. Cover all that the rig will do"
        )
    spare = max(_LEAST_KELVIN - (high - low), 0) / 2
    superheats = outwards(max(low - spare, 0), high + spare)
    draft.inputs.append(Input(signal="superheat", unit="K", range=superheats))
    flows = [state.mass_flow for state in states]
    if not compressor and not is_live and max(flows) > _FIXED_SPEED_SPREAD * min(flows):
        draft.doubts["inputs"] = "the flow varies much. If the speed does, add it as compressor"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
