"""The filter of one rig, with all that it carries from frame to frame."""

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator import blocks, stepping, weighing
from kalpha.evaporator.records import CONDITIONS, ESTIMATE, NO_PAUSE, Records, example
from kalpha.evaporator.screening import CLOCK, USUAL, Limits, Screen
from kalpha.evaporator.storage import SHARES, STORAGE, Sizes, Trust, trust_of
from kalpha.maps.arrays import Array, by_field, stacked
from kalpha.maps.learned import Learned
from rgpdkf import GPMap, Watch
from rgpdkf.jit import Core, Stepper, entry_point

# The blocks are weighed anew when they have grown by this share.
_GROWTH = 0.1
# The adaptive method's error model knows nothing quicker than its shortest block.
_LEAST_MEMORY = 2.5  # s


class Learner:
    def __init__(self, rig: RigConfig, learned: Learned) -> None:
        self.judging: Trust | None = None
        """For the short-memory Kα, in place of what is being learned."""
        self._rig, self._adaptive = rig, rig.filter.method == "adaptive"
        self._settings, self._frames = _settings(rig), learned.frames
        self._errors, self._blocks, self._first_guess = None, learned.blocks[:0], None
        if self._adaptive and learned.errors:
            self._errors, self._blocks = learned.errors, learned.blocks
            self._first_guess = learned.first_guess
        elif self._adaptive and learned.frames:
            self._first_guess = learned.by_data(rig.gp).grid_mean
        self._trust = trust_of(self._errors or weighing.untried(rig.gp))
        self._unweighed = np.zeros(1)  # the seconds in blocks that have not been weighed
        self._stepper = self._stepper_of(learned.by_data(rig.gp))
        self._memory = stepping.Memory(
            screen=Screen(
                clock=np.zeros(1, CLOCK),
                taken=np.zeros(1, CONDITIONS),
                seen=np.zeros(1, CONDITIONS),
                usual=np.zeros(1, USUAL),
            ),
            storage=np.zeros(1, STORAGE),
            collector=blocks.collector(),
            seconds=learned.seconds.copy(),
        )
        self._recall(learned)
        # Compiled now, so that the first frame is as quick as any.
        frames, estimates = example(CONDITIONS), np.zeros(0, ESTIMATE)
        self._run = entry_point(stepping.run, *self._arguments(), frames, estimates)
        if self._adaptive:
            weighing.compile_now()

    @property
    def seconds(self) -> float:
        return float(self._memory.seconds.sum())

    @property
    def residual_std(self) -> float:
        return self._stepper.residual_std

    def map(self) -> GPMap:
        return self._stepper.map

    def learned(self) -> Learned:
        gp_map = self._stepper.map
        return Learned(
            weights=gp_map.weights,
            weight_cov=gp_map.weight_cov,
            seconds=self._memory.seconds.copy(),
            frames=self._frames,
            residual_std=gp_map.gp.residual_std,
            length_scale=gp_map.gp.length_scale,
            errors=self._errors,
            blocks=self._blocks,
            first_guess=self._first_guess if self._errors else None,
            memory={name: array.copy() for name, array in self._carried().items()},
        )

    def advance(self, conditions: Records, estimates: Records) -> None:
        """Fill in an `ESTIMATE` of NaNs for each frame. How the frames are split among calls
        changes no bit."""
        done = 0
        while done < len(conditions):
            # Until it first learns, a map stays as it came. That frame must be found exactly.
            waiting = self._adaptive and not self._errors
            end = _next_learning(conditions, done) + 1 if waiting else len(conditions)
            done += self._run(*self._arguments(), conditions[done:end], estimates[done:end])
            due = waiting and estimates["pause"][done - 1] == NO_PAUSE
            if any(self._memory.collector.full["seconds"].tolist()):
                due |= self._keep(blocks.take_full(self._memory.collector))
            if due:
                self._weigh()
        self._frames += int(np.count_nonzero(estimates["pause"] == NO_PAUSE))

    def _arguments(self) -> tuple[Core, stepping.Settings, stepping.Trusts, stepping.Memory]:
        trusts = stepping.Trusts(learning=self._trust, judging=self.judging or self._trust)
        return self._stepper.core, self._settings, trusts, self._memory

    def _keep(self, full: Records) -> bool:
        """Returns whether it is time to weigh the blocks."""
        self._blocks = stacked(self._blocks, full)
        self._unweighed += full["seconds"].sum()
        step = self._memory.screen.clock["last_step"][0]
        longest = max(stepping.ALONE_SECONDS, stepping.ALONE_FRAMES * step)
        return bool(
            self._unweighed[0] > min(_GROWTH * self._blocks["seconds"].sum(), longest) - 1e-4
        )

    def _weigh(self) -> None:
        """Give the filter the map that it would have, had it known the error model all along."""
        gp, old = self._rig.gp, self._stepper.core
        self._blocks, self._unweighed[0] = blocks.thinned(self._blocks, gp.build()), 0
        self._errors, gp_map = weighing.weigh(gp, self._blocks, self._first_guess)
        self._trust, self._stepper = trust_of(self._errors), self._stepper_of(gp_map)
        core = self._stepper.core
        core.state[:], core.state_cov[:] = old.state, old.state_cov

    def _stepper_of(self, gp_map: GPMap) -> Stepper:
        rig, watch = self._rig, None
        if not self._adaptive:
            watch = Watch(rig.filter.memory, learn_residual=rig.gp.residual_std == "auto")
        return Stepper(gp_map, states=2 if rig.evaporator.sensor_lag else 1, watch=watch)

    def _carried(self) -> dict[str, Array]:
        """Views of all that is stored as the map's `memory`."""
        screen, collector = self._memory.screen, self._memory.collector
        records = {
            "clock": screen.clock,
            "last_taken": screen.taken,
            "last_seen": screen.seen,
            "usual_step_squared": screen.usual,
        }
        arrays = {f"filter.{name}": array for name, array in self._stepper.memory().items()}
        if self._adaptive:
            records |= {
                "storage": self._memory.storage,
                "stay": collector.stay,
                "open_block": collector.open,
            }
            arrays["unweighed_seconds"] = self._unweighed
        for group, record in records.items():
            arrays |= by_field(record, f"{group}.")
        return arrays

    def _recall(self, learned: Learned) -> None:
        whole = True
        for name, array in self._carried().items():
            stored = learned.memory.get(name)
            if stored is not None and stored.size == array.size and np.isfinite(stored).all():
                array[...] = stored.reshape(array.shape)
            else:
                whole = False
        if not whole:
            self._memory.screen.clock["running"] = False
            self._memory.screen.taken[:] = 0
        stay = self._memory.collector.stay
        stay["clock"] = self._blocks["end"].max(initial=stay["clock"][0])


