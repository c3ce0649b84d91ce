"""RGP-dKF against the same filter on FilterPy, in one run, on one thread each."""

import math
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from filterpy.kalman import KalmanFilter
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_factor, cho_solve

from benchmarks import kink
from rgpdkf import Axis, GridGP, LinearModel, Model, NonlinearModel, RGPdKF, Watch

Array = NDArray[np.float64]
Data = tuple[Array, Array, Array]

A, B, E, Q, R = 0.98, 0.02, 0.02, 1e-6, 1e-4
LENGTH, RESIDUAL = 1.41, 0.05


def ours(side: int, watch: Watch | None = None, model: Model | None = None) -> RGPdKF:
    gp = GridGP([Axis(0, 1, side)] * 2, prior_std=1, length_scale=LENGTH, residual_std=RESIDUAL)
    model = model or LinearModel(A, B, E, 1.0)
    return RGPdKF(
        model, gp, state=0.0, state_cov=1.0, process_cov=Q, measurement_cov=R, watch=watch
    )


class OnFilterPy:
    """The joint filter as one would write it there. Only entries that change are rewritten."""

    def __init__(self, side: int) -> None:
        self.side, size = side, side**2
        self.grid = np.array([(i, j) for j in range(side) for i in range(side)], dtype=float)
        kernel = np.array([self.correlation(point) for point in self.grid])
        self.factor = cho_factor(kernel)
        self.kf = KalmanFilter(dim_x=1 + size, dim_z=1, dim_u=1)
        self.kf.P, self.kf.Q = block_diag([[1.0]], kernel), np.zeros((1 + size, 1 + size))
        self.kf.B = np.zeros((1 + size, 1))
        self.kf.F[0, 0], self.kf.B[0, 0], self.kf.H[0, 0], self.kf.R[0, 0] = A, B, 1.0, R

    def correlation(self, point: Array) -> Array:
        return np.asarray(np.exp(-((self.grid - point) ** 2).sum(axis=1) / (2 * LENGTH**2)))

    def step(self, u: Array, zeta: Array, y: Array) -> None:
        k = self.correlation(zeta * (self.side - 1))
        j = cho_solve(self.factor, k, check_finite=False)
        self.kf.F[0, 1:] = E * j
        self.kf.Q[0, 0] = Q + E**2 * (1 - j @ k + RESIDUAL**2)
        self.kf.predict(u[:, None])
        self.kf.update(y)


def data(steps: int) -> Data:
    rng = np.random.default_rng(0)
    us, zetas, ys = rng.normal(size=(steps, 1)), rng.random((steps, 2)), np.empty((steps, 1))
    x = 0.0
    for k in range(steps):
        x = A * x + B * us[k, 0] + E * math.sin(3 * zetas[k, 0]) * zetas[k, 1]
        ys[k] = x + math.sqrt(R) * rng.normal()
    return us, zetas, ys


class Job(NamedTuple):
    work: Callable[[], object]
    steps: int = 1


def side_by_side(*jobs: Job) -> list[float]:
    """Each one's median CPU time a step. They take turns, so that a busy host slows all alike."""
    timers = [(timeit.Timer(job.work, timer=time.process_time), job.steps) for job in jobs]
    times = [[timer.timeit(1) / steps for timer, steps in timers] for _ in range(60)]
    return [float(seconds) for seconds in np.median(times, axis=0)]


def each_step(step: Callable[[Array, Array, Array], object], rows: Data) -> Job:
    listed = list(zip(*rows, strict=True))

    def work() -> None:
        for row in listed:
            step(*row)

    return Job(work, len(listed))


def each_of_run(kf: RGPdKF, rows: Data) -> Job:
    return Job(lambda: kf.run(*rows), len(rows[0]))


def compare() -> None:
    print("points   FilterPy        run   ratio       step   ratio   maps differ by")
    for side, steps in ((5, 500), (9, 200), (20, 10)):
        kf, dense, rows = ours(side), OnFilterPy(side), data(steps)
        kf.run(*rows)
        for row in zip(*rows, strict=True):
            dense.step(*row)
        difference = np.abs(kf.map.grid_mean - dense.kf.x[1:, 0]).max()
        theirs, run, step = side_by_side(
            each_step(dense.step, rows),
            each_of_run(kf, data(100 * steps)),
            each_step(kf.step, data(10 * steps)),
        )
        print(
            f"{side**2:6} {theirs * 1e6:7.0f} µs {run * 1e6:7.2f} µs {theirs / run:6.0f}× "
            f"{step * 1e6:7.2f} µs {theirs / step:6.0f}×   {difference:.0e}"
        )


def with_a_watch() -> None:
    """ζ moves as on a rig. Each jump of a grid spacing would cost a copy of the map."""
    us, _, ys = data(20_000)
    rows = us, 0.5 + 0.5 * np.sin(np.arange(len(us))[:, None] * [1e-3, 1.6e-3]), ys
    plain, watched = ours(5), ours(5, Watch(100, learn_residual=True))
    run = side_by_side(each_of_run(watched, rows), each_of_run(plain, rows))
    step = side_by_side(each_step(watched.step, rows), each_step(plain.step, rows))
    print(
        f"25 points: learning σ_r makes `run` {run[0] / run[1]:.2f}× as long, and "
        f"`step` {step[0] / step[1]:.2f}×"
    )


