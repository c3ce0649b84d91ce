"""What the exports that are programs share: templates, lists of numbers and test vectors."""

import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from string import Template

import numpy as np

from kalpha.maps import coefficients
from kalpha.maps.learned import Array
from rgpdkf import GPMap

# An export that tests itself as it starts must be this near its vectors. That is wide enough for
# another exp() on the worst-conditioned grid, and far below what a map is known to.
SELF_TEST_TOLERANCE = 1e-6
# The test vectors' inputs, as shares of each range. The last two are beyond it.
_SHARES = (0.0, 1.0, 0.5, 0.31, 0.83, -0.5, 1.7)

Literal = Callable[[float], str]
"""How a language writes a number."""


def fill(template: str, **fields: object) -> str:
    """A file of `templates`, with each $name replaced. What is put in is not searched again."""
    text = (Path(__file__).with_name("templates") / template).read_text(encoding="ascii")
    return Template(text).substitute(fields)


def listed(values: Iterable[float], literal: Literal = repr, indent: int = 4) -> str:
    text, margin = ", ".join(literal(float(value)) for value in values), " " * indent
    return textwrap.fill(
        text, 100, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


def vector_inputs(gp_map: GPMap) -> Array:
    """Of shape (tests, inputs). Each input takes the shares in another order."""
    columns = [
        axis.lower + np.roll(_SHARES, index) * (axis.upper - axis.lower)
        for index, axis in enumerate(gp_map.gp.axes)
    ]
    return np.column_stack(columns)


def block_fields(gp_map: GPMap, literal: Literal = repr) -> dict[str, object]:
    """For a template that holds the block of `coefficients`, and checks a deployed one."""
    gp, block = gp_map.gp, coefficients.pack(gp_map)
    return {
        "inputs": len(gp.axes),
        "size": gp.size,
        "longest": max(axis.points for axis in gp.axes),
        "points": ", ".join(str(axis.points) for axis in gp.axes),
        "length": len(block),
        "block": listed(block, literal),
        "tests": len(_SHARES),
        "fold": coefficients.VERSION_FOLD,
        "tolerance": literal(coefficients.CHECK_TOLERANCE),
        "largest": literal(coefficients.LARGEST),
    }
