"""A survey's tags as a page lists them."""

import math

import numpy as np
from pydantic import BaseModel

from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.survey import Survey, Tag

_PLOTTED = 60


class Listed(BaseModel):
    name: str
    unit: str
    kind: str | None
    description: str
    value: float | None
    plot: list[float | None]
    rises: bool
    is_whole: bool


def listed(survey: Survey) -> list[Listed]:
    """Set points, constants, timers, counters and valves come last, and as of no kind. Of the
    rest, those that were seen to move come first."""
    measured = {
        name: names.is_measurement(tag.label) and not tag.rate for name, tag in survey.tags.items()
    }
    return [
        Listed(
            name=tag.name,
            unit=tag.unit or tag.stated_unit,
            kind=tag.kind if measured[tag.name] else None,
            description=tag.description,
            value=typical(tag),
            plot=[
                float(f"{value:.6g}") if math.isfinite(value) else None
                for value in tag.values[:: len(tag.values) // _PLOTTED + 1]
            ],
            rises=tag.rate > 0,
            is_whole=tag.is_whole and not tag.is_switch,
        )
        for tag in sorted(
            survey.tags.values(), key=lambda t: (not measured[t.name], not t.has_moved)
        )
    ]


def typical(tag: Tag) -> float | None:
    known = tag.values[np.isfinite(tag.values)]
    return float(np.median(known)) if len(known) else None
