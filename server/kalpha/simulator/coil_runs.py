"""Hours of a lab's test on the coil in a moment: a plan of stages, a PI valve, and sensors."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant
from kalpha.simulator.coil import Coil, Design, advance, settled
from kalpha.simulator.hardware import REFRIGERANT, Surroundings
from rgpdkf.jit import compiled

AROUND = Surroundings(
    source_temperature=ZERO_CELSIUS + 20,
    condenser_pressure=10e5,
    liquid_temperature=ZERO_CELSIUS + 30,
    inlet_enthalpy=Refrigerant(REFRIGERANT).liquid_enthalpy(ZERO_CELSIUS + 30, 10e5),
)
# Each signal's unit, and the standard deviation of its noise.
SENSORS = {
    "compressor": ("Hz", 0.02),
    "mass_flow": ("g/s", 0.15),
    "evaporator_pressure": ("bar", 0.003),
    "condenser_pressure": ("bar", 0.01),
    "outlet_temperature": ("degC", 0.05),
    "liquid_temperature": ("degC", 0.05),
    "source_temperature": ("degC", 0.05),
}
# In a stop or a defrost, the coil warms within so many seconds to this temperature and pressure.
_WARMING, _STANDING_TEMPERATURE, _STANDING_PRESSURE = 90.0, ZERO_CELSIUS + 20, 5.5e5
_STARTING_SPEED = 20.0  # Hz
_AIR_LAG = 45.0  # s, behind its set point
_DEFROST = 300.0  # s
_LONGEST_STEP = 0.05  # s


class Valve(NamedTuple):
    """A PI controller on the measured superheat, which scales the flow that it lets in."""

    gain: float = 0.015
    """The share by which the flow rises for each K."""
    reset_time: float = 40.0
    feedforward: float = 0.6
    """The flow follows the speed to this power."""
    hunting: float = 0.0
    """A swing of the flow as its share, as in a valve that sticks."""
    hunting_period: float = 90.0


class Lab(NamedTuple):
    """How the coil is run and logged."""

    valve: Valve = Valve()
    around: Surroundings = AROUND
    ramp: float = 2.0
    """Of the speed, in Hz/s."""
    source_swing: float = 0.0
    """In K, with a period of 100 minutes."""
    frost: tuple[float, float] = (math.inf, 1.0)
    """From this time on, the air side keeps this share of its heat transfer."""
    row: float = 1.0
    """In seconds."""


def matrix(dwell: float = 400.0, superheats: tuple[float, ...] = (4, 8, 12)) -> Array:
    return np.array([(dwell, speed, heat) for speed in (30, 50, 70) for heat in superheats], float)


def steps(rng: np.random.Generator, count: int = 30, dwell: float = 60.0) -> Array:
    return np.column_stack([np.full(count, dwell), rng.uniform((30, 4), (70, 12), (count, 2))])


def frosting(rng: np.random.Generator, runs: int = 8, loss: float = 0.2) -> tuple[Array, Array]:
    """`stages` and `outside` of runs at three points each, with a defrost after each. In an hour
    the air side loses about the share `loss`, at another pace in each run."""
    stages, outside = [], []
    for pace in loss * rng.lognormal(0, 0.2, runs) / 3600:
        run = steps(rng, count=3, dwell=round(rng.uniform(800, 1200)))
        shares = 1 - pace * np.append(0, run[:, 0].cumsum())
        stages += [*run, (_DEFROST, 0, 0)]
        outside += [*zip(np.zeros(3), shares, shares[1:], strict=False), (0, 1, 1)]
    return np.array(stages), np.array(outside)


def run(design: Design, lab: Lab, stages: Array, outside: Array | None = None) -> Array:
    """Rows of speed, valve flow, compressor flow, pressure, outlet and source temperature, in SI.

    `stages` has rows of seconds, speed in Hz and superheat set point in K. A speed of 0 is a stop.
    `outside` has for each stage how many K warmer the air is, and the air side's share of its heat
    transfer at the stage's start and at its end.
    """
    if outside is None:
        outside = np.tile([0.0, 1.0, 1.0], (len(stages), 1))
    plant, ends = settled(design, lab.around, *stages[0, 1:]), stages[:, 0].cumsum()
    log = np.empty((round(ends[-1] / lab.row), 6))
    _fill(log, plant, lab, np.column_stack([ends, stages, outside]))
    return log


def readings(
    log: Array,
    around: Surroundings,
    noise: np.random.Generator,
    *,
    meter: str = "both",
    pressure_noise: float = SENSORS["evaporator_pressure"][1],
) -> dict[str, Array]:
    """What `SENSORS` read of a `run`. The flow meter is at the "valve", at the "compressor", or
    the mean of "both"."""
    speed, valve_flow, compressor_flow, pressure, outlet, source = log.T
    flows = {"valve": valve_flow, "compressor": compressor_flow}
    clean = {
        "compressor": speed,
        "mass_flow": 1000 * flows.get(meter, (valve_flow + compressor_flow) / 2),
        "evaporator_pressure": pressure / 1e5,
        "condenser_pressure": around.condenser_pressure / 1e5,
        "outlet_temperature": outlet - ZERO_CELSIUS,
        "liquid_temperature": around.liquid_temperature - ZERO_CELSIUS,
        "source_temperature": source - ZERO_CELSIUS,
    }
    stds = {name: std for name, (_, std) in SENSORS.items()}
    stds["evaporator_pressure"] = pressure_noise
    return {name: noise.normal(clean[name], std, len(speed)) for name, std in stds.items()}


@compiled
def _fill(log: Array, plant: Coil, lab: Lab, stages: Array) -> None:
    """A stage has its end, and then its rows of `stages` and `outside` as in `run`."""
    dt, state, valve, usual = min(lab.row, _LONGEST_STEP), plant.state[0], lab.valve, lab.around
    first_flow, first_speed, steps_a_row = state.compressor_flow, stages[0, 2], round(lab.row / dt)
    speed, integral, opening, warmer, stage = first_speed, 0.0, 0.0, 0.0, 0
    for step in range(len(log) * steps_a_row):
        time, pressure = step * dt, state.pressure
        while stage < len(stages) - 1 and time >= stages[stage, 0]:
            stage += 1
        end, seconds, goal, set_point, air_goal, first_share, last_share = stages[stage]
        warmer += dt / _AIR_LAG * (air_goal - warmer)
        source = usual.source_temperature
        if goal:
            speed = max(speed, _STARTING_SPEED)
            speed = min(max(goal, speed - lab.ramp * dt), speed + lab.ramp * dt)
            error = state.sensor - state.saturation_temperature - set_point
            integral += dt * error / valve.reset_time
            wanted = valve.gain * (error + integral)
            wanted += valve.feedforward * math.log(speed / first_speed)
            wanted += valve.hunting * math.sin(2 * math.pi * time / valve.hunting_period)
            opening += (wanted - opening) * dt  # the valve follows within a second
            flow = first_flow * math.exp(opening)
            source = source + lab.source_swing * math.sin(2 * math.pi * time / 6000) + warmer
            around = Surroundings(
                source, usual.condenser_pressure, usual.liquid_temperature, usual.inlet_enthalpy
            )
            share = last_share + (first_share - last_share) * (end - time) / seconds
            share *= lab.frost[1] if time >= lab.frost[0] else 1.0
            advance(plant, around, speed, flow, share, dt)
            drawn = state.compressor_flow
        else:  # the valve's controller is reset
            speed = integral = flow = drawn = 0.0
            for cell in range(len(state.wall)):
                state.wall[cell] += dt / _WARMING * (_STANDING_TEMPERATURE - state.wall[cell])
            state.sensor += dt / _WARMING * (_STANDING_TEMPERATURE - state.sensor)
            state.pressure = pressure = pressure + dt / _WARMING * (_STANDING_PRESSURE - pressure)
        if step % steps_a_row == 0:
            for column, value in enumerate((speed, flow, drawn, pressure, state.sensor, source)):
                log[step // steps_a_row, column] = value
