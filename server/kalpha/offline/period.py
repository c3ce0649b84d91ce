"""The period of a recording or a log that is learned from, less the times that are left out."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.errors import KalphaError
from kalpha.recording.segments import moment_of


class Period(NamedTuple):
    """In whole microseconds: since 1970, or by a log's own time. Each range has both its ends."""

    start: float = -math.inf
    end: float = math.inf
    left_out: tuple[tuple[float, float], ...] = ()

    @property
    def has_holes(self) -> bool:
        """Whether frames are missing that the live rig saw before the last one."""
        return self.start > -math.inf or bool(self.left_out)

    def keeps(self, moments: NDArray[np.float64]) -> NDArray[np.bool_]:
        kept = (moments >= self.start) & (moments <= self.end)
        for start, end in self.left_out:
            kept &= (moments < start) | (moments > end)
        return kept


EVERYTHING = Period()


def of_flags(since: str | None, until: str | None, left_out: list[str]) -> Period:
    start = _moment("--since", since) if since else -math.inf
    end = _moment("--until", until) if until else math.inf
    if start >= end:
        raise KalphaError(f"--since {since} is not before --until {until}.")
    return Period(start, end, tuple(map(_range, left_out)))


def _range(text: str) -> tuple[float, float]:
    if text.count("/") != 1:
        raise KalphaError(
            f"--leave-out {text!r} is not a range. Write its start and its end with a slash "
            "between, like 2026-01-31T14:00Z/2026-01-31T15:00Z or 3600/7200."
        )
    start, end = (_moment("--leave-out", part.strip()) for part in text.split("/"))
    if start >= end:
        raise KalphaError(f"--leave-out {text!r} does not end after it starts.")
    return start, end


def _moment(flag: str, text: str) -> float:
    with suppress(ValueError):
        time = datetime.fromisoformat(text)
        return moment_of(time if time.tzinfo else time.replace(tzinfo=UTC))
    if re.fullmatch(r"-?\d{1,12}(\.\d*)?", text):
        return round(float(text) * 1e6)
    raise KalphaError(
        f"{flag} {text!r} is not a time. Write it like 2026-01-31T14:05:00Z, or in seconds."
    )
