"""The commands that work on a map: predict, export, and the paper's experiment."""

import csv
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from kalpha.cli import options as shared
from kalpha.errors import KalphaError
from kalpha.files import write_bytes
from kalpha.resources import TEMPLATE


def predict(
    model: Annotated[Path, Argument(help="A model file.")],
    points: Annotated[Path, Argument(help="CSV with a column for each GP input, by signal name.")],
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
) -> None:
    """Print the points with the map's mean and std, and whether it is verified there.

    Inputs are clamped to the grid.
    """
    from kalpha.library import prediction
    from kalpha.logs.channels import Request
    from kalpha.logs.points import read_points
    from kalpha.maps import modelfile

    stored = modelfile.read(model).judged_anew()
    request = Request(points, [axis.signal for axis in stored.gp.inputs], encoding, None, decimal)
    table = read_points(request, stored.gp.inputs)
    lines = [line for line, _ in table.rows]
    mean, std, verified, notes = prediction.predict(stored, table.values, lines)
    added = ["mean", "std", "verified"]
    # An earlier prediction's columns are replaced, so that no heading stands twice.
    kept = [
        column
        for column, heading in enumerate(table.headings)
        if request.wants(heading) or heading not in added
    ]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([table.headings[column] for column in kept] + added)
    for row, (_, cells) in enumerate(table.rows):
        found = [float(mean[row]), float(std[row]), int(verified[row])]
        writer.writerow([cells[column] for column in kept] + found)
    for note in request.notes + notes:
        print(f"{points}: {note}", file=sys.stderr)


def export(
    model: Annotated[str, Argument(help="A model file, or a snapshot's id.")],
    name: Annotated[
        str,
        Option(
            "--format",
            help="json, csv, csv-semicolon, mat, modelica, mo, fmu, c, h, st, python or html.",
        ),
    ] = "json",
    out: Annotated[
        Path | None, Option(help="The file to write; standard output by default.")
    ] = None,
    config: shared.MaybeConfigFile = None,
    data_dir: shared.DataDir = None,
    database_url: shared.DatabaseUrl = None,
) -> None:
    """Write a map in the form that a controller, a simulation or a reader needs."""
    from kalpha.export import format_named
    from kalpha.maps import modelfile

    form = format_named(name)
    shared.keep_inputs([out], Path(model), config)
    if model.isdecimal() and not Path(model).is_file():
        from kalpha.store import snapshots

        with shared.database(config, data_dir, database_url) as database:
            _, stored = snapshots.get(database, int(model))
    else:
        stored = modelfile.read(Path(model))
    stored = stored.judged_anew()
    if out:
        write_bytes(out, form.render(stored))
    elif not form.is_text and sys.stdout.isatty():
        raise KalphaError(f"The format {name} is not text. Name a file with --out.")
    else:
        sys.stdout.buffer.write(form.render(stored))


def experiment(
    seeds: Annotated[int, Option(min=1, max=1000, help="Report the median of this many runs.")] = 1,
    out: Annotated[Path, Option(help="The HTML report, with the first run's plots.")] = Path(
        "experiment.html"
    ),
    plant: shared.Plant = "lumped",
) -> None:
    """The paper's rig experiment on the simulator: learn, freeze, deploy, and run again."""
    from kalpha.cli import reports
    from kalpha.config.loading import load
    from kalpha.maps.modelfile import ModelFile
    from kalpha.simulator import experiment as rig_experiment
    from kalpha.simulator.plants import bench_named

    shared.keep_inputs([out])
    config, scores = load(TEMPLATE).rigs["demo"], []
    with shared.progress("Simulating") as advance:
        for seed in reversed(range(seeds)):
            outcome = rig_experiment.run(config, seed, bench_named(plant))
            scores.append(outcome.scores)
            advance(len(scores) / seeds)
    rows = rig_experiment.table(scores)
    shared.print_table(rows)
    write_bytes(
        out,
        reports.of_experiment(outcome, ModelFile.of("demo", config, outcome.learned), rows, seeds),
    )
    runs = "1 run" if seeds == 1 else f"{seeds} runs"
    print(f"\nSimulated; the median of {runs}. The plots are in {out}.")
