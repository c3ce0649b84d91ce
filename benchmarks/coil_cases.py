"""Logs of simulated coils, each with its own sizes, valve, sensors, test plan and configuration."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.frames import Frames
from kalpha.maps.learned import Array
from kalpha.simulator import coil, coil_runs
from kalpha.simulator.coil import Design
from kalpha.simulator.coil_runs import AROUND, SENSORS, Lab, Valve, matrix, steps
from kalpha.simulator.hardware import CONDUCTANCE, REFRIGERANT

GRID = np.array([(speed, heat) for speed in range(30, 71, 5) for heat in range(4, 13, 2)], float)
PLANS = ("matrix", "steps", "matrix", "steps", "night", "one point")
TROUBLES = ("noisy", "coarse", "stops", "table", "pinched", "speeds", "still")


class Case(NamedTuple):
    """See `coil_runs` for the fields that are not explained here."""

    stages: Array
    design: Design = Design()
    valve: Valve = Valve()
    ramp: float = 2.0
    source_swing: float = 0.0
    meter: str = "both"
    row: float = 1.0
    volume_error: float = 1.0
    lag_given: bool = True
    frost: tuple[float, float] = (math.inf, 1.0)
    outside: Array | None = None
    pressure_noise: float = SENSORS["evaporator_pressure"][1]
    pressure_step: float = 0.001
    """The evaporator's pressure is logged in steps of this many bar."""
    conductance: float = CONDUCTANCE
    """The α A that the rig is configured with, in W/K."""
    is_table: bool = False
    """Whether the log has one settled row for each stage."""
    seed: int = 0
    plan: str = ""

    @property
    def truth(self) -> Array:
        return self.truth_at(GRID)

    def truth_at(self, points: Array) -> Array:
        return coil.true_kalpha(self.design, AROUND, points) * (CONDUCTANCE / self.conductance)

    def rig(self, method: str | None = None) -> RigConfig:
        evaporator = {
            "refrigerant": REFRIGERANT,
            "volume": f"{self.design.volume * self.volume_error} m^3",
            "area": f"{self.conductance / 100} m^2",
            "alpha": "100 W/m^2/K",
        }
        if self.lag_given:
            evaporator["sensor_lag"] = f"{self.design.sensor_lag} s"
        inputs = [
            {"signal": "compressor", "unit": "Hz", "range": [30, 70], "points": 5},
            {"signal": "superheat", "unit": "K", "range": [4, 12], "points": 5},
        ]
        return RigConfig.model_validate(
            {
                "cycle": f"{self.row} s",
                "steady_rows": self.is_table,
                "signals": {name: {"unit": unit} for name, (unit, _) in SENSORS.items()},
                "evaporator": evaporator,
                "gp": {"inputs": inputs, "prior_std": 0.3, "length_scale": 2.0}
                | {"residual_std": "auto"},
                "filter": {"measurement_std": "45 J/kg"} | ({"method": method} if method else {}),
            }
        )

    def columns(self) -> dict[str, Array]:
        """The log, with "time" in seconds and the signals in the units of `rig`."""
        noise = np.random.default_rng(self.seed)
        if self.is_table:
            log = np.array([self._test_point(*stage[1:], rng=noise) for stage in self.stages])
        else:
            lab = Lab(self.valve, AROUND, self.ramp, self.source_swing, self.frost, self.row)
            log = coil_runs.run(self.design, lab, self.stages, self.outside)
        read = coil_runs.readings(
            log, AROUND, noise, meter=self.meter, pressure_noise=self.pressure_noise
        )
        step = self.pressure_step
        read["evaporator_pressure"] = np.rint(read["evaporator_pressure"] / step) * step
        times = np.arange(len(log), dtype=np.float64) * self.row
        return {"time": times} | {name: values.round(3) for name, values in read.items()}

    def _test_point(
        self, speed: float, superheat: float, *, rng: np.random.Generator
    ) -> list[float]:
        """No two tests are quite alike: the air side differs by about 1 %."""
        state = coil.settled(self.design, AROUND, speed, superheat, rng.normal(1, 0.01)).state[0]
        flow, outlet = state["compressor_flow"], state["saturation_temperature"] + superheat
        return [speed, flow, flow, state["pressure"], outlet, AROUND.source_temperature]

    def frames(self) -> Frames:
        columns = self.columns()
        times = columns.pop("time")
        return Frames(times, columns, np.zeros(len(times), bool))

    def __str__(self) -> str:
        return (
            f"{self.plan:9} {self.stages[:, 0].sum() / 60:3.0f} min, {self.row:4g} s rows, "
            f"{self.design.wall / 1000:4.1f} kJ/K, lag {self.design.sensor_lag:4.1f} s, "
            f"{self.meter:10} {'hunts' if self.valve.hunting else ''}"
        )


