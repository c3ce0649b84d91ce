"""A row for each point of a mesh. Lines that begin with # say what it is."""

import io

import numpy as np

from kalpha.export.about import comment, harmless
from kalpha.export.mesh import tabulate
from kalpha.maps.modelfile import ModelFile


def render(model: ModelFile) -> bytes:
    table = tabulate(model)
    points = np.meshgrid(*table.breakpoints, indexing="ij")
    columns = [
        *points,
        table.mean,
        table.std,
        table.mean - 2 * table.std,
        table.mean + 2 * table.std,
    ]
    # A spreadsheet would take a heading that begins with a sign for a formula.
    names = [harmless(axis.signal).lstrip("=+- ") for axis in model.gp.inputs]
    out = io.BytesIO()
    out.write(comment(model, "# ", table.accuracy, "lower and upper are mean -/+ 2 std.").encode())
    header = ",".join([*names, "mean", "std", "lower", "upper"])
    rows = np.column_stack([column.ravel() for column in columns])
    np.savetxt(out, rows, "%.12g", ",", header=header, comments="")
    return out.getvalue()


def render_with_semicolons(model: ModelFile) -> bytes:
    """With decimal commas, for spreadsheets that are set to most of Europe's languages."""
    lines = render(model).splitlines(keepends=True)
    swap = bytes.maketrans(b",.", b";,")
    return b"".join(line if line.startswith(b"#") else line.translate(swap) for line in lines)
