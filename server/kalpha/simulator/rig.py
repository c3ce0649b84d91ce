"""Plant, sensors and PLC together: the tags of each 10 ms cycle, as fast as they are asked for."""

import random
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant
from kalpha.frames import Frame
from kalpha.simulator.controller import Controller
from kalpha.simulator.faults import Fault, Faults
from kalpha.simulator.hardware import REFRIGERANT, Climate, Truth
from kalpha.simulator.plants import LUMPED, Bench

if TYPE_CHECKING:
    from kalpha.config.schema import RigConfig

CYCLE = 0.01

Stages = Sequence[tuple[float, float]]
"""Compressor speed in Hz and superheat set point in kJ/kg, each held for a while."""

_SPEEDS = (30.0, 40.0, 50.0, 60.0, 70.0)
PROFILE: Stages = [
    *((speed, 7.0) for speed in _SPEEDS[2:]),
    *((speed, 10.0) for speed in reversed(_SPEEDS)),
    *((speed, 4.5) for speed in _SPEEDS),
    *((speed, 7.0) for speed in _SPEEDS[3::-1]),
    (40.0, 7.0),
]
_SPEED_RATE = 1.0  # Hz/s
_SET_POINT_RATE = 0.5  # kJ/kg/s
_SOURCE_RATE = 0.2  # K/s
_FROST_RATE = 0.02  # 1/s
PROFILE_CYCLES = round(len(PROFILE) * LUMPED.hold / CYCLE)
"""Of the lumped plant."""


class Steering(NamedTuple):
    """What an operator asks of the rig. None leaves it to the stages."""

    speed: float | None = None
    """In Hz."""
    superheat: float | None = None
    """In K."""
    source_celsius: float = Climate.source_temperature - ZERO_CELSIUS
    frost: float = 0.0
    """The share of the heat transfer that is lost."""


class SimulatedRig:
    """Iterate it for the PLC's tags and the truth behind them. The stages repeat without end."""

    def __init__(
        self,
        seed: int = 0,
        *,
        stages: Stages = PROFILE,
        faults: Sequence[Fault] = (),
        bench: Bench = LUMPED,
        wander: float = 1.0,
        cycle: float = CYCLE,
    ) -> None:
        """It starts at rest in the last stage. `wander` is the `Climate`'s."""
        self.controller = Controller(float(bench.true_kalpha(*np.array(stages[-1]))), bench.gains)
        self.stage_cycles = round(bench.hold / cycle)
        self.steering = Steering()
        """It may be replaced at any time, also by another thread."""
        self.is_waiting = False
        """While it is, the stages do not advance."""
        self._fluid, self._climate, self._dt = (
            Refrigerant(REFRIGERANT),
            Climate(wander=wander),
            cycle,
        )
        self._cycles = self._run(random.Random(seed), stages, Faults(faults, seed), bench)

    def __iter__(self) -> Iterator[tuple[dict[str, float], Truth]]:
        return self._cycles

    def take(self, cycles: int) -> tuple[list[dict[str, float]], list[Truth]]:
        pairs = list(islice(self, cycles))
        return [tags for tags, _ in pairs], [truth for _, truth in pairs]

    def _run(
        self,
        noise: random.Random,
        stages: Stages,
        faults: Faults,
        bench: Bench,
    ) -> Iterator[tuple[dict[str, float], Truth]]:
        (speed, set_point), climate, dt = stages[-1], self._climate, self._dt
        plant = bench.plant(speed, set_point * 1000, climate)
        valve, frost, truth, staged = plant.valve.position, 0.0, None, 0
        for cycle in count():
            time, wish = cycle * dt, self.steering
            speed_goal, set_point_goal = stages[staged // self.stage_cycles % len(stages)]
            staged += not self.is_waiting
            if wish.superheat and truth:
                set_point_goal = self._set_point_for(wish.superheat, truth.pressure)
            speed = _towards(speed, wish.speed or speed_goal, _SPEED_RATE * dt)
            set_point = _towards(set_point, set_point_goal, _SET_POINT_RATE * dt)
            frost = _towards(frost, wish.frost, _FROST_RATE * dt)
            climate.source_temperature = _towards(
                climate.source_temperature, ZERO_CELSIUS + wish.source_celsius, _SOURCE_RATE * dt
            )
            truth = plant.step(dt, speed, valve, faults.heat_left(time) * (1 - frost))
            tags = _sense(truth, noise)
            faults.spoil(time, tags)
            tags |= {"SuperheatSetPoint": set_point, "ValvePosition": plant.valve.position}
            valve = self.controller.valve_target(dt, tags, set_point * 1000)
            if truth.kalpha is not None:
                tags["TrueKalpha"] = truth.kalpha
            yield tags, truth

    def _set_point_for(self, superheat: float, pressure: float) -> float:
        """From K to kJ/kg."""
        ends = self._fluid.saturation(pressure)
        vapour = self._fluid.vapour(ends.dew_temperature + superheat, pressure)
        return (vapour.enthalpy - ends.dew_enthalpy) / 1000


def as_frames(
    cycles: Sequence[Mapping[str, float]], rig: "RigConfig", first: int = 0, step: float = CYCLE
) -> list[Frame]:
    """The frames that a link would make of these cycles, for a rig that names our nodes."""
    tags = {name: (signal.node or "").rpartition("=")[2] for name, signal in rig.measured.items()}
    return [
        Frame(cycle * step, {name: row[tag] for name, tag in tags.items()})
        for cycle, row in enumerate(cycles, first)
    ]


def _towards(value: float, goal: float, step: float) -> float:
    return min(max(goal, value - step), value + step)


def _sense(truth: Truth, noise: random.Random) -> dict[str, float]:
    def sensor(value: float, std: float, digits: int) -> float:
        return round(noise.gauss(value, std), digits)

    return {
        "CompressorSpeed": round(truth.speed, 2),  # Hz
        "ValveMassFlow": sensor(truth.valve_flow * 1000, 0.15, 2),  # g/s
        "CompressorMassFlow": sensor(truth.compressor_flow * 1000, 0.15, 2),
        "EvaporatorPressure": sensor(truth.pressure / 1e5, 0.003, 3),  # bar, absolute
        "CondenserPressure": sensor(truth.around.condenser_pressure / 1e5, 0.01, 2),
        "OutletTemperature": sensor(truth.sensor_temperature - ZERO_CELSIUS, 0.05, 2),  # °C
        "LiquidTemperature": sensor(truth.around.liquid_temperature - ZERO_CELSIUS, 0.05, 2),
        "SourceTemperature": sensor(truth.around.source_temperature - ZERO_CELSIUS, 0.05, 2),
    }
