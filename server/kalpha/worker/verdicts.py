"""The live map's verdict, which is worked out on a thread, and when the next is due."""

import time
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.maps import frost
from kalpha.maps.learned import Learned, Systematic
from kalpha.maps.verdict import Verdict

# The verdict is renewed this often, or less often if it takes over this share of a core.
_VERDICT_INTERVAL, _VERDICT_LOAD = 1.0, 0.03


class Judged(NamedTuple):
    verdict: Verdict
    systematic: Systematic | None
    poor_defrost: str | None
    due: float
    """When the next is, by the steady clock."""


def judge(learned: Learned, rig: RigConfig) -> Judged:
    began, used = time.monotonic(), time.thread_time()
    verdict = learned.verdict(rig.gp)
    poor_defrost = frost.poor_defrost(learned.runs(rig.gp), rig.alarms.drift)
    pause = max(_VERDICT_INTERVAL, (time.thread_time() - used) / _VERDICT_LOAD)
    return Judged(verdict, learned.systematic, poor_defrost, began + pause)
