"""Sort a campaign's tables: by the device that wrote them, and each device's by time."""

import re
from collections.abc import Sequence
from itertools import pairwise

from kalpha.logs.dates import DAY
from kalpha.logs.parts import Part

Device = list[Part]
"""Tables with much the same columns."""

_SUMMARY = re.compile(r"summary|overview|mean|average|zusammenfassung|übersicht|mittelwert", re.I)
# A row for each run is this many times further from the next than a run's own rows are.
_SUMMARY_STEPS = 20
# Read the wrong way round, successive days lie a month apart. A fifth of that leaves room for gaps.
_CLOSER = 5


def settle_dates(parts: Sequence[Part]) -> None:
    """A day's file with 01/02/2026 does not say which is the month. The others may."""
    doubtful = [part for part in parts if part.request.to_month_first and part.is_dated]
    dated = [part for part in parts if part.is_dated]
    if not doubtful or len(dated) == 1:
        return
    day_first = [part.start for part in dated]
    month_first = [part.start + part.request.to_month_first for part in dated]
    spans = {"day": max(day_first) - min(day_first), "month": max(month_first) - min(month_first)}
    shown = {part.request.shown_first for part in dated} - {None}
    first, cause = min(spans, key=spans.__getitem__), "only then the tables lie close together"
    if len(doubtful) == len(dated) and len({part.request.to_month_first for part in dated}) == 1:
        return  # all are of one day
    if _CLOSER * spans[first] > max(spans.values()):
        if len(shown) != 1:
            raise doubtful[0].request.error(
                "its date may have the day or the month first, and the other tables do not tell. "
                "Say which with --date-order dmy or mdy."
            )
        first, cause = str(shown.pop()), "the other tables have"
    for part in doubtful:
        notes = part.request.notes
        notes[:] = [note for note in notes if "may have the day or the month first" not in note]
        notes.append(f"A date in doubt has the {first} first, since {cause}; or give --date-order.")
        part.shift = part.request.to_month_first if first == "month" else 0.0
    for part in doubtful:
        _warn_if_astray(part, [other.start for other in dated if other is not part])


def _warn_if_astray(part: Part, starts: list[float]) -> None:
    """A table from another computer may have its date the other way round than the rest."""
    otherwise = part.start - part.shift + (0.0 if part.shift else part.request.to_month_first)
    apart, or_else = (min(abs(own - start) for start in starts) for own in (part.start, otherwise))
    if apart > _CLOSER * max(or_else, DAY):
        part.request.notes.append(
            "Warning: with its day and month the other way round, a table would lie much closer "
            "to the others. If that is its date, write it like 2026-01-31."
        )


def devices_of(parts: Sequence[Part]) -> list[Device]:
    """The one with the most rows first. Tables that are left out say so in their notes."""
    devices: list[Device] = []
    digests: set[tuple[bytes, float]] = set()
    longest = max(parts, key=lambda part: (bool(part.read), part.rows))
    for part in parts:
        if not part.read and any(other.read for other in parts):
            part.request.notes.append("Left out a table that has none of the signals.")
        elif (part.digest, part.shift) in digests:
            part.request.notes.append("Left out a table that repeats another.")
        elif _is_summary(part, longest, len(parts)):
            part.request.notes.append("Left out a table that sums up the others.")
        else:
            digests.add((part.digest, part.shift))
            _device_for(part, devices).append(part)
    return sorted(map(_in_order, devices), key=lambda device: -sum(part.rows for part in device))


def is_on_one_clock(device: Device) -> bool:
    """Whether its times say where each table belongs. They do not if each begins at 0."""
    if all(part.is_dated for part in device):
        return True
    by_start = sorted(device, key=lambda part: part.start)
    return all(part.is_timed for part in device) and all(
        later.start > (earlier.start + earlier.end) / 2 for earlier, later in pairwise(by_start)
    )


def _in_order(device: Device) -> Device:
    if is_on_one_clock(device):
        return sorted(device, key=lambda part: part.start)
    return sorted(device, key=lambda part: (not part.is_dated, part.is_dated and part.start))


def _device_for(part: Part, devices: list[Device]) -> Device:
    same = (d for d in devices if d[0].headings == part.headings or d[0].read == part.read)
    device = next(same, None) or next((d for d in devices if _are_alike(part, d[0])), None)
    if device is None:
        devices.append(device := [])
    return device


def _are_alike(first: Part, second: Part) -> bool:
    """A sensor may be added between two runs. What was logged at once comes from two devices."""
    if first.is_dated and second.is_dated and first.overlaps(second):
        return False
    shared = len(first.headings & second.headings)
    return 2 * shared > min(len(first.headings), len(second.headings))


def _is_summary(part: Part, longest: Part, tables: int) -> bool:
    if 2 * part.rows > longest.rows:
        return False
    name, others = (each.request.sheet or each.request.path.stem for each in (part, longest))
    if (_SUMMARY.search(name) and not _SUMMARY.search(others)) or (
        longest.is_timed and not part.is_timed
    ):
        return True
    has_a_row_for_each = part.rows <= tables and part.step > _SUMMARY_STEPS * longest.step
    return has_a_row_for_each and bool(part.headings & longest.headings)
