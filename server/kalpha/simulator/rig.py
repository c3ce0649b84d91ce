"""Plant, sensors and PLC together: the tags of each 10 ms cycle, as fast as they are asked for."""

import random
from collections.abc import Iterator
from itertools import count

from kalpha.simulator.controller import Controller
from kalpha.simulator.plant import ZERO_CELSIUS, Plant, Truth, true_kalpha

CYCLE = 0.01

# The profile: compressor speed in Hz and superheat set point in kJ/kg, each held for a while.
_SPEEDS = (30.0, 40.0, 50.0, 60.0, 70.0)
_STAGES = [
    *((speed, 7.0) for speed in _SPEEDS[2:]),
    *((speed, 10.0) for speed in reversed(_SPEEDS)),
    *((speed, 4.5) for speed in _SPEEDS),
    *((speed, 7.0) for speed in _SPEEDS[3::-1]),
    (40.0, 7.0),
]
_HOLD = 15.0  # s
_SPEED_RATE = 1.0  # Hz/s
_SET_POINT_RATE = 0.5  # kJ/kg/s
PROFILE_CYCLES = round(len(_STAGES) * _HOLD / CYCLE)


def cycles(seed: int = 0) -> Iterator[tuple[dict[str, float], Truth]]:
    """The PLC's tags and the truth behind them. The profile repeats without end."""
    noise = random.Random(seed)
    speed, set_point = _STAGES[-1]
    plant, controller = Plant(speed, set_point * 1000), Controller(true_kalpha(speed, set_point))
    valve = plant.valve_position
    for cycle in count():
        speed_goal, set_point_goal = _STAGES[int(cycle * CYCLE / _HOLD) % len(_STAGES)]
        speed = _towards(speed, speed_goal, _SPEED_RATE)
        set_point = _towards(set_point, set_point_goal, _SET_POINT_RATE)
        truth = plant.step(CYCLE, speed, valve)
        tags = _sense(truth, noise)
        valve = controller.valve_target(CYCLE, tags, set_point * 1000)
        tags |= {"SuperheatSetPoint": set_point, "ValvePosition": valve, "TrueKalpha": truth.kalpha}
        yield tags, truth


def _towards(value: float, goal: float, rate: float) -> float:
    return min(max(goal, value - rate * CYCLE), value + rate * CYCLE)


def _sense(truth: Truth, noise: random.Random) -> dict[str, float]:
    def sensor(value: float, std: float, digits: int) -> float:
        return round(noise.gauss(value, std), digits)

    return {
        "CompressorSpeed": round(truth.speed, 2),  # Hz
        "ValveMassFlow": sensor(truth.valve_flow * 1000, 0.15, 2),  # g/s
        "CompressorMassFlow": sensor(truth.compressor_flow * 1000, 0.15, 2),
        "EvaporatorPressure": sensor(truth.pressure / 1e5, 0.003, 3),  # bar, absolute
        "CondenserPressure": sensor(truth.condenser_pressure / 1e5, 0.01, 2),
        "OutletTemperature": sensor(truth.sensor_temperature - ZERO_CELSIUS, 0.05, 2),  # °C
        "LiquidTemperature": sensor(truth.liquid_temperature - ZERO_CELSIUS, 0.05, 2),
        "SourceTemperature": sensor(truth.source_temperature - ZERO_CELSIUS, 0.05, 2),
    }
