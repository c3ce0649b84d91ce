"""Count the run time: since the compressor's start or the last defrost, whichever is later."""

from typing import NamedTuple

from kalpha.arrays import Records, record
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import REASONS
from rgpdkf.jit import compiled

_STOPPED, _DEFROST = map(REASONS.index, (Reason.LOW_MASS_FLOW, Reason.DEFROST))
# In seconds. A shorter stop or reversal is a wrong reading. After a longer gap in the data, the
# run that went before is over.
_LEAST_STOP, _LONGEST_GAP = 5.0, 600.0

RUN = record("number", "seconds", "stopped_for", "last_time", "has_begun")


class Counting(NamedTuple):
    """How one rig's runs are told apart, and where their time goes."""

    has_flag: bool
    """Without one, a reversal of the cycle is taken for a defrost."""
    axis: int
    """The run time's place among the GP's inputs, or -1."""
    per_second: float
    """In that input's unit."""


@compiled
def count(counting: Counting, runs: Records, frames: Records) -> None:
    """Give each frame its run and run time. `runs` has one `RUN`.

    Before the first frame, as after a restart of the service, the run is taken to have gone on. To
    call a frosted evaporator clean would spoil the clean map, and the opposite does less harm.
    """
    run = runs[0]
    for index in range(len(frames)):
        now = frames[index]
        step, run.last_time = now.time - run.last_time, now.time
        is_broken = now.restart or not 0 < step <= _LONGEST_GAP
        is_over = is_broken and run.has_begun > 0
        if is_broken:
            step = 0.0
        run.has_begun = 1.0
        if now.pause == _STOPPED or (now.reversed and not counting.has_flag):
            run.stopped_for += step
        elif not now.pause:
            run.stopped_for = 0.0
        if is_over or now.pause == _DEFROST or (now.pause and run.stopped_for >= _LEAST_STOP):
            if run.seconds > 0:
                run.number += 1
            run.seconds = 0.0
        else:
            run.seconds += step
        now.run, now.run_time = run.number, run.seconds
        if counting.axis >= 0:
            now.point[counting.axis] = counting.per_second * run.seconds
