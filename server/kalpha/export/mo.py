"""A Modelica block that holds the whole map, and needs no library and no other file."""

import math
import re

from kalpha.config.estimator import InputConfig
from kalpha.export.about import comment, distinct, harmless, input_description
from kalpha.export.code import fill, listed
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile
from rgpdkf import GridGP

_KEYWORDS = """algorithm and annotation block break class connect connector constant constrainedby
der discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
external false final flow for function if import impure in initial inner input loop model not
operator or outer output package parameter partial protected public pure record redeclare
replaceable return stream then true type when while within"""
# An input of such a name would hide what the block defines or calls.
_IN_USE = """KalphaMap RealInput RealOutput kalpha kalpha_std along evaluate
Real Integer Boolean String time exp max min size sqrt zeros"""
_TAKEN = frozenset(f"{_KEYWORDS} {_IN_USE}".split())

# Units that Modelica spells and means as kalpha does. Any other stands only in the description.
_SYMBOL = r"(?:[mkhM]?(?:Hz|Pa|bar|J|g|s|W|m|V|A)|K|degC|min|h)"
_MODELICA_UNIT = re.compile(rf"{_SYMBOL}(?:/{_SYMBOL})?")


def render(model: ModelFile) -> bytes:
    gp, inputs = model.map.gp, model.gp.inputs
    names = distinct([_identifier(axis.signal) for axis in inputs], _TAKEN)
    # The icon is 200 high, and the connectors are spread down its left edge.
    heights = [100 - 200 * (index + 0.5) / len(inputs) for index in range(len(inputs))]
    return fill(
        "map.mo.in",
        about=comment(model, "  // ").rstrip(),
        connectors="\n".join(map(_connector, names, inputs, heights)),
        names=", ".join(names),
        inputs=len(inputs),
        size=gp.size,
        prior_mean=float(gp.prior_mean),
        prior_std=float(gp.prior_std),
        residual_std=float(gp.residual_std),
        length_scale=float(gp.length_scale),
        weights=listed(model.map.weights, indent=6),
        covariance=_rows(model.map.weight_cov),
        axes=_axis_declarations(gp),
        features=_feature_statements(gp),
    ).encode()


def _identifier(signal: str) -> str:
    name = re.sub(r"\W+", "_", harmless(signal)).strip("_")
    return name if name[:1].isalpha() else f"u{name}"


def _connector(name: str, axis: InputConfig, height: float) -> str:
    unit = f'(unit = "{axis.unit}")' if _MODELICA_UNIT.fullmatch(axis.unit) else ""
    extent = f"{{{{-140, {height - 20:.0f}}}, {{-100, {height + 20:.0f}}}}}"
    return (
        f'  RealInput {name}{unit} "{input_description(axis)}"\n'
        f"    annotation(Placement(transformation(extent = {extent})));"
    )


def _rows(matrix: Array) -> str:
    return ",\n".join(f"      {{{listed(row, indent=7).lstrip()}}}" for row in matrix)


def _axis_declarations(gp: GridGP) -> str:
    lines = []
    for number, factor in enumerate(gp.axis_factors, 1):
        points = len(factor)
        lines += [
            f"    constant Real factor{number}[{points}, {points}] = {{\n{_rows(factor)}}};",
            f"    Real along{number}[{points}];",
        ]
    return "\n".join(lines)


def _feature_statements(gp: GridGP) -> str:
    """Each feature is the product of one entry for each input, with the first varying fastest."""
    lines, loops, offsets, entries = [], [], [], []
    for index, axis in enumerate(gp.axes):
        n, bounds = index + 1, f"{float(axis.lower)!r}, {float(axis.upper)!r}"
        stride = math.prod(earlier.points for earlier in gp.axes[:index])
        lines.append(f"along{n} := along(x[{n}], {bounds}, factor{n});")
        loops.append(f"i{n} in 1:{axis.points}")
        offsets.append("i1" if index == 0 else f"{stride}*(i{n} - 1)")
        entries.append(f"along{n}[i{n}]")
    lines += [
        f"features := zeros({gp.size});",
        f"for {', '.join(loops)} loop",
        f"  features[{' + '.join(offsets)}] := {'*'.join(entries)};",
        "end for;",
    ]
    return "\n".join(f"    {line}" for line in lines)
