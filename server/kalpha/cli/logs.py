"""The commands that work on logs and recordings: inspect, replay and tune."""

import json
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from typer import Exit, Option

from kalpha.cli import options as shared
from kalpha.cli.options import log_request, print_table, progress
from kalpha.errors import KalphaError
from kalpha.files import is_private, write_bytes
from kalpha.processes import loading

if TYPE_CHECKING:
    from kalpha.logs.channels import Channel
    from kalpha.maps.modelfile import ModelFile

# The exit codes of a replay that found drift, and of one whose map is not as required.
_DRIFTED, _NOT_VERIFIED = 3, 4


def inspect(
    logs: shared.LogFiles,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    encoding: shared.Encoding = None,
    separator: shared.Separator = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    sheet: shared.Sheet = None,
    all_sheets: shared.AllSheets = False,
    heading_row: shared.HeadingRow = None,
) -> None:
    """Show what a log holds, and how it was understood."""
    from kalpha.offline.sources import contents

    request = log_request(
        logs, encoding, separator, decimal, date_order, sheet, heading_row, all_sheets=all_sheets
    )
    with shared.reading(request):
        found = contents(request)
    channels = [_describe(channel) for channel in found.channels]
    if as_json:
        print(
            json.dumps(
                {"format": found.format, "channels": channels, "notes": request.notes}, indent=1
            )
        )
        return
    print(
        f"{request.title}: {found.format}, {len(channels)} channels.", *request.notes, "", sep="\n"
    )
    keys = ("name", "unit", "samples", "min", "max", "start", "duration", "step")
    rows = [
        [
            f"{v:.6g}" if isinstance(v := c[key], float) else str("" if v is None else v)
            for key in keys
        ]
        for c in channels
    ]
    print_table(
        [
            ["Channel", "Unit", "Samples", "Least", "Greatest", "Start", "Span (s)", "Step (s)"],
            *rows,
        ]
    )


def replay(
    logs: shared.LogFiles,
    config: shared.MaybeConfigFile = None,
    out: Annotated[
        Path | None, Option(help="The model file; model.json, unless --against is given.")
    ] = None,
    rig: shared.RigName = None,
    start: Annotated[Path | None, Option("--from", help="Go on from this model file.")] = None,
    against: Annotated[
        Path | None, Option(help="Judge drift from this model file; exit code 3 if there is some.")
    ] = None,
    until: Annotated[
        str | None, Option(help="Stop at this time, such as a snapshot's created_at.")
    ] = None,
    since: Annotated[
        str | None,
        Option(help="Begin at this date and time, or second of the log."),
    ] = None,
    leave_out: Annotated[
        list[str] | None, Option(metavar="START/END", help="Pass over this time. May be repeated.")
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Learn from all of a recording, from the prior.")
    ] = False,
    require: Annotated[
        Literal["verified"] | None, Option(help="End with exit code 4 unless the map is so.")
    ] = None,
    report: shared.Report = None,
    store: Annotated[
        str | None, Option("--snapshot", help="Also store the map as a snapshot of this name.")
    ] = None,
    data_dir: shared.DataDir = None,
    database_url: shared.DatabaseUrl = None,
    encoding: shared.Encoding = None,
    separator: shared.Separator = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    sheet: shared.Sheet = None,
    all_sheets: shared.AllSheets = False,
    heading_row: shared.HeadingRow = None,
) -> None:
    """Learn a map from a log, or reproduce a live run from its recording.

    Of a model file, it makes a new map from the observations in it, for the grid of --config.
    """
    with loading():
        from kalpha.commissioning.physics.judgement import judge
        from kalpha.config.loading import load, pick_rig
        from kalpha.export import FORMATS
        from kalpha.logs.alignment import STEADY_ROWS
        from kalpha.maps import modelfile
        from kalpha.offline.relearning import with_origin
        from kalpha.offline.replay import Replay, remade
        from kalpha.offline.selection import of_flags
        from kalpha.offline.sources import Source

    out = out or (None if against else Path("model.json"))
    request = log_request(
        logs, encoding, separator, decimal, date_order, sheet, heading_row, all_sheets=all_sheets
    )
    shared.keep_inputs([out, report], *logs, *shared.log_files(request), config, against)
    named = pick_rig(config, load(config), rig) if config else None
    outputs = _Outputs(out, report, store, config, data_dir, database_url)
    if named and len(logs) == 1 and modelfile.is_one(logs[0]):
        if start or against or since or until or leave_out:
            raise KalphaError(
                f"{logs[0]} is a model file, and has no frames to choose from or to go on with. "
                "Leave out --from, --against, --since, --until and --leave-out."
            )
        with _saying_when_compiling():
            model, notes = remade(logs[0], *named)
        print(f"{logs[0]}:", *notes, sep="\n")
        _deliver(model, outputs, lambda: FORMATS["html"].render(model))
        raise Exit(_NOT_VERIFIED if require and model.verdict.status != require else 0)
    selection = of_flags(since, until, leave_out or [])
    # A recording's own maps hold what is to be left out.
    fresh = fresh or (selection.has_holes and not start)
    with loading(), _saying_when_compiling():
        run = Replay(
            named,
            start=modelfile.read(start) if start else None,
            against=modelfile.read(against) if against else None,
            fresh=fresh,
            plotted=report is not None,
        )
    with shared.reading(request):
        source = Source(request, named, selection)
    remedies = []  # that the log itself shows, and that go before the usual one
    if named and not source.is_recording:
        judgement = judge(named[1], source.sample(), source.stated_units)
        request.notes += [f"Warning: {warning}" for warning in judgement.warnings]
        if source.has_test_points:
            remedies.append(f"The rows look like a table of test points. {STEADY_ROWS}")
        if judgement.scatter:
            remedies.append(f"The signal {judgement.scatter.message}.")
    with progress("Replaying") as advance, _saying_when_compiling():
        model = run.run(source, advance)
    if selection.has_holes:
        model = with_origin(model, source)
    details = [*request.notes, *run.summary(), *(run.drift(against) if against else ())]
    shortfall = run.shortfall
    if shortfall and remedies:
        shortfall = [shortfall[0], *remedies]
    summary = [f"{request.title}:", *shortfall, *details]
    if not model.data.frames and not (source.is_recording and not fresh):
        raise KalphaError(
            "\n".join(
                [*summary, f"No model was written. Check the units and the grid in {config}."]
            )
        )
    print(*summary, sep="\n")

    def page() -> bytes:
        from kalpha.cli import reports

        return reports.of_replay(model, shortfall, [f"{request.title}:", *details], run.buckets)

    _deliver(model, outputs, page)
    if run.alarms:
        raise Exit(_DRIFTED)
    if require and model.verdict.status != require:
        raise Exit(_NOT_VERIFIED)


