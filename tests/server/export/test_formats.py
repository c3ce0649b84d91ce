"""Each export is run, or read as its target reads it."""

import io
import re
import runpy
import shutil
import subprocess

import blark
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.io import loadmat

from kalpha.errors import KalphaError
from kalpha.export import FORMATS
from kalpha.maps import coefficients
from kalpha.maps.learned import predict
from kalpha.maps.modelfile import Origin
from tests.support.rigs import learned_model
from tests.support.running import missing
from tests.support.structured_text import Block

HOSTILE = 'α */ *) (* // ??/\n=1+1,@x;"""\'\r#error\\\n'
HOSTILE += "</script><b>${x} $inputs coding: rot13 \x00\u2028\\"
MAIN = """
#include <stdio.h>
#include "map.c"
int main(void) {
    double x[KALPHA_INPUTS];
    for (int i = 0; scanf("%lf", x + i) == 1; i = (i + 1) % KALPHA_INPUTS)
        if (i == KALPHA_INPUTS - 1) printf("%.17g %.17g\\n", kalpha_evaluate(x), kalpha_std(x));
    return !(kalpha_self_test() < 1e-9);
}
"""


def labelled(inputs):
    origin = Origin(
        id=7, name=HOSTILE, note=HOSTILE, actor=HOSTILE, created_at="2026-01-31T14:05:00Z"
    )
    return learned_model(inputs).model_copy(update={"snapshot": origin})


@pytest.fixture(params=[1, 2, 3, 4])
def model(request):
    return labelled(request.param)


def points_for(model, beyond=0.3, count=300):
    lower, upper = np.array([axis.range for axis in model.gp.inputs]).T
    return lower + np.random.default_rng(0).uniform(-beyond, 1 + beyond, (count, len(lower))) * (
        upper - lower
    )


def expected(model, points):
    return np.column_stack(predict(model.map, points)[:2])


