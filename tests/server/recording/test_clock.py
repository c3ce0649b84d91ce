import time

import numpy as np
import pytest

from kalpha.recording.clock import Clock

HOUR = 3600 * 10**9


@pytest.fixture
def machine(monkeypatch):
    """Its two clocks, in ns."""
    clocks = {"wall": 1_800_000_000 * 10**9, "steady": 0}
    monkeypatch.setattr(time, "time_ns", lambda: clocks["wall"])
    monkeypatch.setattr(time, "monotonic_ns", lambda: clocks["steady"])
    return clocks


def moments(clock, machine, count, step=10**7):
    found = []
    for _ in range(count):
        machine["wall"] += step
        machine["steady"] += step
        found.append(clock.now())
    return found


def test_frames_keep_their_spacing_after_the_clock_is_set_back(machine):
    clock = Clock()
    before = moments(clock, machine, 3)
    assert before[-1] == machine["wall"] // 1000
    machine["wall"] -= HOUR
    assert set(np.diff(before[-1:] + moments(clock, machine, 100))) == {9000}
    assert clock.lead == pytest.approx(3599.9)
    assert moments(clock, machine, 11, step=HOUR)[-1] == machine["wall"] // 1000


def test_it_follows_a_step_forwards_and_never_repeats_itself(machine):
    clock = Clock()
    machine["wall"] += HOUR
    assert [clock.now() - machine["wall"] // 1000 for _ in range(3)] == [0, 1, 2]


def test_it_goes_on_after_a_recording_unless_that_is_far_in_the_future(machine):
    now = machine["wall"] // 1000
    assert Clock.after(now + HOUR // 1000).now() == now + HOUR // 1000 + 1
    assert Clock.after(now + 1000 * HOUR // 1000).now() == now
