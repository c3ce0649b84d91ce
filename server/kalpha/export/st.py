"""A function block in IEC 61131-3 Structured Text, which also takes deployed maps."""

import zlib

import numpy as np

from kalpha.config.operation import DeployConfig
from kalpha.export.about import comment
from kalpha.export.code import SELF_TEST_TOLERANCE, block_fields, fill, listed, vector_inputs
from kalpha.maps import coefficients
from kalpha.maps.learned import predict
from kalpha.maps.modelfile import ModelFile

# matiec refuses a literal that a 32-bit REAL cannot hold, even for an LREAL.
_SMALLEST = 1e-37


def render(model: ModelFile) -> bytes:
    gp_map = model.map
    block, points = coefficients.pack(gp_map), vector_inputs(gp_map)
    feature_sums = [sum(coefficients.features(block, point)) for point in points.tolist()]
    vectors = np.column_stack([points, predict(gp_map, points).mean, feature_sums])
    lower_limit, upper_limit = DeployConfig.model_fields["limits"].default
    return fill(
        "map.st.in",
        about=comment(model, "   ").rstrip(),
        **block_fields(gp_map, _literal),
        vectors=listed(vectors.ravel(), _literal),
        vector_length=vectors.shape[1],
        vectors_length=vectors.size,
        test_tolerance=_literal(SELF_TEST_TOLERANCE),
        prior_mean=_literal(gp_map.gp.prior_mean),
        lower_limit=_literal(lower_limit),
        upper_limit=_literal(upper_limit),
        export_id=zlib.crc32(repr(block).encode()) % 2**31,  # a DINT
    ).encode()


def _literal(value: float) -> str:
    """With a point and an exponent, and as few digits as give the same number again."""
    if abs(value) < _SMALLEST:
        value = 0.0
    return np.format_float_scientific(value, trim="0").upper()
