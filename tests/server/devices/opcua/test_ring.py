import math
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from kalpha.devices.opcua import ringslot
from kalpha.devices.opcua.ring import RingReader
from kalpha.devices.timeline import Timeline

SLOTS, WIDTH = 16, 5


def signals(counter):
    """From one lap to the next they differ by little, and the differences cancel in a sum."""
    lap = counter // SLOTS % 1000
    return {"a": 3e5 + lap * 1e-3, "b": 20 - lap * 1e-3, "c": float(counter % 3)}


class Plc:
    """It writes one number at a time, in any order within a slot."""

    def __init__(self, rng, counter=0):
        self.memory, self.counter, self.cycles = [0.0] * (SLOTS * WIDTH), counter, 0
        self._rng, self._writes = rng, []

    def work(self, writes):
        for _ in range(writes):
            if not self._writes:
                self.counter, self.cycles = (self.counter + 1) % 2**32, self.cycles + 1
                slot = ringslot.pack(self.counter, list(signals(self.counter).values()))
                self._writes = list(enumerate(slot, self.cycles % SLOTS * WIDTH))
                self._rng.shuffle(self._writes)
            index, value = self._writes.pop()
            self.memory[index] = value

    def copy_while_working(self):
        order, block = list(range(len(self.memory))), self.memory.copy()
        self._rng.shuffle(order)
        for index in order:
            block[index] = self.memory[index]
            self.work(self._rng.random() < 0.1)
        return block


def read(reader, plc, times, between):
    frames = []
    for _ in range(times):
        plc.work(between())
        for frame in reader.read(plc.copy_while_working(), plc.cycles / 100):
            frames.append(frame)
    return frames


def start(rng, counter=0):
    timeline = Timeline(0.01)
    return Plc(rng, counter), RingReader(("a", "b", "c"), timeline), timeline


def assert_true(frames, timeline):
    for frame in frames:
        counter = timeline.counter - round((frames[-1].time - frame.time) * 100)
        assert frame.values == signals(counter % 2**32)


@given(st.randoms(use_true_random=True), st.sampled_from([0, 70_000, 2**32 - 60]))
def test_a_block_read_while_it_is_written_tears_no_frame_and_loses_none(rng, counter):
    plc, reader, timeline = start(rng, counter)
    frames = read(reader, plc, 40, lambda: rng.randint(0, 4 * WIDTH))
    assert len(frames) > plc.cycles - SLOTS
    assert_true(frames, timeline)
    assert {round((b.time - a.time) * 100) for a, b in pairwise(frames[5:])} == {1}
    assert not timeline.resets


@given(st.randoms(use_true_random=True))
def test_what_the_plc_overwrote_is_counted(rng):
    plc, reader, timeline = start(rng)
    frames = read(reader, plc, 30, lambda: rng.randint(0, 2 * SLOTS * WIDTH))
    assert_true(frames, timeline)
    assert (
        timeline.lost.total()
        == round((frames[-1].time - frames[0].time) * 100) + 1 - len(frames)
        > 0
    )
    assert not timeline.resets


@given(st.randoms(use_true_random=True), st.booleans())
def test_a_plc_restart_starts_one_segment(rng, retained):
    plc, reader, timeline = start(rng, 50_000)
    read(reader, plc, 10, lambda: 3 * WIDTH)
    fresh = Plc(rng)
    fresh.memory = plc.memory if retained else fresh.memory
    frames = read(reader, fresh, 20, lambda: 3 * WIDTH)
    assert sum(frame.restart for frame in frames) == timeline.resets == 1
    assert_true(frames[[frame.restart for frame in frames].index(True) :], timeline)


def test_a_bad_value_is_passed_on_to_be_rejected():
    reader, block = RingReader(("a",), Timeline(0.01)), [0.0] * 12
    assert reader.read(block, 0) == []
    block[:3] = ringslot.pack(1, [math.nan])
    (frame,) = reader.read(block, 1)
    assert math.isnan(frame.values["a"])