def _next_learning(conditions: Records, first: int) -> int:
    """The index of the next frame that the map might learn from, or else of the last one."""
    ahead = conditions[first : first + 1000]
    open_ = (ahead["learning"] != 0) & (ahead["pause"] == NO_PAUSE)
    return first + int(open_.argmax() if open_.any() else len(ahead) - 1)


def _settings(rig: RigConfig) -> stepping.Settings:
    adaptive, evaporator, axes = (
        rig.filter.method == "adaptive",
        rig.evaporator,
        rig.gp.build().axes,
    )
    grid = stepping.Grid(
        lower=np.array([axis.lower for axis in axes], dtype=np.float64),
        spacing=np.array([axis.spacing for axis in axes], dtype=np.float64),
        points=np.array([axis.points for axis in axes], dtype=np.float64),
    )
    return stepping.Settings(
        adaptive=adaptive,
        euler=evaporator.discretization == "euler",
        measurement_std=float(rig.filter.measurement_std),
        process_std=float(rig.filter.process_std),
        grid=grid,
        limits=Limits(
            cycle=float(rig.cycle),
            gate=float(rig.filter.gate),
            enthalpy_noise=float(rig.filter.measurement_std),
            spacings=grid.spacing,
        ),
        sizes=Sizes(
            volume=float(evaporator.volume),
            sensor_lag=float(evaporator.sensor_lag),
            conductance=float(evaporator.area * evaporator.alpha),
            usual_kalpha=float(weighing.usual_kalpha(rig.gp)),
            memory=float(max(rig.filter.memory, _LEAST_MEMORY)),
            shares=np.zeros(1, SHARES),
        ),
    )
