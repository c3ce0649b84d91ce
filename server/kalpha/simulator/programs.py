"""The two things that the simulator's PLC can run: the simulated rig, or a log."""

import asyncio
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING

from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.processes import Pipe
from kalpha.simulator import demo, rig
from kalpha.simulator.controller import Controller
from kalpha.simulator.faults import Fault
from kalpha.simulator.plants import bench_named
from kalpha.simulator.server import NODE, Plc, Program

if TYPE_CHECKING:
    from kalpha.config.schema import RigConfig

_RING = (
    "CompressorSpeed",
    "ValveMassFlow",
    "CompressorMassFlow",
    "EvaporatorPressure",
    "CondenserPressure",
    "OutletTemperature",
    "LiquidTemperature",
    "SourceTemperature",
)


def simulation(plant: str, faults: Sequence[Fault]) -> Program:
    source = rig.SimulatedRig(faults=faults, bench=bench_named(plant))
    return _program((tags for tags, _ in source), source.controller)


def _program(cycles: Iterator[dict[str, float]], controller: Controller) -> Program:
    first = next(cycles)
    return Program(
        tags={name: NODE.format(name) for name in first},
        counter=NODE.format("Counter"),
        ring=(NODE.format("Ring"), _RING),
        initial=first,
        cycles=((count, count * rig.CYCLE, tags) for count, tags in enumerate(cycles, 1)),
        controller=controller,
    )


def playback(log: Iterator[Frame], config: "RigConfig") -> Program:
    """A log on the nodes that the configuration names. It starts when a client listens."""
    assert config.opcua, "see `require_link`"
    counter, ring = config.opcua.counter, config.opcua.ring
    if any(place.is_part for place in (counter, *config.measured.values()) if place):
        raise KalphaError(
            "The simulator gives each signal a node of its own. To play a log, use a "
            "configuration without `index` and `field`."
        )
    opening = next(log)

    def cycles() -> Iterator[tuple[int, float, Mapping[str, float]]]:
        count, elapsed, before = 0, -config.cycle, opening.time - config.cycle
        for frame in chain([opening], log):
            step = frame.time - before if frame.time > before else config.cycle
            count += max(round(step / config.cycle), 1)
            elapsed, before = elapsed + step, frame.time
            yield count, elapsed, frame.values

    first = opening.values
    return Program(
        tags={name: signal.node for name, signal in config.measured.items() if signal.node},
        counter=counter.node if counter else None,
        ring=(ring.node, ring.signals) if ring else None,
        # Without a counter, the first row is only seen if it changes something.
        initial=first if counter or ring else dict.fromkeys(first, math.nan),
        cycles=cycles(),
        waits_for_client=True,
    )


def run_for_demo(pipe: Pipe, plant: str, faults: Sequence[Fault]) -> None:
    """The demo's simulator process. It sends its endpoint, and is sent a `Steering`'s fields.

    The programme waits for the first of those, so that the service misses none of it.
    """
    source = demo.live_rig(plant, faults)
    source.is_waiting = True

    def obey() -> None:
        with suppress(EOFError, OSError):  # the service is gone
            while True:
                source.steering, source.is_waiting = rig.Steering(**pipe.recv()), False

    def ready(endpoint: str) -> None:
        pipe.send(endpoint)
        threading.Thread(target=obey, daemon=True).start()

    program = _program(demo.metered(source), source.controller)
    asyncio.run(Plc(program).run("127.0.0.1", 0, 1.0, ready))
