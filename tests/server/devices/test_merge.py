"""Several devices' frames become one rig's."""

import math
from time import gmtime, localtime

import pytest

from kalpha.devices.group import Arrival
from kalpha.devices.lag import Lag
from kalpha.devices.merge import Member, Merge
from kalpha.frames import Frame


def merge_of(**needed):
    """Each device has one signal of its own name, whose value is the time of its measurement."""
    return Merge({name: Member([name], 2.0, is_needed) for name, is_needed in needed.items()})


def send(merge, device, *times, now=None, age=0.0, clock=0.0):
    frames = [Frame(time + clock, {device: time}) for time in times]
    return merge.add(device, frames, times[-1] if now is None else now, age)


def column(frames, name):
    return [None if math.isnan(frame.values[name]) else frame.values[name] for frame in frames]


def test_a_value_is_held_up_to_its_max_age():
    merge = merge_of(fast=True, slow=True)
    frames = send(merge, "fast", 0.0)
    assert send(merge, "slow", 0.5, clock=1e9) == []
    for time in (1.0, 2.0, 2.5, 2.6):
        frames += send(merge, "fast", time)
    assert column(frames, "slow") == [None, 0.5, 0.5, 0.5, None]
    assert [frame.time for frame in frames] == [0.0, 1.0, 2.0, 2.5, 2.6]
    assert merge.members["slow"].is_too_old


def test_the_fastest_needed_device_takes_the_lead_once_and_an_optional_one_never():
    merge, frames = merge_of(slow=True, fast=True, power=False), []
    for tick in range(1000):
        for device, every in {"slow": 100, "fast": 10, "power": 1}.items():
            if tick % every == 0:
                frames += send(merge, device, tick / 100, clock=1000 * every)
    assert merge.leader == "fast"
    assert [frame.restart for frame in frames] == [False, True] + [False] * 98


def test_devices_of_a_like_pace_do_not_take_turns():
    merge = merge_of(one=True, other=True)
    for tick in range(50):
        assert send(merge, "one", tick + 0.1 * (tick % 3))
        assert not send(merge, "other", tick + 0.5 - 0.1 * (tick % 2))


def test_when_the_leader_falls_silent_frames_go_on_without_its_values_until_it_is_back():
    merge, frames = merge_of(fast=True, slow=True), []
    for tick in range(100):
        if not 30 <= tick < 80:
            frames += send(merge, "fast", tick / 10)
        if tick % 10 == 5:
            frames += send(merge, "slow", tick / 10)
    assert [frame.time for frame in frames if math.isnan(frame.values["fast"])] == [5.5, 6.5, 7.5]
    assert [frame.time for frame in frames if frame.restart] == [5.5, 8.0]


def test_a_batch_is_joined_with_the_values_of_its_own_time():
    merge = merge_of(script=True, meter=False)
    for second in range(10):
        send(merge, "meter", second + 0.25)
    frames = send(merge, "script", 1.0, 2.0, 3.0, now=10.0, age=7.0, clock=-500)
    frames += send(merge, "script", 4.0, 9.0, 10.0, clock=-500)
    assert column(frames, "meter") == [0.25, 1.25, 2.25, 3.25, 8.25, 9.25]


@pytest.mark.parametrize("age", [3600.0, math.inf])
def test_a_backlog_is_never_joined_with_present_values(age):
    merge = merge_of(log=True, meter=True)
    send(merge, "log", 0.0, now=99.0, age=age)
    send(merge, "meter", 100.0)
    assert column(send(merge, "log", 1.0, 2.0, now=100.0, age=age), "meter") == [None, None]
    assert not merge.members["meter"].is_too_old, "which would blame the meter"
    merge = merge_of(meter=True, log=False)
    send(merge, "log", 1.0, 2.0, now=100.0, age=age)
    assert column(send(merge, "meter", 100.0), "log") == [None]


def test_a_simulation_that_runs_ahead_of_the_clock_keeps_its_order():
    merge = merge_of(fast=True, slow=False)
    send(merge, "fast", 0.0, now=0.0)
    send(merge, "slow", 0.0, now=0.0)
    send(merge, "slow", 25.0, now=0.25)
    assert column(send(merge, "fast", 20.0, 30.0, 40.0, now=0.4), "slow") == [0.0, 25.0, 25.0]


def test_a_clock_that_is_off_or_slow_is_no_lag_and_an_outage_is():
    lag = Lag()
    assert max(lag.of(0.99 * second - 7200, second) for second in range(1000)) < 1e-6
    assert lag.of(0.99 * 1000 - 7200, 1600) == pytest.approx(600, abs=0.5)


def test_a_backlog_is_dated_by_its_own_rows():
    now, written = 1.8e9, 1.8e9 - 3600
    dated = Arrival([Frame(written, {})], age=math.inf).time_of_day(now)
    assert localtime(dated)[:6] == gmtime(written)[:6]
    assert Arrival([Frame(12.0, {})], age=math.inf).time_of_day(now) == now
    assert Arrival([Frame(12.0, {})], age=60).time_of_day(now) == now - 60
