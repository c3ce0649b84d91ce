"""The tags that may fill a role by their names alone, and their units by their size."""

import math

import numpy as np

from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.survey import Survey, Tag

# For a tag that states no unit: the first whose bound its usual value stays under.
_BY_SIZE = {
    "mass flow": {"kg/s": 3, "g/s": 100, "kg/h": math.inf},
    "volume flow": {"m^3/h": 5, "L/min": 200, "L/h": math.inf},
    "speed": {"Hz": 200, "rpm": math.inf},
    "power": {"kW": 200, "W": math.inf},
    "current": {"A": math.inf},
}


def candidates(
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


def first_of(survey: Survey, ranked: dict[str, float], kind: str, clear: float) -> Choice:
    """The first of `ranked`. It is sure if it costs no more than `clear`, and has no rival."""
    name, *others = ranked
    near = [other for other in others if ranked[other] < ranked[name] + 2.5]
    choice = with_unit(Choice(tag=name, others=near[:5]), survey.tags[name], kind)
    close = [other for other in others if ranked[other] < ranked[name] + 1]
    doubts = ["its name only hints at it"] * (ranked[name] > clear)
    doubts += [f"{' or '.join(close[:3])} would fit too"] * bool(close)
    choice.doubt = "; ".join(filter(None, [*doubts, choice.doubt]))
    choice.state = "guess" if choice.doubt else "sure"
    return choice


def with_unit(choice: Choice, tag: Tag, usual_kind: str) -> Choice:
    choice.unit = choice.unit or tag.unit
    if not choice.unit:
        known = np.abs(tag.values[np.isfinite(tag.values)])
        value = np.quantile(known, 0.9) if len(known) else 0.0
        bounds = _BY_SIZE.get(tag.kind or "", _BY_SIZE[usual_kind])
        choice.unit = next(unit for unit, bound in bounds.items() if value < bound)
        choice.doubt = f"in {choice.unit} only by its size"
    return choice
