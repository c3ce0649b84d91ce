"""A text file for Modelica.Blocks.Tables.CombiTable2Ds, or CombiTable1Ds for one input."""

import io

import numpy as np

from kalpha.errors import KalphaError
from kalpha.export.about import comment
from kalpha.export.mesh import tabulate
from kalpha.maps.modelfile import ModelFile


def render(model: ModelFile) -> bytes:
    if (inputs := len(model.gp.inputs)) > 2:
        raise KalphaError(
            f"A CombiTable takes one or two inputs, and this map has {inputs}. Export it as mo or "
            "fmu, which take up to four."
        )
    table, out = tabulate(model), io.BytesIO()
    use = f"For CombiTable{inputs}Ds with extrapolation HoldLastPoint."
    out.write(b"#1\n" + comment(model, "# ", table.accuracy, use).encode())
    for name, values in ("kalpha", table.mean), ("kalpha_std", table.std):
        matrix = np.column_stack([table.breakpoints[0], values])
        if inputs == 2:
            matrix = np.vstack([[0, *table.breakpoints[1]], matrix])
        np.savetxt(
            out,
            matrix,
            "%.12g",
            header=f"double {name}({len(matrix)},{matrix.shape[1]})",
            comments="",
        )
    return out.getvalue()
