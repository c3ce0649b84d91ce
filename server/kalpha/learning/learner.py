"""The filter of one rig and its table, with all that they carry from frame to frame.

A refit may take seconds, so it can run on another thread while the filter goes on. Its map takes
over at a frame that is fixed beforehand, so the result does not depend on how long it took.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial

import numpy as np

from kalpha.arrays import Array, by_field
from kalpha.config.schema import RigConfig
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import (
    CONDITIONS,
    ESTIMATE,
    NO_PAUSE,
    REASONS,
    STATES,
    Records,
    balance,
    conditions_with,
    leading,
)
from kalpha.learning import compaction, loop, slices
from kalpha.learning.hyperparameters import whiten
from kalpha.learning.icing import ICING
from kalpha.learning.jumps import CLOCK, USUAL, Limits, Screen
from kalpha.learning.refit import Fit, refit
from kalpha.learning.storage import SHARES, STORAGE, Sizes
from kalpha.maps.learned import Learned
from kalpha.observations import grid, noise
from kalpha.observations.errormodel import ErrorModel, untried, usual_kalpha
from kalpha.observations.regression import RowErrors
from kalpha.observations.table import LEAST_ERROR, STEADY, Table
from rgpdkf import GPMap, Watch
from rgpdkf.jit import Core, Stepper, entry_point

# The map is refitted when the table has grown by this share. Where frames are too noisy to teach
# the map by themselves, that is done so many times as often.
_GROWTH, _NOISY_HASTE = 0.1, 5
# A refit is given so many seconds of frames, and one more for so many rows times grid points.
_REFIT_SECONDS, _REFIT_SIZE = 0.3, 60_000
# The table is compacted at each refit, and when it has gained so many rows.
_SPARE_ROWS = 200
# The adaptive method's error model knows nothing quicker than its shortest row.
_LEAST_MEMORY = 2.5  # s


class Learner:
    """Runs the compiled loop, and between its calls compacts the table and refits the map."""

    def __init__(self, rig: RigConfig, learned: Learned, executor: Executor | None) -> None:
        """Without an executor, a refit is worked out when its map is needed."""
        self.reference_errors: ErrorModel | None = None
        """For the short-memory Kα, in place of those that are being learned."""
        self._rig, self._adaptive = rig, rig.filter.method == "adaptive"
        self._settings, self._executor, self._start = _settings(rig), executor, learned
        self._frames, self._untried = learned.frames, untried(rig.gp)
        self._errors = learned.errors if self._adaptive else None
        conductance = rig.evaporator.conductance
        self._table = learned.table.read_with(rig.measured, rig.ambient_pressure, conductance)
        self._stepper = self._stepper_of(learned.by_data(rig.gp))
        room = max(compaction.MOST_ROWS, len(learned.table.rows)) + _SPARE_ROWS
        self._memory = loop.Memory(
            screen=Screen(
                clock=np.zeros(1, CLOCK),
                taken=np.zeros(1, CONDITIONS),
                seen=np.zeros(1, CONDITIONS),
                usual=np.zeros(1, USUAL),
            ),
            storage=np.zeros(1, STORAGE),
            slicer=slices.slicer_of(rig, self._table, room),
            schedule=np.zeros(1, loop.SCHEDULE),
            seconds=learned.seconds.copy(),
            icing=np.zeros(1, ICING),
            grid_std=np.zeros(rig.gp.size),
        )
        self._note_band(self._stepper.map)
        self.wall, self._schedule = self._memory.slicer.wall, self._memory.schedule[0]
        self._schedule["most_rows"] = len(learned.table.rows) + _SPARE_ROWS
        self._refit_noise = np.zeros(len(self._table.noise) + 1)  # and the resolution
        self._refit: Future[Fit] | Callable[[], Fit] | None = None
        self._new_test_points = False
        self._recall(learned)
        # Compiled now, so that the first frame is as quick as any.
        nothing = self._batch(np.zeros(2, conditions_with(2)), np.zeros(0, ESTIMATE))
        self._run = entry_point(loop.run, *self._arguments(), nothing, 0)
        whiten(RowErrors(*np.zeros((4, 0))), 0.0, np.zeros((0, 0)))

    @property
    def seconds(self) -> float:
        """The rig time that the map has learned from."""
        return float(self._memory.seconds.sum())

    @property
    def residual_std(self) -> float:
        """σ_r, in Kα: no band is narrower."""
        return self._stepper.residual_std

    @property
    def awaited(self) -> Future[Fit] | None:
        """The refit that the next frame would have to wait for."""
        if not isinstance(self._refit, Future) or self._refit.done():
            return None
        is_ready = loop.refit_is_ready(self._schedule, self._memory.screen.clock[0])
        return self._refit if is_ready else None

    def learned(self) -> Learned:
        """A copy of the map and the table, with all that is needed to go on from them."""
        if self._new_test_points:
            self._compact()
            table, guess = self._current_table(), self._start.first_guess
            self._adopt(refit(table, self._rig.gp, guess, keep_length=not self._adaptive))
            self._new_test_points = False
        gp_map, errors = self._stepper.map, self._errors
        if not errors and self._adaptive and self._frames and not self._start.frames:
            errors = self._untried
        return Learned(
            weights=gp_map.weights,
            weight_cov=gp_map.weight_cov,
            seconds=self._memory.seconds.copy(),
            frames=self._frames,
            residual_std=gp_map.gp.residual_std,
            length_scale=gp_map.gp.length_scale,
            errors=errors,
            table=self._current_table(),
            first_guess=self._start.first_guess,
            memory={name: array.copy() for name, array in self._carried().items()},
        )

    def advance(self, conditions: Records, estimates: Records) -> None:
        """Fill in an `ESTIMATE` of NaNs for each frame. How the frames are split among calls
        changes no bit."""
        if self._rig.steady_rows:
            self._take_test_points(conditions, estimates)
        else:
            batch, done = self._batch(conditions, estimates), 0
            while done < len(conditions):
                done = self._run(*self._arguments(), batch, done)
                self._do_what_is_due()
        self._frames += int(np.count_nonzero(estimates["pause"] == NO_PAUSE))

    def _batch(self, conditions: Records, estimates: Records) -> loop.Batch:
        for_filter, states = leading(conditions, CONDITIONS), leading(conditions, STATES)
        return loop.Batch(for_filter, states, conditions["raw"], estimates)

    def _arguments(self) -> tuple[Core, loop.Settings, loop.Errors, loop.Memory]:
        learning = self._errors or self._untried
        errors = loop.Errors(learning, self.reference_errors or learning)
        return self._stepper.core, self._settings, errors, self._memory

    def _do_what_is_due(self) -> None:
        schedule = self._schedule
        due, schedule["due"] = schedule["due"], loop.NOTHING
        if due == loop.BEGIN_REFIT:
            self._schedule_refit()
        elif due == loop.END_REFIT:
            assert self._refit
            self._adopt(self._refit.result() if isinstance(self._refit, Future) else self._refit())
        elif due == loop.COMPACT:
            if schedule["refitting"]:  # it loses its rows, so another must be made
                self._refit = None
                schedule["refitting"] = schedule["refit_after"] = 0
            self._compact()

    def _schedule_refit(self) -> None:
        self._compact()
        table, schedule, gp = self._current_table(), self._schedule, self._rig.gp
        step = self._memory.screen.clock[0]["last_step"]
        interval = min(_GROWTH * self.seconds, loop.longest_alone(step))
        schedule["noisy"] = noise.is_noisy(table, gp)
        schedule["refit_after"] = interval / (_NOISY_HASTE if schedule["noisy"] else 1)
        schedule["unfitted"], schedule["refitting"] = 0, len(table.rows)
        schedule["ready_after"] = _REFIT_SECONDS + len(table.rows) * gp.size / _REFIT_SIZE
        self._refit_noise[:] = *table.noise, table.resolution
        self._begin_refit()

    def _begin_refit(self) -> None:
        table = replace(
            self._table,
            rows=self._current_table().rows[: int(self._schedule["refitting"])],
            noise=self._refit_noise[:-1].copy(),
            resolution=float(self._refit_noise[-1]),
        )
        job = partial(refit, table, self._rig.gp, self._start.first_guess)
        self._refit = self._executor.submit(job) if self._executor else job

    def _adopt(self, fit: Fit) -> None:
        old, self._errors, self._stepper = self._stepper.core, fit.errors, self._stepper_of(fit.map)
        self._stepper.core.state[:], self._stepper.core.state_cov[:] = old.state, old.state_cov
        self._note_band(fit.map)
        self._refit, self._schedule["refitting"] = None, 0
        self._schedule["doubts_transients"] = fit.doubts_transients

    def _note_band(self, gp_map: GPMap) -> None:
        if self._rig.run_time_axis is not None:
            std = gp_map.evaluate_mesh([axis.values for axis in gp_map.gp.axes])[1]
            self._memory.grid_std[:] = std.ravel(order="F")

    def _current_table(self) -> Table:
        slicer, progress = self._memory.slicer, self._memory.slicer.progress[0]
        if progress["rows"] != len(self._table.rows):
            self._table = replace(
                self._table,
                rows=slices.rows_of(slicer),
                noise=slicer.values[slices.NOISE].copy(),
                resolution=float(progress["row_resolution"]),
            )
        return self._table

    def _compact(self) -> None:
        table = self._current_table()
        self._table = replace(table, rows=compaction.compacted(table))
        slices.put_rows(self._memory.slicer, self._table.rows)
        self._schedule["most_rows"] = len(self._table.rows) + _SPARE_ROWS

    def _take_test_points(self, conditions: Records, estimates: Records) -> None:
        """They have no dynamics, so the filter takes no step, and the map is the regression's."""
        gp, batch = self._rig.gp, self._batch(conditions, estimates)
        good, points = conditions["pause"] == NO_PAUSE, conditions["point"][:, : len(gp.inputs)]
        estimates["pause"] = np.select(
            [~good, conditions["learning"] == 0, ~grid.on_the_grid(points, gp)],
            [conditions["pause"], *map(REASONS.index, (Reason.SWITCHED_OFF, Reason.OUTSIDE_GRID))],
            NO_PAUSE,
        )
        taken = conditions[good]
        estimates["point"][good] = taken["point"]
        estimates["recent_kalpha"][good] = balance(taken)
        estimates["recent_kalpha_std"][good] = LEAST_ERROR * balance(taken)
        for index in np.flatnonzero(good):
            slices.add_test_point(self._memory.slicer, batch.states[index], batch.raw[index])
            if self._memory.slicer.progress[0]["rows"] >= self._schedule["most_rows"]:
                self._compact()
        learned = estimates["pause"] == NO_PAUSE
        np.add.at(self._memory.seconds, grid.nearest(points[learned], gp), STEADY)
        self._new_test_points |= bool(learned.any())

    def _stepper_of(self, gp_map: GPMap) -> Stepper:
        rig, watch = self._rig, None
        if not self._adaptive:
            watch = Watch(rig.filter.memory, learn_residual=rig.gp.residual_std == "auto")
        return Stepper(gp_map, states=2 if rig.evaporator.sensor_lag else 1, watch=watch)

    def _filter_memory(self) -> dict[str, Array]:
        screen = self._memory.screen
        return {
            **{f"filter.{name}": array for name, array in self._stepper.memory().items()},
            **by_field(screen.clock, "clock."),
            **by_field(screen.taken, "last_taken."),
            **by_field(screen.seen, "last_seen."),
            **by_field(screen.usual, "usual_step_squared."),
        }

    def _table_memory(self) -> dict[str, Array]:
        return {
            **slices.carried(self._memory.slicer),
            **by_field(self._memory.storage, "storage."),
            **by_field(self._memory.schedule, "schedule."),
            **by_field(self._memory.icing, "icing."),
            "schedule.noise": self._refit_noise,
        }

    def _carried(self) -> dict[str, Array]:
        """Views of all that is stored as the map's `memory`."""
        return self._filter_memory() | self._table_memory()

    def _recall(self, learned: Learned) -> None:
        """Each part whole, or not at all."""

        def recalled(arrays: dict[str, Array]) -> bool:
            stored = [learned.memory.get(name, np.zeros(0)) for name in arrays]
            pairs = list(zip(arrays.values(), stored, strict=True))
            if fits := all(old.size == array.size for array, old in pairs):
                for array, old in pairs:
                    array[...] = old.reshape(array.shape)
            return fits

        finite = all(np.isfinite(learned.memory.get(n, 0)).all() for n in self._filter_memory())
        running = finite and recalled(self._filter_memory())
        same_signals = list(learned.table.signals) == list(self._rig.measured)
        rows = learned.memory.get("slice.rows", np.zeros(1)).sum()
        if running and same_signals and rows == len(self._table.rows):
            recalled(self._table_memory())
        self._schedule["most_rows"] = min(
            self._schedule["most_rows"], len(self._table.rows) + _SPARE_ROWS
        )
        if not self._adaptive:
            self._memory.schedule[["refitting", "noisy", "doubts_transients"]] = 0, 0, 0
        if self._schedule["refitting"]:
            self._begin_refit()


def _settings(rig: RigConfig) -> loop.Settings:
    adaptive, evaporator = rig.filter.method == "adaptive", rig.evaporator
    points = np.array([axis.points for axis in rig.gp.inputs], np.float64)
    spacings = grid.spacings(rig.gp)
    return loop.Settings(
        adaptive=adaptive,
        euler=evaporator.discretization == "euler",
        measurement_std=float(rig.filter.measurement_std),
        process_std=float(rig.filter.process_std),
        grid=loop.Grid(grid.bounds(rig.gp.inputs)[0].copy(), spacings, points),
        limits=Limits(
            cycle=float(rig.cycle),
            gate=float(rig.filter.gate),
            enthalpy_noise=float(rig.filter.measurement_std),
            spacings=spacings,
        ),
        sizes=Sizes(
            volume=float(evaporator.volume),
            sensor_lag=float(evaporator.sensor_lag),
            conductance=evaporator.conductance,
            usual_kalpha=usual_kalpha(rig.gp),
            memory=float(max(rig.filter.memory, _LEAST_MEMORY)),
            shares=np.zeros(1, SHARES),
        ),
        run_time_axis=-1 if rig.run_time_axis is None else rig.run_time_axis,
    )
