"""The tables are read as their targets read them. And what holds for every format."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.io import loadmat

from kalpha.errors import KalphaError
from kalpha.export import FORMATS
from kalpha.maps.modelfile import ModelFile
from tests.support.exports import expected, exported, labelled, points_for


def check_table(model, breakpoints, mean, std):
    points = points_for(model, beyond=0, count=5000)
    truth = expected(model, points)
    assert np.abs(RegularGridInterpolator(breakpoints, mean)(points) - truth[:, 0]).max() < 1e-3
    std_error = np.abs(RegularGridInterpolator(breakpoints, std)(points) - truth[:, 1]).max()
    assert std_error < (1e-3 if len(breakpoints) <= 2 else 1e-2)


@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
def test_mat_has_a_row_for_each_value_of_the_first_input(inputs):
    model = labelled(inputs)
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
    if name == "fmu":
        data = zipfile.ZipFile(io.BytesIO(data)).read("modelDescription.xml")
    for fact in (b"kJ/kg", b"70.0", b"2026-01-31", b"R134a"):
        assert fact in data
    assert name == "json" or b"<b>$" not in data


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "json"])
def test_each_follows_the_map_and_not_the_configuration(name):
    model = labelled(1)
    stated = model.gp.replace(prior_mean=2.5, prior_std=0.9, length_scale=0.7, residual_std=0.3)
    other = ModelFile.model_construct(**dict(model) | {"gp": stated})
    vars(other)["map"] = model.map
    assert exported(name, other) == exported(name, model)


def test_the_command_offers_each_and_keeps_binaries_off_the_terminal(kalpha, monkeypatch, tmp_path):
    assert set(re.findall(r"[\w-]+", kalpha("export", "--help").out)) >= set(FORMATS)
    (tmp_path / "model.json").write_bytes(exported("json", labelled(1)))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    for name in ("mat", "fmu"):
        assert "Name a file with --out" in kalpha("export", "model.json", "--format", name).err
