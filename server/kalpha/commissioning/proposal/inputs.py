"""Choose a new map's inputs from a log: run it through the pipeline once, and ask its table."""

import re
import unicodedata
from contextlib import suppress

import numpy as np

from kalpha.commissioning.proposal.draft import Choice, Draft, Input
from kalpha.commissioning.proposal.file_text import rig_of
from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.config.schema import RigConfig
from kalpha.config.signals import DERIVED, OPTIONAL_ROLES, ROLES
from kalpha.errors import KalphaError
from kalpha.frames import Frames
from kalpha.learning.selection import selected
from kalpha.maps.inputs import Selection

# So many of a log's other columns are tried, since each costs a few fits.
_MOST_OTHERS = 30


def choose_inputs(survey: Survey, draft: Draft) -> None:
    """On top of the speed and the superheat, which the draft has."""
    others = _others(survey, draft)
    trial = draft.model_copy(update={"signals": draft.signals | others})
    with suppress(KalphaError):  # the check says what is missing
        rig = rig_of(survey, trial)
        key = rig.model_dump_json()
        if key not in survey.selections:  # the page proposes anew at each click
            survey.selections[key] = selected(rig, [_frames(survey, trial, rig)])
        _take(survey.selections[key], draft, others)


def _take(selection: Selection, draft: Draft, others: dict[str, Choice]) -> None:
    draft.inputs = [Input(**axis.model_dump(exclude={"monotonic"})) for axis in selection.inputs]
    draft.signals |= {a.signal: others[a.signal] for a in draft.inputs if a.signal in others}
    draft.gains = selection.in_words()


def _others(survey: Survey, draft: Draft) -> dict[str, Choice]:
    """The columns that have no role, each as a signal of the rig's own."""
    used = {survey.clock, *(choice.tag for choice in draft.signals.values())}
    # A second candidate for a role is the same thing once more, and no cause of its own.
    used |= {name for choice in draft.signals.values() if choice.doubt for name in choice.others}
    others: dict[str, Choice] = {}
    for tag in survey.tags.values():
        name = _name_for(tag)
        is_taken = name in (
            *draft.signals,
            *others,
            *ROLES,
            *OPTIONAL_ROLES,
            *DERIVED,
            "compressor",
        )
        varies = len(np.unique(tag.values[np.isfinite(tag.values)])) > 1
        if varies and not (tag.name in used or is_taken or tag.is_count):
            others[name] = Choice(tag=tag.name, unit=tag.unit)
    return dict(list(others.items())[:_MOST_OTHERS])


def _name_for(tag: Tag) -> str:
    plain = unicodedata.normalize("NFKD", tag.label).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", plain).strip("_").lower()[:40] or "signal"


def _frames(survey: Survey, draft: Draft, rig: RigConfig) -> Frames:
    columns = {name: survey.tags[draft.signals[name].tag or ""].series for name in rig.measured}
    clock, times = draft.signals.get("time"), rig.cycle * survey.series_rows
    if survey.series_times is not None and not rig.steady_rows:
        times = survey.series_times
    elif clock and clock.tag and not rig.steady_rows:
        signal = rig.signals["time"]
        times = signal.to_si(0.0)(signal.reading(survey.tags[clock.tag].series))
    return Frames(times.astype(np.float64), columns, np.zeros(len(times), bool))
