"""The exports in C and Python."""

import numpy as np

from kalpha.export.about import comment
from kalpha.export.code import block_fields, fill, listed, vector_inputs
from kalpha.maps.learned import predict
from kalpha.maps.modelfile import ModelFile
from rgpdkf import GPMap


def render_c(model: ModelFile) -> bytes:
    about, declarations = comment(model, " * ").rstrip(), _declarations(model.map)
    return fill("map.c.in", about=about, declarations=declarations, **_fields(model.map)).encode()


def render_header(model: ModelFile) -> bytes:
    about, declarations = comment(model, " * ").rstrip(), _declarations(model.map)
    return fill("map.h.in", about=about, declarations=declarations).encode()


def render_python(model: ModelFile) -> bytes:
    return fill("map.py.in", about=comment(model, "# ").rstrip(), **_fields(model.map)).encode()


def _declarations(gp_map: GPMap) -> str:
    return fill("declarations.h.in", **block_fields(gp_map)).rstrip()


def _fields(gp_map: GPMap) -> dict[str, object]:
    gp, points = gp_map.gp, vector_inputs(gp_map)
    expected = predict(gp_map, points)
    return block_fields(gp_map) | {
        "prior_std": float(gp.prior_std),
        "residual_std": float(gp.residual_std),
        "covariance": listed(gp_map.weight_cov[np.tril_indices(gp.size)]),
        "vectors": listed(np.column_stack([points, expected.mean, expected.std]).ravel()),
    }
