"""Learn a measured drive's friction from its position alone, and simulate data that it never saw.

The data are the EMPS benchmark (Janot, Gautier, Brunot, 2019). Pass the path of DATA_EMPS.mat, and
if you have it, that of its independent test record DATA_EMPS_PULSES.mat.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.signal import butter, filtfilt

from rgpdkf import Axis, GridGP, LinearModel, RGPdKF, fit

Array = NDArray[np.float64]

DT = 0.001
ENCODER_STEP = 50e-9
AXIS = Axis(-0.15, 0.15, 31)  # the data reach ±0.128 m/s
START = {"mass": 100.0, "force_std": 10.0, "length_scale": 1.2, "prior_std": 40.0}
CRITERIA: tuple[Literal["likelihood", "free_run"], ...] = ("likelihood", "free_run")
# There is no measurement with this much more force: it only shows whether a run stays bounded.
STRONGER = 1.07


class Record(NamedTuple):
    position: Array
    force: Array

    @staticmethod
    def load(path: str) -> "Record":
        file = loadmat(path, squeeze_me=True)
        return Record(file["qm"], np.asarray(file["gtau"]) * np.asarray(file["vir"]))

    def split(self, parts: int) -> list["Record"]:
        return [Record(*part) for part in np.array_split(np.array(self), parts, axis=1)]

    @property
    def first_state(self) -> Array:
        first, second, third = self.position[:3]
        return np.array([first, (4 * second - 3 * first - third) / (2 * DT)])

    def error(self, simulated: Array) -> float:
        """RMS, in mm."""
        return float(1e3 * np.sqrt(np.mean((simulated - self.position[1:]) ** 2)))


class Rigid(NamedTuple):
    """The benchmark's own model: a mass with viscous and Coulomb friction, and an offset."""

    mass: float
    viscous: float
    coulomb: float
    offset: float

    def friction(self) -> Callable[[Array], float]:
        _, viscous, coulomb, offset = self
        function: Callable[[Array], float] = numba.njit(
            lambda speed: viscous * speed[0] + coulomb * np.sign(speed[0]) + offset
        )
        return function

    def free_run(self, state: Array, forces: Array) -> Array:
        friction, states = self.friction(), [state]
        for force in forces:
            position, speed = states[-1]
            change = DT * (force - friction(states[-1][1:])) / self.mass
            states.append(np.array([position + DT * (speed + change / 2), speed + change]))
        return np.array(states[1:])


PUBLISHED = Rigid(95.1089, 203.5034, 20.3935, -3.1648)


def least_squares(record: Record) -> Rigid:
    """On the inverse model, with the position filtered at 100 Hz and differenced."""
    speed = np.gradient(filtfilt(*butter(4, 0.2), record.position), DT)
    terms = np.column_stack([np.gradient(speed, DT), speed, np.sign(speed), np.ones_like(speed)])
    return Rigid(*np.linalg.lstsq(terms[50:-50], record.force[50:-50])[0])


def build(
    record: Record,
    prior_mean: float | Callable[[Array], float],
    mass: float,
    force_std: float,
    length_scale: float,
    prior_std: float,
    axis: Axis = AXIS,
) -> RGPdKF:
    push = np.array([DT**2 / 2, DT]) / mass
    return RGPdKF(
        LinearModel([[1.0, DT], [0.0, 1.0]], push, -push, [1, 0]),
        GridGP([axis], prior_std=prior_std, length_scale=length_scale, prior_mean=prior_mean),
        state=record.first_state,
        state_cov=[1e-7**2, 1e-4**2],
        process_cov=force_std**2 * np.outer(push, push),  # the force that the model leaves out
        measurement_cov=ENCODER_STEP**2 / 12,  # that of rounding
        zeta_from_state=[0, 1],
    )


def compare(train: Record, test: Record, pulses: Record | None) -> None:
    rigid = least_squares(train)
    # The offset moves between the halves. Taking that out needs the other half: it only explains.
    level = Record(test.position, test.force + rigid.offset - least_squares(test).offset)
    records = {"this half": train, "the other": test, "less drift": level}
    if pulses:
        records["pulses"] = pulses

    def report(name: str, free_run: Callable[[Array, Array], Array], more: str = "") -> None:
        errors = (r.error(free_run(r.first_state, r.force[:-1])[:, 0]) for r in records.values())
        cells = "".join(f"{error:9.2f} mm" for error in errors)
        top = np.abs(free_run(test.first_state, STRONGER * test.force[:-1])[:, 1]).max()
        print(f"{name:34}{cells}{top:10.3f} m/s{more}", flush=True)

    names = "".join(f"{name:>12}" for name in records)
    print(f"{'':34}{names}  7 % stronger  off the published  surprise")
    report("least squares", rigid.free_run)
    speeds = np.linspace(-0.12, 0.12, 481)
    speeds = speeds[np.abs(speeds) > 0.02, None]
    published = np.array(list(map(PUBLISHED.friction(), speeds)))
    means: dict[str, float | Callable[[Array], float]]
    means = {"least squares": rigid.friction(), "zero": 0.0}
    for name, mean in means.items():
        for by in CRITERIA:
            data = train.force[:-1], None, train.position[1:]
            settings, kf, _, converged = fit(partial(build, train, mean), START, *data, by=by)
            off = np.sqrt(np.mean((kf.map.evaluate(speeds)[0] - published) ** 2))
            more = f"{off:17.1f} N{kf.map.surprise:10.1f}  "
            more += " ".join(f"{key}={value:.4g}" for key, value in settings.items())
            more += "" if converged else " (not converged)"
            report(f"{by}, around {name}", partial(_states, kf), more)


def _states(kf: RGPdKF, state: Array, forces: Array) -> Array:
    return kf.free_run(forces, state=state).state


def beyond_the_data(record: Record) -> None:
    """A smooth prior, told that the jump at zero speed is known ever more exactly."""
    print("force_std   farthest mean up to 0.2 m/s   surprise")
    speeds = np.linspace(-0.2, 0.2, 401)
    smooth = partial(build, length_scale=2.4, prior_std=40.0, axis=Axis(-0.13, 0.13, 15))
    for force_std in (30.0, 10.0, 3.0, 1.0, 0.3, 0.1):
        kf = smooth(record, 0.0, PUBLISHED.mass, force_std)
        kf.run(record.force[:-1], None, record.position[1:])
        mean, std = kf.map.evaluate(speeds)
        at = np.abs(mean).argmax()
        print(
            f"{force_std:7.1f} N {mean[at]:7.0f} ± {std[at]:2.0f} N at {speeds[at]:6.3f} m/s "
            f"{kf.map.surprise:10.1f}"
        )


if __name__ == "__main__":
    record = Record.load(sys.argv[1])
    pulses = Record.load(sys.argv[2]) if sys.argv[2:] else None
    offsets = ", ".join(f"{least_squares(cycle).offset:.2f}" for cycle in record.split(4))
    print(f"The friction's offset in each of the four cycles, by least squares: {offsets} N")
    first, second = record.split(2)
    print("\nFitted on the first half")
    compare(first, second, pulses)
    print("\nFitted on the second half")
    compare(second, first, pulses)
    print()
    beyond_the_data(first)
