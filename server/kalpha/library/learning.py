"""`kalpha.learn`: the command `replay`, for tables in memory as well as files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import GeneratorType
from typing import Any, Unpack

import tomlkit
from pydantic import TypeAdapter, ValidationError

from kalpha.config import loading
from kalpha.errors import KalphaError
from kalpha.evaporator import compiling
from kalpha.library import tables
from kalpha.library.job import Job, Outcome
from kalpha.library.layout import Layout, request_for
from kalpha.library.model import Model, load
from kalpha.library.tables import PathName, Table
from kalpha.offline.period import of_flags
from kalpha.offline.sources import Named

Moment = datetime | str | float


def learn(
    data: Table | PathName | Sequence[Table | PathName],
    config: PathName | Mapping[str, Any] | None = None,
    *,
    rig: str | None = None,
    start: Model | PathName | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    leave_out: Sequence[tuple[Moment, Moment]] = (),
    fresh: bool = False,
    **layout: Unpack[Layout],
) -> Model:
    """Learn a map of Kα from a rig's data, as `kalpha replay` does.

    Args:
        data: A table: a pandas or Polars DataFrame, an Arrow table, a dict of columns, or a list of
            rows as dicts. Or the path of a log, of a folder of logs or of a recording, or a pattern
            like "logs/*.csv". Or a list of these, one for each run. Or the path of a model file,
            whose measurements then give a map over the inputs of `config`.
        config: The path of the rig's TOML file, or its contents as `tomllib` gives them. It says
            which column holds which signal, and in which unit. A recording brings its own.
        rig: Which rig, where `config` has several.
        start: A model to go on from, or its file. The command calls it `--from`.
        since: Begin at this date and time, or second of the log. A time with no zone is UTC.
        until: Stop at this time.
        leave_out: Pairs of a start and an end, between which nothing is learned.
        fresh: Learn from all of a recording, and pass over the maps that are in it.
        **layout: For a file that is ambiguous: `encoding`, `separator`, `decimal`, `date_order`,
            `sheet`, `all_sheets` and `heading_row`, as the command's options.

    Returns:
        The model. Look at its `verdict` before you use it.

    Raises:
        KalphaError: If the data or the configuration are unusable, or no frame could be learned
            from. It names the cause and the way out, in the command's words.

    Warns:
        UserWarning: If a unit or the physics look wrong, if most frames were skipped, or if the
            verdict is "contradicted".
    """
    named = _rig(config, rig)
    if start is not None and not isinstance(start, Model):
        start = load(start)
    period = of_flags(_text(since), _text(until), _ranges(leave_out))
    with tables.spooled(_logs(data), *_columns(named)) as logs, compiling.said_on_stderr():
        request = request_for(logs, _checked(layout))
        job = Job(
            request,
            named,
            config=None if config is None or isinstance(config, Mapping) else Path(config),
            period=period,
            start=start._file if start else None,
            fresh=fresh,
        )
        job.read()
        outcome = job.run()
    if tables.is_spooled(logs[0]):
        outcome = replace(outcome, title=replace(request, path=Path(logs[0].name)).title)
    for warning in _warnings(outcome):
        warnings.warn(f"{outcome.title}: {warning}", stacklevel=2)
    return Model(outcome.model, outcome.summary)


def _rig(config: PathName | Mapping[str, Any] | None, name: str | None) -> Named | None:
    if config is None:
        return None
    if isinstance(config, str | os.PathLike):
        return loading.pick_rig(Path(config), loading.load(Path(config)), name)
    try:
        text = tomlkit.dumps(dict(config))
    except (TypeError, ValueError) as error:
        raise KalphaError(
            f"config: is neither a TOML file's path nor its contents: {error}. Give a path, or a "
            "dict of plain numbers, texts, lists and dicts."
        ) from None
    return loading.pick_rig(Path("config"), loading.parse(text, Path("config")), name)


def _logs(data: object) -> list[object]:
    if isinstance(data, GeneratorType | map):  # as from `Path.glob`
        data = list(data)
    if not isinstance(data, list | tuple) or tables.is_list_of_rows(data):
        return [data]
    if not data:
        raise KalphaError("data: is an empty list. Give at least one table or log.")
    return list(data)


def _columns(named: Named | None) -> tuple[list[str], str]:
    """The names of those that must hold numbers or dates, and that of the time."""
    if not named:
        return [], "time"
    rig = named[1]
    columns = {name: signal.column or name for name, signal in rig.measured.items()}
    clock = (rig.signals["time"].column if "time" in rig.signals else None) or "time"
    return [*columns.values(), *([] if rig.steady_rows else [clock])], clock


def _checked(layout: Layout) -> Layout:
    if unknown := sorted(layout.keys() - Layout.__annotations__.keys()):
        raise TypeError(f"learn() got an unexpected keyword argument {unknown[0]!r}")
    for key, kind in Layout.__annotations__.items():
        try:
            if key in layout:
                TypeAdapter(kind).validate_python(layout.get(key), strict=True)
        except ValidationError as error:
            raise KalphaError(f"{key}: {error.errors()[0]['msg']}.") from None
    return layout


def _text(moment: Moment | None) -> str | None:
    return None if moment is None else str(moment)


def _ranges(pairs: Sequence[tuple[Moment, Moment]]) -> list[str]:
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise KalphaError("leave_out: is not a list of pairs. Write it like [(3600, 7200)].")
    return [f"{start}/{end}" for start, end in pairs]


def _warnings(outcome: Outcome) -> list[str]:
    """What a script must not pass over in silence. The command prints it among the rest."""
    found = [" ".join(outcome.shortfall)] if outcome.shortfall else []
    found += [
        note.removeprefix("Warning: ") for note in outcome.details if note.startswith("Warning: ")
    ]
    if outcome.model.verdict.status == "contradicted":
        found.append(str(outcome.model.verdict))
    return found
