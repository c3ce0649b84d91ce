"""One rig's frames out of several devices' own. No I/O or clock is here.

The fastest device with a needed signal leads: each of its frames gives one of the rig. To that
come the values that each other device had at that moment, or NaN where those are too old.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from kalpha.frames import Frame

# Values are kept for this many seconds, for a leader whose frames come late or in batches.
_HISTORY = 60.0
# A device's pace is the median of its last few steps.
_STEPS = 9
# To take the lead, its step must be under this share of the leader's: a change restarts the filter.
_CLEARLY_FASTER = 0.7


class _Held(NamedTuple):
    moment: float
    values: Mapping[str, float]


@dataclass
class Member:
    signals: Sequence[str]
    max_age: float
    needed: bool
    history: deque[_Held] = field(default_factory=deque)
    times: deque[float] = field(default_factory=lambda: deque(maxlen=_STEPS + 1))
    """Of its last frames, by its own clock."""
    heard: float = -math.inf
    """When the last of them arrived."""
    since: float = math.inf
    """The moment of its first values. It is not to blame for a backlog from before."""
    is_too_old: bool = False
    """Whether the rig's last frame had to do without its values."""

    @property
    def step(self) -> float:
        steps = [later - earlier for earlier, later in pairwise(self.times) if later > earlier]
        return median(steps) if steps else math.inf

    def values_at(self, moment: float) -> Mapping[str, float]:
        place = bisect_right(self.history, moment, key=lambda held: held.moment)
        lacks = not place or moment - self.history[place - 1].moment > self.max_age
        self.is_too_old = lacks and moment >= self.since
        if lacks:
            return dict.fromkeys(self.signals, math.nan)
        return self.history[place - 1].values

    def hold(self, moment: float, values: Mapping[str, float]) -> None:
        if self.history:
            moment = max(moment, self.history[-1].moment)
        self.since = min(self.since, moment)
        self.history.append(_Held(moment, values))
        while moment - self.history[0].moment > _HISTORY + self.max_age:
            self.history.popleft()

    def moments(self, frames: Sequence[Frame], last: float) -> list[float]:
        """When each was measured, by our clock, given that of the last."""
        end, pace = frames[-1].time, 1.0
        if self.history and self.times and end > self.times[-1]:
            # A simulation's time runs faster than ours.
            waited = max(last - self.history[-1].moment, 0.0)
            pace = min(waited / (end - self.times[-1]), 1.0)
        moments = [last]
        for later, earlier in pairwise(reversed(frames)):
            is_joined = not later.restart and later.time >= earlier.time
            step = pace * (later.time - earlier.time) if is_joined else math.inf
            moments.append(moments[-1] - step)
        return moments[::-1]


class Merge:
    def __init__(self, members: Mapping[str, Member]) -> None:
        self.members = members
        self.leader = next(name for name, member in members.items() if member.needed)
        self._last_leader: str | None = None

    def add(self, device: str, frames: Sequence[Frame], now: float, age: float) -> list[Frame]:
        """The rig's frames that these give. The last of them was measured `age` before `now`."""
        if len(self.members) == 1 or not frames:
            return list(frames)
        member = self.members[device]
        moments = member.moments(frames, now - age)
        for moment, frame in zip(moments, frames, strict=True):
            if math.isfinite(moment):
                member.hold(moment, frame.values)
        member.times.extend(frame.time for frame in frames)
        member.heard = now
        if device != self.leader and not self._takes_the_lead(member, now):
            return []
        self.leader, member.is_too_old = device, False
        merged = [self._joined(member, *pair) for pair in zip(frames, moments, strict=True)]
        if self._last_leader not in (None, device):  # rig time is now by another clock
            merged[0] = merged[0]._replace(restart=True)
        self._last_leader = device
        return merged

    def _takes_the_lead(self, member: Member, now: float) -> bool:
        leader = self.members[self.leader]
        is_silent = now - leader.heard > leader.max_age
        return member.needed and (is_silent or member.step < _CLEARLY_FASTER * leader.step)

    def _joined(self, leader: Member, frame: Frame, moment: float) -> Frame:
        values = dict(frame.values)
        for member in self.members.values():
            if member is not leader:
                values.update(member.values_at(moment))
        return frame._replace(values=values)
