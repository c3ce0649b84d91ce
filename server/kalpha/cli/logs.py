"""The commands that work on logs and recordings: inspect, replay and tune."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Exit, Option

from kalpha.cli import options as shared
from kalpha.cli.options import print_table, progress
from kalpha.files import is_private, write_bytes
from kalpha.library.layout import Layout, request_for
from kalpha.processes import loading

if TYPE_CHECKING:
    from kalpha.library.job import Outcome
    from kalpha.logs.channels import Channel

# The exit codes of a replay that found drift, and of one whose map is not as required.
_DRIFTED, _NOT_VERIFIED = 3, 4


@shared.with_layout
def inspect(
    logs: shared.LogFiles,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    *,
    layout: Layout,
) -> None:
    """Show what a log holds, and how it was understood."""
    from kalpha.offline.sources import contents

    request = request_for(logs, layout)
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


@shared.with_layout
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
    *,
    layout: Layout,
) -> None:
    """Learn a map from a log, or reproduce a live run from its recording.

    Of a model file, it makes a new map from the observations in it, for the grid of --config.
    """
    with loading():
        from kalpha.config.loading import load, pick_rig
        from kalpha.evaporator import compiling
        from kalpha.library.job import Job
        from kalpha.maps import modelfile
        from kalpha.offline.period import of_flags

    out = out or (None if against else Path("model.json"))
    request = request_for(logs, layout)
    shared.keep_inputs([out, report], *logs, *shared.log_files(request), config, against)
    with loading(), compiling.said_on_stderr():
        job = Job(
            request,
            pick_rig(config, load(config), rig) if config else None,
            config=config,
            period=of_flags(since, until, leave_out or []),
            start=modelfile.read(start) if start else None,
            fresh=fresh,
            against=against,
            plotted=report is not None,
        )
    with shared.reading(request):
        job.read()
    with progress("Replaying") as advance, compiling.said_on_stderr():
        outcome = job.run(advance)
    _deliver(outcome, out, report)
    if store is not None:
        from kalpha.store import snapshots, tokens

        with shared.database(config, data_dir, database_url, create=True) as database:
            stored = snapshots.take_in(database, outcome.model, tokens.LOCAL, store)
        print(f"It is snapshot {stored.id} in {database.name}.")
    if outcome.has_drifted:
        raise Exit(_DRIFTED)
    if require and outcome.model.verdict.status != require:
        raise Exit(_NOT_VERIFIED)


def _deliver(outcome: "Outcome", out: Path | None, report: Path | None) -> None:
    from kalpha.cli import reports
    from kalpha.export import FORMATS, points

    model = outcome.model
    print(*outcome.summary, f"Steady points found: {len(model.steady_points)}.", sep="\n")
    for line in points.of_model(model).heat_balance:
        print(line)
    if model.systematic:
        print(f"Not in the band: {model.systematic}.")
    print("", f"The map is {model.verdict.status.upper()}.", *model.verdict.reasons, "", sep="\n")
    if out:
        write_bytes(out, FORMATS["json"].render(model))
        print(f"The map is in {out}.")
    if report:
        if outcome.buckets is None:
            page = FORMATS["html"].render(model)
        else:
            details = [f"{outcome.title}:", *outcome.details]
            page = reports.of_replay(model, outcome.shortfall, details, outcome.buckets)
        write_bytes(report, page)
        print(f"The report is in {report}.")


@shared.with_layout
def tune(
    logs: shared.LogFiles,
    config: shared.ConfigFile,
    out: Annotated[Path, Option(help="The configuration to write.")] = Path("tuned.toml"),
    rig: shared.RigName = None,
    keep_ranges: Annotated[
        bool, Option("--keep-ranges", help="Leave the grid's inputs and ranges as they are.")
    ] = False,
    report: shared.Report = None,
    *,
    layout: Layout,
) -> None:
    """Choose further inputs, the ranges, the prior and the noise, and judge the map they give."""
    from kalpha.cli import reports
    from kalpha.config.loading import load, pick_rig
    from kalpha.config.rewriting import rewrite
    from kalpha.evaporator import compiling
    from kalpha.offline import tuning
    from kalpha.offline.sources import Source

    request = request_for(logs, layout)
    shared.keep_inputs([out, report], *logs, *shared.log_files(request), config)
    name, settings = pick_rig(config, load(config), rig)
    with shared.reading(request):
        source = Source(request, (name, settings))
    with progress("Tuning") as advance, compiling.said_on_stderr():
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
