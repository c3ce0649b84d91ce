"""The tags that may fill a role by their names alone."""

import numpy as np

from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.readings import Readings
from kalpha.commissioning.proposal.survey import Survey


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


def first_of(
    survey: Survey, draft: Draft, ranked: dict[str, float], kind: str, clear: float
) -> Choice:
    """The first of `ranked`. It is sure if it costs no more than `clear`, and has no rival."""
    name, *others = ranked
    near = [other for other in others if ranked[other] < ranked[name] + 2.5]
    choice = Choice(tag=name, others=near[:5])
    Readings(survey, draft).fill_in(choice, survey.tags[name], kind)
    close = [other for other in others if ranked[other] < ranked[name] + 1]
    doubts = ["its name only hints at it"] if ranked[name] > clear else []
    if close:
        doubts.append(f"{' or '.join(close[:3])} would fit too")
    choice.doubt = "; ".join(filter(None, [*doubts, choice.doubt]))
    choice.state = "guess" if choice.doubt else "sure"
    return choice
