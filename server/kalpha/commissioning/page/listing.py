"""A survey's tags as a page lists them."""

import math

import numpy as np
from pydantic import BaseModel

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


def listed(survey: Survey) -> list[Listed]:
    return [
        Listed(
            name=tag.name,
            unit=tag.unit or tag.stated_unit,
            kind=tag.kind,
            description=tag.description,
            value=typical(tag),
            plot=[
                float(f"{value:.6g}") if math.isfinite(value) else None
                for value in tag.values[:: len(tag.values) // _PLOTTED + 1]
            ],
            rises=tag.rate > 0,
        )
        for tag in survey.tags.values()
    ]


def typical(tag: Tag) -> float | None:
    known = tag.values[np.isfinite(tag.values)]
    return float(np.median(known)) if len(known) else None
