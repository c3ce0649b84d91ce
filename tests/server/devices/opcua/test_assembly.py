"""Frame assembly, on notifications made from a known sequence of PLC cycles."""

import math
import random
from itertools import pairwise

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from kalpha.devices.opcua import values
from kalpha.devices.opcua.assembly import Assembler
from kalpha.devices.opcua.stamping import Notification
from kalpha.devices.timeline import Loss, Timeline

NAMES, COUNTER, EPOCH = ("a", "b", "c"), 3, 1.8e9
seeds = st.randoms(use_true_random=True)


def plc(rng, cycles=80, spread=0.003, counted=True):
    """Each cycle's values, and the notifications of what changed, in order of time."""
    chances = [1 if not counted else rng.choice([0, 0.1, 1]), rng.random(), rng.choice([0, 0.9])]
    row, rows, notifications = [0.0] * 3, [], []
    for cycle in range(1, cycles + 1):
        changed = [item for item, chance in enumerate(chances) if rng.random() < chance]
        row = [float(cycle) if item in changed else value for item, value in enumerate(row)]
        rows.append(dict(zip(NAMES, row, strict=True)))
        again = [item for item in range(3) if item not in changed and rng.random() < 0.05]
        for item in changed + again + [COUNTER] * counted:
            time = EPOCH + cycle / 100 + rng.uniform(0, spread)
            notifications.append(Notification(item, [*row, float(cycle)][item], time, time))
    return rows, sorted(notifications, key=lambda notification: notification.source_time)


def subscribed(counted=True, **granted):
    timeline = Timeline(0.01)
    assembler = Assembler(NAMES, timeline, counted=counted, **granted)
    assembler.add([Notification(item, 0.0, 1e9, EPOCH) for item in range(3 + counted)], 0.0)
    return assembler, timeline


def batches(rng, items, longest=30):
    while items:
        size = rng.randint(1, longest)
        yield items[:size]
        items = items[size:]


def by_item(batch):
    return sorted(batch, key=lambda notification: notification.item)


def publish(assembler, published):
    frames = []
    for batch in published:
        times = [n.server_time for n in batch if n.server_time]
        assembler.add(batch, max(times, default=EPOCH) - EPOCH)
        frames += assembler.release(max(times, default=None))
    return frames + assembler.flush()


@given(seeds, st.booleans())
def test_any_order_and_batching_gives_the_plcs_own_cycles(rng, counted):
    rows, notifications = plc(rng, counted=counted)
    reference = publish(subscribed(counted)[0], [notifications])
    assert [frame.values for frame in reference] == rows

    (assembler, timeline), frames = subscribed(counted), []
    for published in batches(rng, notifications, longest=rng.choice([1, 5, 50, 500])):
        end = published[-1].server_time
        rng.shuffle(published)
        for message in batches(rng, published):
            assembler.add(message, end - EPOCH)
        frames += assembler.release(end)
    assert frames + assembler.flush() == reference
    assert (timeline.lost.total(), assembler.mixed) == (0, 0)


@given(seeds, st.integers(1, 8), st.booleans())
def test_a_queue_that_overflows_gives_only_whole_frames_and_an_exact_count(rng, size, flagged):
    rows, notifications = plc(rng, spread=0)
    cycles = [
        [n for n in notifications if round((n.source_time - EPOCH) * 100) == c + 1]
        for c in range(80)
    ]
    published = []
    for group in batches(rng, cycles, longest=15):
        batch = []
        for item in range(4):
            queue = [n for cycle in group for n in cycle if n.item == item]
            if len(queue) > size:
                queue = [
                    queue[-size]._replace(overflow=flagged and size > 1),
                    *queue[len(queue) - size + 1 :],
                ]
            batch += queue
        published.append(batch)
    assembler, timeline = subscribed(queue_size=size)
    frames = publish(assembler, published)
    first = round(frames[0].time * 100)
    assert [f.values for f in frames] == [rows[round(f.time * 100) - 1] for f in frames]
    assert timeline.lost.total() == timeline.lost[Loss.OVERFLOW] == 81 - first - len(frames)


@given(seeds)
def test_without_timestamps_no_frame_is_guessed(rng):
    rows, notifications = plc(rng, spread=0)
    cycles = [
        [n for n in notifications if round((n.source_time - EPOCH) * 100) == c + 1]
        for c in range(80)
    ]
    published = [
        by_item([n._replace(source_time=None, server_time=None) for cycle in group for n in cycle])
        for group in batches(rng, cycles, longest=4)
    ]
    assembler, timeline = subscribed()
    frames = publish(assembler, published)
    first = round(frames[0].time * 100)
    assert [f.values for f in frames] == [rows[round(f.time * 100) - 1] for f in frames]
    assert len(frames) >= len(published)
    assert timeline.lost.total() == 81 - first - len(frames)


