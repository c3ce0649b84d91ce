"""The commands that work on files: replay and predict."""

import csv
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from kalpha.cli.options import ConfigFile, RigName
from kalpha.errors import KalphaError
from kalpha.files import write_bytes


def replay(
    log: Annotated[Path, Argument(help="A CSV file with a row for each frame.")],
    config: ConfigFile,
    out: Annotated[Path, Option(help="The model file to write.")] = Path("model.json"),
    rig: RigName = None,
) -> None:
    """Learn a map from a log, exactly as from a live rig."""
    from kalpha.config.loading import load, pick_rig, require_columns
    from kalpha.evaporator.pipeline import Pipeline
    from kalpha.export import FORMATS
    from kalpha.logs.replay import read_frames
    from kalpha.modelfile import ModelFile

    if out.exists() and any(given.exists() and out.samefile(given) for given in (log, config)):
        raise KalphaError(f"{out}: is one of the inputs, and would be lost. Choose another --out.")
    name, settings = pick_rig(config, load(config), rig)
    require_columns(config, name, settings)
    pipeline, examples = Pipeline(settings, learning=True), {}
    for frame in read_frames(log, settings):
        pipeline.process(frame)
        if pipeline.pause:
            examples[pipeline.pause.reason] = pipeline.pause.detail
    learned = pipeline.learned()
    summary = [f"{log}: learned from {learned.frames:,} of {pipeline.frames:,} rows."]
    summary += [
        f"{count:>9,} skipped, {reason} (as in: {examples[reason]})"
        for reason, count in pipeline.paused.most_common()
    ]
    if not learned.frames:
        summary.append(f"No model was written. Check the units and the grid in {config}.")
        raise KalphaError("\n".join(summary))
    write_bytes(out, FORMATS["json"].render(ModelFile.of(name, settings, learned)))
    print(*summary, f"The map is in {out}.", sep="\n")


def predict(
    model: Annotated[Path, Argument(help="A model file.")],
    points: Annotated[Path, Argument(help="CSV with a column for each GP input, by signal name.")],
) -> None:
    """Print the points with the map's mean and std added. Inputs are clamped to the grid."""
    from kalpha import modelfile
    from kalpha.logs.table import read_table

    stored = modelfile.read(model)
    names = [axis.signal for axis in stored.gp.inputs]
    table = read_table(points, names)
    for line, row in zip(table.lines, table.values, strict=True):
        for name, value in zip(names, row, strict=True):
            if not math.isfinite(value):
                raise KalphaError(f"{points}: line {line} has no number for {name!r}. Fill it in.")
    mean, std, clamped = modelfile.predict(stored.map, table.values)
    # An earlier prediction's columns are replaced, so that no heading stands twice.
    kept = [i for i, h in enumerate(table.header) if h in names or h not in ("mean", "std")]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*(table.header[i] for i in kept), "mean", "std"])
    for cells, *results in zip(table.rows, mean.tolist(), std.tolist(), strict=True):
        writer.writerow([*(cells[i] for i in kept), *results])
    if clamped.any():
        lines = [str(line) for line, moved in zip(table.lines, clamped, strict=True) if moved]
        shown = ", ".join(lines[:10]) + (f" and {len(lines) - 10:,} more" if lines[10:] else "")
        print(f"{points}: outside the grid, and clamped to it: line {shown}.", file=sys.stderr)
