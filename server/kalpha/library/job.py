"""One replay from start to end: logs, a recording or a model file in, a map and a summary out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from kalpha.arrays import Array
from kalpha.commissioning.physics.judgement import judge
from kalpha.errors import KalphaError
from kalpha.library.tables import is_spooled
from kalpha.logs import paths
from kalpha.logs.alignment import STEADY_ROWS
from kalpha.logs.channels import Request
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from kalpha.offline.period import EVERYTHING, Period
from kalpha.offline.relearning import with_origin
from kalpha.offline.replay import Replay, remade
from kalpha.offline.sources import Named, Source


@dataclass(frozen=True)
class Outcome:
    model: ModelFile
    title: str
    """Of what was replayed."""
    details: list[str]
    shortfall: list[str] = field(default_factory=list)
    """If few of the frames were used: that, and the remedy."""
    buckets: Array | None = None
    """Kα over time, as `Replay` has it. None for a map that was remade from a model file."""
    has_drifted: bool = False

    @property
    def summary(self) -> list[str]:
        return [f"{self.title}:", *self.shortfall, *self.details]


class Job:
    """Making one refuses what does not fit. `read` and then `run` take the time."""

    def __init__(
        self,
        request: Request,
        rig: Named | None,
        *,
        config: Path | None,
        period: Period,
        start: ModelFile | None,
        fresh: bool,
        against: Path | None = None,
        plotted: bool = False,
    ) -> None:
        """`config` is the rig's file. The other options are those of `Replay`."""
        self._request, self._rig, self._config = request, rig, config
        self._period, self._start, self._against = period, start, against
        # A recording's own maps hold what is to be left out.
        self._fresh = fresh or (period.has_holes and not start)
        self._source: Source | None = None
        self._replay: Replay | None = None
        if not (rig and not request.more and modelfile.is_one(request.path)):
            reference = modelfile.read(against) if against else None
            self._replay = Replay(
                rig, start=start, against=reference, fresh=self._fresh, plotted=plotted
            )
        elif start or against or period != EVERYTHING:
            raise KalphaError(
                f"{request.path} is a model file, and has no frames to choose from or to go on "
                "with. Leave out --from, --against, --since, --until and --leave-out."
            )

    def read(self) -> None:
        if self._replay:
            self._source = Source(self._request, self._rig, self._period)

    def run(self, progress: Callable[[float], None] = lambda share: None) -> Outcome:
        if not self._replay:
            assert self._rig
            model, notes = remade(self._request.path, *self._rig)
            model = _with_files(model, _files(modelfile.read(self._request.path)))
            return Outcome(model, self._request.title, notes)
        replay, source = self._replay, self._source
        assert source, "it has been read"
        remedies = self._check_physics(source)
        model = replay.run(source, progress)
        if self._period.has_holes:
            model = with_origin(model, source)
        earlier = _files(self._start) if self._start else []
        shortfall = replay.shortfall
        if shortfall and remedies:
            shortfall = [shortfall[0], *remedies]
        drift = replay.drift(self._against) if self._against else []
        outcome = Outcome(
            _with_files(model, earlier + self._names(source)),
            self._request.title,
            details=[*self._request.notes, *replay.summary(), *drift],
            shortfall=shortfall,
            buckets=replay.buckets,
            has_drifted=bool(replay.alarms),
        )
        # A recording may have been made with learning off, and its own map is then the result.
        if not model.data.frames and (self._fresh or not source.is_recording):
            where = self._config or "the configuration"
            advice = f"No model was written. Check the units and the grid in {where}."
            raise KalphaError("\n".join([*outcome.summary, advice]))
        return outcome

    def _check_physics(self, source: Source) -> list[str]:
        """Note what is implausible in a log. Returns the remedies that it shows for lost frames."""
        if not self._rig or source.is_recording:
            return []
        judgement = judge(self._rig[1], source.sample(), source.stated_units)
        self._request.notes += [f"Warning: {warning}" for warning in judgement.warnings]
        remedies = []
        if source.has_test_points:
            remedies.append(f"The rows look like a table of test points. {STEADY_ROWS}")
        if judgement.scatter:
            remedies.append(f"The signal {judgement.scatter.message}.")
        return remedies

    def _names(self, source: Source) -> list[str]:
        if source.is_recording:
            return [source.name]
        files = paths.files_of(self._request)
        return [path.name for path in files if not is_spooled(path)]


def _files(model: ModelFile) -> list[str]:
    """The names of those that it was learned from."""
    names = model.source.get("files")
    return [str(name) for name in names] if isinstance(names, list) else []


def _with_files(model: ModelFile, names: list[str]) -> ModelFile:
    files = {"files": [*dict.fromkeys(names)]} if names else {}
    return model.model_copy(update={"source": model.source | files})