@given(seeds, st.sampled_from([-3600, -0.5, -0.05, 0.3, 3600]), st.booleans(), st.integers(25, 60))
def test_a_jump_of_the_clock_mixes_no_frame_and_hides_no_loss(rng, jump, both_clocks, at):
    rows, notifications = plc(rng, spread=0)

    def shifted(n):
        if n.source_time < EPOCH + at / 100 - 0.005:
            return n
        return n._replace(
            source_time=n.source_time + jump, server_time=n.server_time + jump * both_clocks
        )

    assembler, timeline = subscribed()
    frames = []
    for batch in batches(rng, notifications):
        assembler.add(by_item(map(shifted, batch)), batch[-1].server_time - EPOCH)
        frames += assembler.release(shifted(batch[-1]).server_time)
    frames += assembler.flush()
    assert not timeline.resets
    assert all(a.time < b.time for a, b in pairwise(frames))
    wrong = [
        f
        for f in frames
        if f.values
        != rows[round(f.time * 100) + timeline.counter - 1 - round(frames[-1].time * 100)]
    ]
    assert len(wrong) <= assembler.mixed


def test_a_tag_on_a_clock_of_its_own_still_joins_its_cycle():
    rows, notifications = plc(random.Random(1), spread=0)
    skewed = [n._replace(source_time=n.source_time + 7200 * (n.item == 1)) for n in notifications]
    frames = publish(subscribed()[0], batches(random.Random(2), skewed))
    assert [frame.values for frame in frames] == rows


@given(seeds, st.sampled_from([0.025, 0.25, 1e6]), st.booleans())
def test_source_timestamps_that_are_rounded_or_stand_still_give_way(rng, step, counted):
    rows, notifications = plc(rng, spread=0, counted=counted)
    coarse = [n._replace(source_time=n.source_time // step * step) for n in notifications]
    assembler, timeline = subscribed(counted)
    frames = publish(assembler, batches(rng, coarse, longest=rng.choice([1, 5, 50])))
    assert [frame.values for frame in frames[-70:]] == rows[-70:]
    assert sum(frame.values not in rows for frame in frames) <= assembler.mixed <= 1
    assert timeline.lost.total() <= 1  # the cycle that shows the fault


def test_a_tag_that_starts_to_come_late_is_noticed_and_then_waited_for():
    assembler, frames = subscribed()[0], []
    for cycle in range(1, 200):
        time, late = EPOCH + cycle / 100, cycle - 3 * (cycle >= 100)
        batch = [Notification(COUNTER, cycle, time, time)]
        if not 100 <= cycle < 103:
            batch.append(Notification(0, late, EPOCH + late / 100, time))
        assembler.add(batch, cycle / 100)
        frames += assembler.release(time + 0.005)
    wrong = [frame for cycle, frame in enumerate(frames, 1) if frame.values["a"] != cycle]
    assert len(frames) > 190
    assert 0 < len(wrong) <= assembler.mixed <= 4


@pytest.mark.parametrize("at", [5, 60], ids=["at first", "later"])
def test_a_late_tag_is_still_waited_for_when_the_server_is_held_up(at):
    assembler, frames, held_up = subscribed()[0], [], 0.0
    for cycle in range(1, 100):
        time, late = EPOCH + cycle / 100, cycle - 2
        batch = [Notification(COUNTER, cycle, time, time + held_up)]
        if late > 0:
            batch.append(Notification(0, late, EPOCH + late / 100, time + held_up))
        held_up = 0.3 if cycle == at else max(held_up - 0.01, 0.0)  # it then catches up
        assembler.add(batch, cycle / 100 + held_up)
        frames += assembler.release(time + held_up + 0.005)
    assert [frame.values["a"] for frame in frames] == list(range(1, len(frames) + 1))
    assert (len(frames) > 90, assembler.mixed) == (True, 0)


def test_nothing_piles_up_while_the_counter_stands_still():
    assembler, _ = subscribed()
    for step in range(1, 2000):
        assembler.add([Notification(0, step, EPOCH + step / 100, EPOCH + step / 100)], step / 100)
        assert assembler.release() == []
    assert sum(map(len, assembler._pending)) < 30


@pytest.mark.parametrize(
    ("old", "new", "seconds", "lost"),
    [
        (65535, 0, 0.01, 0),
        (32767, -32768, 0.01, 0),
        (32767, 0, 0.01, 0),
        (2**32 - 3, 2, 0.05, 4),
        (65000, 2464, 30, 2999),
        (1000, 1000 + 200_000 - 3 * 65536, 2000, 199_999),
        (100_000, 300_000, 2000, 199_999),
        (60000, 5, 120, None),
        (60000, 5, 0.01, None),
        (5, 10**9, 0.01, None),
    ],
)
def test_a_counter_across_an_outage(old, new, seconds, lost):
    timeline = Timeline(0.01)
    timeline.advance(old, EPOCH, 0.0, 0.01)
    timeline.interrupt(Loss.LINK)
    time, restart = timeline.advance(new, 0.0, seconds, 0.01)
    assert time - old / 100 == pytest.approx(seconds, abs=1e-6)
    assert (timeline.lost.total(), restart) == (lost or 0, lost is None)


@pytest.mark.parametrize(
    ("code", "number", "overflow"),
    [
        (0, 5, False),
        (0x480, 5, True),
        (0x002F0000, 5, True),
        (0x40000000, None, False),
        (0x80000000, None, False),
    ],
    ids=["good", "overflow", "overload", "uncertain", "bad"],
)
def test_statuses(code, number, overflow):
    data = ua.DataValue(ua.Variant(5), ua.StatusCode(code))
    (made,) = values.notifications({0: values.number(data)}, data)
    assert (None if math.isnan(made.value) else made.value, made.overflow) == (number, overflow)
