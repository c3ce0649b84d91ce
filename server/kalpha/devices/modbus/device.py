"""Poll a Modbus device. Each round of its blocks is a frame."""

import asyncio
import math
import time
from collections import deque
from contextlib import closing

import numpy as np

from kalpha.config.modbus import ModbusConfig
from kalpha.devices.device import Delivery, Device, Setup, Table
from kalpha.devices.modbus.client import Client, LinkFailure, Refusal
from kalpha.devices.modbus.readings import readings_of
from kalpha.devices.modbus.registers import Place, blocks_of
from kalpha.devices.timeline import Loss
from kalpha.frames import Frame
from kalpha.logs.faults import FaultCodes

# A rig's cycle is 10 ms unless it says, and few Modbus devices keep up with that.
_SHORTEST_UNASKED = 0.1
_RETRY = 1.0


class ModbusDevice(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        config = setup.rig.devices[setup.name]
        assert isinstance(config, ModbusConfig)
        self._config, self._signals = config, setup.rig.measured
        self._interval = config.poll_interval or max(setup.rig.cycle, _SHORTEST_UNASKED)
        self._places = {name: Place.of(signal, config) for name, signal in self._signals.items()}
        self._counter = Place.of_counter(config)
        if self._counter:
            self.SILENCE = "its counter has stood still"
        self._blocks = self._whole_blocks = blocks_of(
            filter(None, [*self._places.values(), self._counter])
        )
        self._faults = FaultCodes()
        # The time of day, but finer than Windows gives it, and free of jumps.
        self._epoch = time.time() - time.perf_counter()

    async def run(self) -> None:
        task, due, was_up = asyncio.current_task(), time.monotonic(), False
        assert task
        with closing(Client(self._config)) as client:
            while not task.cancelling():  # pymodbus loses a cancellation that meets an answer
                await asyncio.sleep(due - time.monotonic())
                try:
                    frames = await self._poll(client)
                except LinkFailure as error:
                    self.failure, due = str(error), time.monotonic() + _RETRY
                    self.setup.timeline.interrupt(Loss.LINK)
                    continue
                self.reconnects += was_up and self.failure is not None
                was_up, due = True, max(due + self._interval, time.monotonic())
                await self.deliver(Delivery(frames))

    async def details(self) -> list[Table]:
        with closing(Client(self._config)) as client:
            try:
                return [
                    await readings_of(client, name, signal, self._places[name])
                    for name, signal in self._signals.items()
                ]
            except LinkFailure:  # which `report` has told of
                return []

    async def _poll(self, client: Client) -> list[Frame]:
        """A frame, unless the counter says that it is the last one again."""
        stamp, arrival = self._epoch + time.perf_counter(), time.monotonic()
        words, refusals = await self._read(client)
        values, warnings = {}, []
        for name, signal in self._signals.items():
            place = self._places[name]
            if place in refusals:
                values[name] = math.nan
                warnings.append(f"{name}, {place}: {refusals[place]}")
                continue
            number = place.number(words[place], signal.bit)
            (values[name],) = self._faults.marked(name, signal, np.array([number])).tolist()
            if math.isinf(values[name]):
                warnings.append(f"{name} reads as a code for a fault. Check its sensor.")
        self.warnings = warnings if words else warnings[1:]
        if not words:
            self._blocks = self._whole_blocks  # it may only be starting
            raise LinkFailure(warnings[0])
        counter, timeline = None, self.setup.timeline
        if self._counter:
            if self._counter in refusals:
                raise LinkFailure(f"the counter, {self._counter}: {refusals[self._counter]}")
            if (counter := int(self._counter.number(words[self._counter]))) == timeline.counter:
                return []
        rig_time, restart = timeline.advance(counter, stamp, arrival, self._interval)
        return [Frame(rig_time, values, restart)]

    async def _read(self, client: Client) -> tuple[dict[Place, list[int]], dict[Place, Refusal]]:
        """A block that is refused for its range is split, and stays so."""
        words: dict[Place, list[int]] = {}
        refusals: dict[Place, Refusal] = {}
        waiting, done = deque(self._blocks), []
        while waiting:
            block = waiting.popleft()
            try:
                found = await client.read(block.table, block.address, block.end)
            except Refusal as refusal:
                if refusal.is_for_the_range and len(block.places) > 1:
                    waiting.extend(block.halves())
                    continue
                refusals |= dict.fromkeys(block.places, refusal)
            else:
                for place in block.places:
                    words[place] = found[place.address - block.address : place.end - block.address]
            done.append(block)
        self._blocks = done
        return words, refusals