def test_c_compiles_cleanly_and_agrees(model, tmp_path):
    if not shutil.which("gcc"):
        missing("gcc")
    (tmp_path / "map.c").write_bytes(FORMATS["c"].render(model))
    (tmp_path / "main.c").write_text(MAIN)
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["gcc", *flags, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    points = points_for(model)
    text = " ".join(map(repr, points.ravel().tolist()))
    printed = subprocess.run(
        tmp_path / "main", input=text, text=True, capture_output=True, check=True
    )
    np.testing.assert_allclose(
        np.loadtxt(io.StringIO(printed.stdout)), expected(model, points), rtol=0, atol=1e-9
    )


def test_python_agrees(model, tmp_path):
    (tmp_path / "exported.py").write_bytes(source := FORMATS["python"].render(model))
    assert re.findall(rb"(?m)^(?:import|from) (\w+)", source) == [b"numpy"]
    module, points = runpy.run_path(tmp_path / "exported.py"), points_for(model)
    np.testing.assert_allclose(
        np.column_stack(module["evaluate"](points)), expected(model, points), rtol=0, atol=1e-9
    )
    assert module["evaluate"](points[0])[0] == pytest.approx(expected(model, points)[0, 0])


def test_structured_text_agrees(model):
    block, points = Block(FORMATS["st"].render(model).decode()), points_for(model, count=30)
    results = [block(Inputs=point).Kalpha for point in points]
    np.testing.assert_allclose(results, expected(model, points)[:, 0], rtol=0, atol=1e-9)
    plain = [coefficients.evaluate(coefficients.pack(model.map), point) for point in points]
    np.testing.assert_allclose(plain, results, rtol=0, atol=1e-12)


def test_structured_text_parses_and_keeps_to_what_every_compiler_takes():
    source = FORMATS["st"].render(labelled(2)).decode()
    assert blark.parse_source_code(source).transform().items[0].name == "KalphaMap"
    assert "//" not in source
    assert not re.search(r"\de[-+]?\d|\bREAL\b", source)


def test_the_function_block_takes_a_whole_map_or_nothing():
    block, point = Block(FORMATS["st"].render(labelled(2)).decode()), [40.0, 8.0]
    first, second = learned_model(2, 3000), learned_model(2, 6000)
    old, new = coefficients.pack(first.map), coefficients.pack(second.map)

    def offer(version, numbers, checksum):
        out = block(
            Inputs=point,
            UseDeployed=True,
            NewVersion=version,
            Coefficients=numbers,
            Checksum=checksum,
        )
        return out.ActiveVersion, out.Valid, out.Changed, pytest.approx(out.Kalpha, abs=1e-9)

    kept = 5, True, False, predict(first.map, point).mean[0]
    assert offer(0, old, 0.0) == (0, False, True, 1.0)
    assert offer(5, old, coefficients.checksum(5, old)) == (5, True, True, kept[3])
    assert offer(5, new, coefficients.checksum(6, new)) == kept
    assert offer(6, new[:45] + old[45:], coefficients.checksum(6, new)) == kept
    assert offer(7, new, coefficients.checksum(6, new)) == kept
    other_grid = [*new[:4], 4.0, *new[5:]]
    assert offer(6, other_grid, coefficients.checksum(6, other_grid)) == kept
    assert offer(6, new, coefficients.checksum(6, new)) == (
        6,
        True,
        True,
        predict(second.map, point).mean[0],
    )
    assert offer(0, new, 0.0) == (0, False, True, 1.0)


def check_table(model, breakpoints, mean, std):
    points = points_for(model, beyond=0, count=5000)
    truth = expected(model, points)
    assert np.abs(RegularGridInterpolator(breakpoints, mean)(points) - truth[:, 0]).max() < 1e-3
    std_error = np.abs(RegularGridInterpolator(breakpoints, std)(points) - truth[:, 1]).max()
    assert std_error < (1e-3 if len(breakpoints) <= 2 else 1e-2)


def test_mat_has_a_row_for_each_value_of_the_first_input(model):
    data = loadmat(io.BytesIO(FORMATS["mat"].render(model)), squeeze_me=True)
    breakpoints = [data[f"breakpoints{n + 1}"] for n in range(len(model.gp.inputs))]
    check_table(model, breakpoints, data["table"], data["table_std"])


@pytest.mark.parametrize(
    ("name", "options"), [("csv", {}), ("csv-semicolon", {"sep": ";", "decimal": ","})]
)
@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_csv_is_a_mesh(inputs, name, options):
    model = labelled(inputs)
    data = FORMATS[name].render(model)
    table = pd.read_csv(io.BytesIO(data), comment="#", **options)
    breakpoints = [table[axis.signal].unique() for axis in model.gp.inputs]
    shape = list(map(len, breakpoints))
    check_table(model, breakpoints, *(table[c].to_numpy().reshape(shape) for c in ("mean", "std")))
    np.testing.assert_allclose(table["upper"] - table["lower"], 4 * table["std"], atol=1e-10)
    assert not re.search(rb'(?m)^#.*[,;"\t]|^[=@+]', data)


@pytest.mark.parametrize("inputs", [1, 2])
def test_modelica_tables_have_their_declared_sizes(inputs):
    text, tables = FORMATS["modelica"].render(labelled(inputs)).decode(), {}
    assert text.startswith("#1\n")
    for name, rows, columns, body in re.findall(
        r"double (\w+)\((\d+),(\d+)\)\n([^d]+)", re.sub(r"#.*", "", text)
    ):
        tables[name] = np.array(body.split(), dtype=float).reshape(int(rows), int(columns))
    mean, std = tables["kalpha"], tables["kalpha_std"]
    if inputs == 1:
        check_table(labelled(1), [mean[:, 0]], mean[:, 1], std[:, 1])
    else:
        check_table(labelled(2), [mean[1:, 0], mean[0, 1:]], mean[1:, 1:], std[1:, 1:])
    with pytest.raises(KalphaError, match="one or two inputs"):
        FORMATS["modelica"].render(labelled(3))


@pytest.mark.parametrize("name", FORMATS)
def test_each_states_its_units_range_and_origin(name):
    data = FORMATS[name].render(labelled(2))
    for fact in (b"kJ/kg", b"70.0", b"2026-01-31", b"R134a"):
        assert fact in data
    assert name == "json" or b"<b>$" not in data