def draw(seed: int) -> Case:
    """Plans, rows and meters take turns, so that any thirty seeds in a row have a fair share."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    plan, row = PLANS[seed % 6], (0.01, 0.1, 1.0, 2.0, 10.0)[seed % 5]
    if plan == "steps":
        stages = steps(rng, dwell=round(between(45, 150)))
    elif plan == "one point":
        stages = steps(rng, count=1, dwell=3600)
    else:
        stages = matrix(round(between(200, 600)))
        stages = rng.permutation(stages) if rng.random() < 0.5 else stages
    if plan == "night":
        stages = np.vstack([stages, steps(rng, count=1, dwell=(1 if row < 0.1 else 8) * 3600)])
    hunts = rng.random() < 0.3
    return Case(
        stages=stages,
        design=Design(
            wall=between(2000, 20_000),
            air=between(340, 500),
            boiling=between(1000, 2200),
            vapour=between(150, 300),
            volume=between(0.006, 0.02),
            liquid=between(0.5, 2.0),
            sensor_lag=between(1, 15),
        ),
        valve=Valve(
            gain=between(0.008, 0.025),
            reset_time=between(30, 90),
            feedforward=rng.choice([0.0, 0.5, 0.7]),
            hunting=between(0.02, 0.06) if hunts else 0.0,
            hunting_period=between(50, 200),
        ),
        ramp=between(0.5, 4),
        source_swing=1.5 if plan in ("night", "one point") else rng.choice([0.0, 0.5]),
        meter=("both", "valve", "compressor")[seed // 6 % 3],
        row=row,
        volume_error=rng.choice([1 / 3, 1, 3]),
        lag_given=rng.random() < 0.5,
        seed=seed,
        plan=plan,
    )


def draw_hard(seed: int) -> Case:
    """One of `TROUBLES` in turn, on a coil of `draw`. All but the still rigs are complete tests."""
    rng, trouble = np.random.default_rng([seed, 1]), TROUBLES[seed % len(TROUBLES)]
    case = draw(seed)._replace(
        plan=trouble, row=rng.choice([1.0, 2.0, 10.0, 30.0]), source_swing=0.0
    )
    dwell = round(rng.uniform(400, 900))
    passes = [rng.permutation(matrix(dwell)) for _ in range(2)]
    stages = np.vstack(passes) if rng.random() < 0.5 else steps(rng, count=24, dwell=dwell)
    case = case._replace(stages=stages)
    if trouble == "noisy":
        return case._replace(pressure_noise=rng.choice([0.02, 0.05, 0.1]))
    if trouble == "coarse":
        return case._replace(pressure_step=rng.choice([0.02, 0.05, 0.1]))
    if trouble == "stops":
        stops = np.column_stack([rng.uniform(200, 1200, len(stages)), 0 * stages[:, 1:]])
        return case._replace(stages=np.stack([stages, stops], axis=1).reshape(-1, 3))
    if trouble == "table":
        return case._replace(is_table=True)
    if trouble == "pinched":  # so generous that the outlet comes close to the air
        larger = {name: 4 * getattr(case.design, name) for name in ("air", "boiling", "vapour")}
        return case._replace(design=case.design._replace(**larger), conductance=3.2 * CONDUCTANCE)
    if trouble == "speeds":
        stages = steps(rng, count=30, dwell=round(rng.uniform(100, 400)))
        stages[:, 2] = rng.uniform(5, 10)
        return case._replace(stages=stages)
    stages = steps(rng, count=1, dwell=4 * 3600)
    noise, step = [(0.1, 0.001), (0.02, 0.001), (0.01, 0.1)][rng.integers(3)]
    return case._replace(stages=stages, pressure_noise=noise, pressure_step=step, source_swing=0.5)