class _Outputs(NamedTuple):
    model: Path | None
    report: Path | None
    snapshot: str | None
    config: Path | None
    data_dir: Path | None
    database_url: str | None


def _deliver(model: "ModelFile", to: _Outputs, page: Callable[[], bytes]) -> None:
    from kalpha.export import FORMATS, points

    print(f"Steady points found: {len(model.steady_points)}.")
    for line in points.of_model(model).heat_balance:
        print(line)
    if model.systematic:
        print(f"Not in the band: {model.systematic}.")
    print("", f"The map is {model.verdict.status.upper()}.", *model.verdict.reasons, "", sep="\n")
    if to.model:
        write_bytes(to.model, FORMATS["json"].render(model))
        print(f"The map is in {to.model}.")
    if to.report:
        write_bytes(to.report, page())
        print(f"The report is in {to.report}.")
    if to.snapshot is not None:
        from kalpha.store import snapshots, tokens

        with shared.database(to.config, to.data_dir, to.database_url, create=True) as database:
            stored = snapshots.take_in(database, model, tokens.LOCAL, to.snapshot)
        print(f"It is snapshot {stored.id} in {database.name}.")


def tune(
    logs: shared.LogFiles,
    config: shared.ConfigFile,
    out: Annotated[Path, Option(help="The configuration to write.")] = Path("tuned.toml"),
    rig: shared.RigName = None,
    keep_ranges: Annotated[
        bool, Option("--keep-ranges", help="Leave the grid's inputs and ranges as they are.")
    ] = False,
    report: shared.Report = None,
    encoding: shared.Encoding = None,
    separator: shared.Separator = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    sheet: shared.Sheet = None,
    all_sheets: shared.AllSheets = False,
    heading_row: shared.HeadingRow = None,
) -> None:
    """Choose further inputs, the ranges, the prior and the noise, and judge the map they give."""
    from kalpha.cli import reports
    from kalpha.config.loading import load, pick_rig
    from kalpha.config.rewriting import rewrite
    from kalpha.offline import tuning
    from kalpha.offline.sources import Source

    request = log_request(
        logs, encoding, separator, decimal, date_order, sheet, heading_row, all_sheets=all_sheets
    )
    shared.keep_inputs([out, report], *logs, *shared.log_files(request), config)
    name, settings = pick_rig(config, load(config), rig)
    with shared.reading(request):
        source = Source(request, (name, settings))
    with progress("Tuning") as advance, _saying_when_compiling():
        result = tuning.tune(source, settings, keep_ranges, advance)
    rows, summary = result.table(), [f"{request.title}:", *request.notes, *result.summary]
    remarks = [
        f"Tuned on {source.name}.",
        *(f"{label}: {old}, now {new}" for label, old, new in rows[1:]),
    ]
    tuned = rewrite(config, out, name, result.changes, remarks)
    write_bytes(out, tuned.encode(), private=is_private(config))
    print(*summary, "", sep="\n")
    print_table(rows)
    print(f"\nThe configuration is in {out}.")
    if report:
        write_bytes(report, reports.of_tuning(name, result, summary))
        print(f"The report is in {report}.")


def _saying_when_compiling() -> AbstractContextManager[None]:
    from kalpha.evaporator import compiling

    return compiling.telling(lambda: print(f"kalpha is {compiling.NOTICE}.", file=sys.stderr))


def _describe(channel: "Channel") -> dict[str, object]:
    import numpy as np

    from kalpha.logs.dates import shown
    from kalpha.maps.wording import is_a_date

    sampled = np.isfinite(channel.values)
    values = channel.values[sampled]
    times = (
        np.empty(0)
        if channel.times is None
        else channel.times[sampled & np.isfinite(channel.times)]
    )
    numbers = len(values) and not channel.is_date
    start = float(times.min()) if len(times) else None
    return {
        "name": channel.name,
        "unit": channel.unit,
        "samples": len(values),
        "min": float(values.min()) if numbers else None,
        "max": float(values.max()) if numbers else None,
        "start": shown(start) if start and is_a_date(start) else start,
        "duration": round(float(np.ptp(times)), 9) if len(times) else None,
        "step": round(float(np.median(np.abs(np.diff(times)))), 9) if len(times) > 1 else None,
    }
