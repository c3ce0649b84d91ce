"""The exports in C, Python and Structured Text. Each fills in a file of `templates`."""

import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from string import Template

import numpy as np

from kalpha.export.about import comment
from kalpha.maps import coefficients
from kalpha.maps.learned import predict
from kalpha.maps.modelfile import ModelFile

# Test vectors, as shares of each input's range. The last two are beyond it.
_SHARES = (0.0, 1.0, 0.5, 0.31, 0.83, -0.5, 1.7)


def _fill(
    template: str, model: ModelFile, prefix: str, literal: Callable[[float], str] = repr
) -> bytes:
    def listed(values: Iterable[float]) -> str:
        text, indent = ", ".join(literal(float(value)) for value in values), " " * 4
        return textwrap.fill(
            text, 96, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
        )

    gp, block = model.map.gp, coefficients.pack(model.map)
    lower, upper = np.array([axis.range for axis in model.gp.inputs]).T
    shares = np.column_stack([np.roll(_SHARES, index) for index in range(len(lower))])
    points = lower + shares * (upper - lower)
    mean, std, _ = predict(model.map, points)
    text = (Path(__file__).with_name("templates") / template).read_text(encoding="utf-8")
    fields = {
        "about": comment(model, prefix).rstrip(),
        "inputs": len(gp.axes),
        "size": gp.size,
        "longest": max(axis.points for axis in gp.axes),
        "points": ", ".join(str(axis.points) for axis in gp.axes),
        "length": len(block),
        "block": listed(block),
        "prior_std": literal(float(gp.prior_std)),
        "residual_std": literal(float(gp.residual_std)),
        "tests": len(points),
        "vectors": listed(np.column_stack([points, mean, std]).ravel()),
        "fold": coefficients.VERSION_FOLD,
        "tolerance": literal(coefficients.CHECK_TOLERANCE),
    }
    if "$covariance" in text:
        fields["covariance"] = listed(model.map.weight_cov[np.tril_indices(gp.size)])
    return Template(text).substitute(fields).encode("ascii")


def render_c(model: ModelFile) -> bytes:
    return _fill("map.c.in", model, " * ")


def render_python(model: ModelFile) -> bytes:
    return _fill("map.py.in", model, "# ")


def render_structured_text(model: ModelFile) -> bytes:
    return _fill("map.st.in", model, "   ", lambda value: f"{value:.16E}")
