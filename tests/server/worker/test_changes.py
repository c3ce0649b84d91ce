"""A state that lasts is logged once."""

import logging

import pytest

from kalpha.devices.status import describe
from kalpha.evaporator.pauses import Reason
from kalpha.worker.changes import ChangeLog
from kalpha.worker.status import Frames, Pause, WorkerStatus
from tests.support.rigs import DEMO, rig_of


@pytest.fixture
def logged(caplog):
    """The lines for a status each second."""

    def run(*changes):
        log, connection = (
            ChangeLog(logging.getLogger("test"), "lab"),
            describe(rig_of(DEMO), "opcua"),
        )
        with caplog.at_level(logging.INFO):
            for now, change in enumerate(changes):
                fields = {"link": "connected", "connection": connection} | change
                log.note(WorkerStatus.model_construct(**fields), now)
        return [line for line in caplog.messages if "connected to" not in line]

    return run


def test_retries_that_go_round_the_same_failures(logged):
    assert len(logged(*[{"link": "disconnected"}, {"link": "stale"}] * 10)) == 2


def test_a_pause_only_once_it_has_settled(logged):
    paused = {"pause": Pause(reason=Reason.NO_SUPERHEAT, detail="it is wet")}
    assert logged(*[paused, paused, {}] * 5, *[paused] * 9) == ["lab: not learning: it is wet"]


def test_losses_once_a_minute(logged):
    lines = logged(*({"frames": Frames(lost_by_cause={"link": n})} for n in range(100)))
    assert lines == ["lab: frames lost: 1 by link", "lab: frames lost: 61 by link"]
