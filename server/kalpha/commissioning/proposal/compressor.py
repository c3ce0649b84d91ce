"""The compressor's speed, or else its power or load, and the range that the map has along it."""

from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.candidates import candidates, first_of
from kalpha.commissioning.proposal.draft import Choice, Draft, Input
from kalpha.commissioning.proposal.readings import Readings
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config import units
from kalpha.config.spellings import kind_of

# What each kind of tag costs. With the first, any speed is a candidate, whatever it is called.
_KINDS: dict[str | None, float] = {"speed": -1.3, "power": 0, "current": 1, "other": 1, None: 1}
_FURTHEST = names.VAGUE + 0.3


def choose_compressor(survey: Survey, draft: Draft) -> None:
    readings = Readings(survey, draft)
    if given := draft.signals.get("compressor"):
        is_plain = any(axis.signal == "compressor" and not axis.unit for axis in draft.inputs)
        if given.tag and not is_plain:
            readings.fill_in(given, survey.tags[given.tag], "speed")
        return
    limits = draft.answers.compressor
    ranked = {}
    for name, cost in candidates(survey, draft, "compressor", _KINDS).items():
        tag = survey.tags[name]
        if tag.is_switch or (tag.kind == "other" and tag.unit not in ("%", "A")):
            continue
        # The limits tell a speed by its value, so less of a name will do.
        is_within = readings.within_limits(tag)
        if is_within or (cost <= _FURTHEST and (not limits or tag.kind == "speed")):
            ranked[name] = cost + names.VAGUE * bool(limits and not is_within and not tag.unit)
    ranked = dict(sorted(ranked.items(), key=lambda item: item[1]))
    if named := {name: cost for name, cost in ranked.items() if cost < names.SILENT}:
        # With limits, only a name that says "compressor" and "speed" is beyond doubt.
        clear = names.CLEAR if limits else names.VAGUE
        draft.signals["compressor"] = first_of(survey, draft, named, "speed", clear=clear)
    elif limits:
        doubt = "no name says that it is the compressor's speed"
        draft.signals["compressor"] = Choice(state="open", doubt=doubt, others=list(ranked)[:20])


def answered_axis(draft: Draft) -> Input | None:
    """Over the compressor's limits, if its signal is in their unit or can be converted to it."""
    limits, choice = draft.answers.compressor, draft.signals.get("compressor")
    if not (limits and choice and choice.tag):
        return None
    if choice.unit != limits.unit:
        if not kind_of(choice.unit) == kind_of(limits.unit) == "speed":
            return None
        if units.differ(choice.unit, limits.unit):
            draft.doubts["limits"] = (
                f"the limits are in {limits.unit} and the signal is in {choice.unit}, so 1 Hz is "
                f"taken as 60 rpm. For a motor with four poles, give the limits in {choice.unit}"
            )
    return Input(signal="compressor", unit=limits.unit, range=(limits.min, limits.max))
