"""Variables for a Simulink n-D Lookup Table. Input 1 selects rows."""

import io

import numpy as np
import scipy  # which loads `io` when it is first used

from kalpha.export.about import comment, harmless
from kalpha.export.mesh import tabulate
from kalpha.maps.modelfile import ModelFile

# In place of SciPy's, which holds the time of day.
_HEADER = b"MATLAB 5.0 MAT-file, made by kalpha".ljust(116)


def render(model: ModelFile) -> bytes:
    table, inputs = tabulate(model), model.gp.inputs
    variables = {
        **{f"breakpoints{n}": values for n, values in enumerate(table.breakpoints, 1)},
        "table": table.mean,
        "table_std": table.std,
        "inputs": np.array([harmless(axis.signal) for axis in inputs], dtype=object),
        "units": np.array([harmless(axis.unit) for axis in inputs], dtype=object),
        "description": comment(model, "", table.accuracy),
    }
    out = io.BytesIO()
    scipy.io.savemat(out, variables)  # type: ignore[arg-type]
    return _HEADER + out.getvalue()[len(_HEADER) :]