def nonlinear() -> None:
    """Without Jacobians, so that a step of the pendulum calls f seven times and h five times."""

    def swing(x: Array, u: Array, z: float) -> Array:
        speed = x[1] + 0.01 * (u[0] - 9.81 * np.sin(x[0]) - z)
        return np.array([x[0] + 0.01 * speed, speed])

    def angle(x: Array, u: Array) -> Array:
        return x[:1]

    def pendulum(model: Model) -> RGPdKF:
        gp = ours(5).map.gp
        return RGPdKF(model, gp, state=[0, 0], state_cov=1.0, process_cov=Q, measurement_cov=R)

    def first_order(x: Array, u: Array, z: float) -> Array:
        return A * x + B * u + E * z

    small_swing = LinearModel([[1, 0.01], [-0.0981, 1]], [0, 0.01], [0, -0.01], [1, 0])
    cases: list[tuple[str, Callable[[Array, Array, float], Array], RGPdKF, Callable[..., RGPdKF]]]
    cases = [
        ("one state", first_order, ours(5), partial(ours, 5, None)),
        ("a pendulum", swing, pendulum(small_swing), pendulum),
    ]
    for name, f, plain, build in cases:
        began = time.process_time()
        in_numba = build(NonlinearModel(numba.njit(f), numba.njit(angle)))
        compiling = time.process_time() - began
        linear, compiled, in_python = side_by_side(
            each_of_run(plain, data(20_000)),
            each_of_run(in_numba, data(20_000)),
            each_of_run(build(NonlinearModel(f, angle)), data(200)),
        )
        print(
            f"25 points, {name}: a nonlinear step takes {compiled / linear:.1f}× a linear one with "
            f"Numba ({compiled * 1e6:.2f} µs, after {compiling:.1f} s of compiling), and "
            f"{in_python / linear:.0f}× in Python"
        )


def zeta_from_state() -> None:
    ys = kink.simulate(0.8, seed=0, steps=5000)
    exact, matched = (kink.build(0.8, **kink.SETTINGS, zeta_from_state=m) for m in (None, 1.0))
    plain, moments = side_by_side(
        Job(lambda: exact.run(None, ys, ys), len(ys)),
        Job(lambda: matched.run(None, None, ys), len(ys)),
    )
    print(
        f"The kink: ζ from the state takes {moments * 1e6:.1f} µs, {moments / plain:.1f}× as long"
    )
    for inputs, steps in ((2, 500), (3, 50), (4, 10)):
        plain, moments = side_by_side(*(_from_state(inputs, scale, steps) for scale in (0, 1)))
        print(
            f"{inputs} inputs of 5 points: {moments * 1e6:.0f} µs, {moments / plain:.0f}× as long"
        )


def _from_state(inputs: int, scale: float, steps: int) -> Job:
    eye, rng = np.eye(inputs), np.random.default_rng(0)
    kf = RGPdKF(
        LinearModel(0.5 * eye, None, eye[0], eye),
        GridGP([Axis(-1, 1, 5)] * inputs, prior_std=1, length_scale=LENGTH),
        state=np.zeros(inputs),
        state_cov=0.1,
        process_cov=0.1,
        measurement_cov=0.1,
        zeta_from_state=scale * eye,
    )
    steps *= 1 if scale else 20
    zetas, ys = 0.3 * rng.normal(size=(2, steps, inputs))
    return Job(lambda: kf.run(None, zetas, ys), steps)


def against_memory() -> None:
    steps = each_step(ours(50).step, data(10))
    for name, size in (("the whole covariance", 2501**2), ("one triangle", 2501 * 2502 // 2)):
        step, one_pass = side_by_side(steps, _passes(np.ones(size)))
        print(
            f"2,500 points: a step takes {step * 1e3:.2f} ms, which is {step / one_pass:.2f} "
            f"in-place passes over {name}"
        )


def _passes(array: Array) -> Job:
    return Job(lambda: [np.multiply(array, 1.000001, out=array) for _ in range(10)], 10)


def largest_in_real_time() -> None:
    for side in range(50, 101, 5):
        kf, times = ours(side), []
        for row in zip(*data(500), strict=True):
            began = time.perf_counter()
            kf.step(*row)
            times.append(time.perf_counter() - began)
        p99 = float(np.percentile(times, 99))
        print(f"{side} × {side} = {side**2:,} points: p99 of a step is {p99 * 1e3:.1f} ms")
        if p99 > 0.01:
            return


def memory() -> None:
    for side in (10, 20, 40):
        rows = list(zip(*data(5000), strict=True))
        tracemalloc.start()
        kf, held = ours(side), []
        for part in (rows[:50], rows):
            for row in part:
                kf.step(*row)
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        print(
            f"{side**2:,} points: {held[0] / side**4:.1f} N² bytes, and {held[1] / held[0]:.2f} "
            "times that after 100 times the steps"
        )


if __name__ == "__main__":
    sections = compare, with_a_watch, nonlinear, zeta_from_state, against_memory
    for section in (*sections, largest_in_real_time, memory):
        section()
        print()
