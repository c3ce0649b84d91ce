"""The demo's rig: its automatic programme, its power meter, and an earlier run of it."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from kalpha.simulator.controller import Gains
from kalpha.simulator.faults import Fault
from kalpha.simulator.hardware import Truth
from kalpha.simulator.plants import bench_named
from kalpha.simulator.rig import SimulatedRig, Stages, as_frames

if TYPE_CHECKING:
    from kalpha.config.schema import RigConfig
    from kalpha.maps.modelfile import ModelFile

# A steady point needs surroundings as calm as a climate chamber's.
_WANDER = 0.03
# The compressor: p/ρ of its vapour in J/kg, its overall efficiency, and its drive's own loss in W.
_FLOW_WORK, _EFFICIENCY, _DRIVE_LOSS = 21e3, 0.68, 60.0

# Speed in Hz and superheat enthalpy in kJ/kg.
_TOUR = [
    *((50.0, 7.0), (60.0, 7.0), (70.0, 7.0), (70.0, 10.0), (60.0, 10.0), (60.0, 7.0)),
    *((60.0, 4.5), (70.0, 4.5), (70.0, 7.0), (60.0, 7.0), (50.0, 4.5)),
]
_MATRIX = [
    *((50.0, 7.0), (70.0, 7.0), (70.0, 10.5), (50.0, 10.5), (30.0, 10.5)),
    *((30.0, 7.0), (30.0, 3.5), (50.0, 3.5), (70.0, 3.5)),
]


class _Holds(NamedTuple):
    """Seconds at each point, with the way there."""

    tour: int
    matrix: int
    """Long enough for a steady point."""


_HOLDS = {"lumped": _Holds(tour=15, matrix=150), "coil": _Holds(tour=70, matrix=240)}
# The earlier run is simulated in steps of this many seconds, and logged once a second.
_COARSE_STEP = 0.25
# The PLC's gains would be unstable at that step.
_GENTLE = Gains(proportional=0.6, integral=0.06, dead_band=2.0)


def live_rig(plant: str, faults: Sequence[Fault], seed: int = 0) -> SimulatedRig:
    """A quick tour verifies the map soon. A slow matrix then gives it steady points."""
    holds = _HOLDS[plant]
    stages = [*_held(_TOUR, holds.tour), *_held(_MATRIX, holds.matrix), _TOUR[0]]
    bench = bench_named(plant)._replace(hold=1.0)
    return SimulatedRig(seed, stages=stages, faults=faults, bench=bench, wander=_WANDER)


def metered(rig: SimulatedRig) -> Iterator[dict[str, float]]:
    """Its tags, with the compressor's electrical power in kW."""
    for tags, truth in rig:
        yield tags | {"ElectricalPower": round(_power(truth) / 1000, 3)}


def earlier_run(plant: str, name: str, config: "RigConfig") -> "ModelFile":
    """Learn a map from a simulated run through the matrix, there and back, that ends now."""
    from kalpha.learning.pipeline import Pipeline  # it loads Numba
    from kalpha.maps.modelfile import ModelFile

    hold, stages = _HOLDS[plant].matrix, [*_MATRIX[1:], *_MATRIX[-2::-1]]
    bench = bench_named(plant)._replace(hold=hold, gains=_GENTLE)
    rig = SimulatedRig(seed=1, stages=stages, bench=bench, wander=_WANDER, cycle=_COARSE_STEP)
    rows = list(islice(metered(rig), 0, len(stages) * rig.stage_cycles, round(1 / _COARSE_STEP)))
    config = config.replace(cycle=1.0)
    pipeline = Pipeline(config, learning=True)
    pipeline.set_clock(len(rows), time.time())
    pipeline.process(as_frames(rows, config, step=1.0))
    return ModelFile.of(name, config, pipeline.learned())


def _held(points: Stages, seconds: int) -> Stages:
    """As stages of one second."""
    return [point for point in points for _ in range(seconds)]


def _power(truth: Truth) -> float:
    """In W. R134a's isentropic exponent is near 1, so the work is about (p/ρ) ln(p_c / p_0)."""
    work = _FLOW_WORK * math.log(truth.around.condenser_pressure / truth.pressure)
    return truth.compressor_flow * work / _EFFICIENCY + _DRIVE_LOSS
