"""FMPy validates, compiles and simulates the FMU."""

import contextlib
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from kalpha.export import FORMATS
from tests.support.exports import (
    HOSTILE,
    MODELS,
    assert_agrees,
    compile_in,
    expected,
    exported,
    labelled,
    points_for,
    with_inputs,
)
from tests.support.rigs import write
from tests.support.running import missing

FMI_HEADERS = Path(fmpy.__file__).with_name("c-code")


@pytest.fixture(autouse=True)
def gcc():
    return shutil.which("gcc") or missing("gcc")


def written(model, folder):
    (path := folder / "map.fmu").write_bytes(exported("fmu", model))
    assert validate_fmu(str(path)) == []
    return path


def simulated(path, names, points, kind="CoSimulation"):
    """The outputs at each point, of which the inputs take one each second."""
    columns = [("time", float), *((name, float) for name in names)]
    table = np.array([(second, *point) for second, point in enumerate(points)], columns)
    result = fmpy.simulate_fmu(
        path, fmi_type=kind, input=table, stop_time=len(points) - 1, output_interval=1,
        output=[*names, "kalpha", "kalpha_std"], record_events=False,
    )  # fmt: skip
    # In Co-Simulation, FMPy records at the end of a step what it set at the start.
    inputs = np.column_stack([result[name] for name in names])
    assert_agrees(inputs[1:], points[:-1] if kind == "CoSimulation" else points[1:])
    return inputs, np.column_stack([result["kalpha"], result["kalpha_std"]])


@contextlib.contextmanager
def instance(path, guid=None):
    description = fmpy.read_model_description(path)
    description.guid = guid or description.guid
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, path.parent / "unzipped"), description)
    yield fmu
    fmu.freeInstance()


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_predict_in_both_interfaces(name, tmp_path):
    model = MODELS[name]()
    path, signals = written(model, tmp_path), [axis.signal for axis in model.gp.inputs]
    for kind in ("CoSimulation", "ModelExchange"):
        inputs, outputs = simulated(path, signals, points_for(model, count=100), kind)
        assert_agrees(outputs, expected(model, inputs))


def test_any_signals_name_and_unit_give_a_valid_input(tmp_path):
    signals = ["kalpha", "Drehzahl Lüfter", HOSTILE, "kalpha_"]
    model = with_inputs(labelled(4), signal=signals, unit=["°C", "", HOSTILE, "°C"])
    path = written(model, tmp_path)
    variables = fmpy.read_model_description(path).modelVariables
    names = [variable.name for variable in variables if variable.causality == "input"]
    assert (names[0], names[1], names[3]) == ("kalpha_", "Drehzahl Lüfter", "kalpha__")
    assert [variable.unit for variable in variables[:2]] == ["degC", None]
    inputs, outputs = simulated(path, names, points_for(model, count=5))
    assert_agrees(outputs, expected(model, inputs))


def test_without_a_compiler_it_holds_source_that_the_importer_builds(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        path = written(labelled(2), tmp_path)
    assert fmpy.supported_platforms(path) == ["c-code"]
    assert "only source code" in caplog.text
    assert "only source code" in FORMATS["fmu"].shortcoming(path.read_bytes())
    folder = fmpy.extract(path, tmp_path / "unzipped")
    strict = {"CMAKE_COMPILE_WARNING_AS_ERROR:BOOL": "ON"}
    build_platform_binary(folder, all_warnings=True, cmake_options=strict)
    names, points = ["compressor", "superheat_enthalpy"], points_for(labelled(2), count=5)
    inputs, outputs = simulated(folder, names, points)
    assert_agrees(outputs, expected(labelled(2), inputs))


def test_a_compiler_that_fails_costs_only_its_own_binary(tmp_path, monkeypatch, caplog):
    broken = tmp_path / "x86_64-w64-mingw32-gcc"
    broken.write_text("#!/bin/sh\necho 'math.h: No such file' >&2\nexit 1\n")
    broken.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    assert set(fmpy.supported_platforms(written(labelled(1), tmp_path))) == {
        "c-code",
        fmpy.platform,
    }
    assert "no win64 binary" in caplog.text
    assert "none for Windows" in FORMATS["fmu"].shortcoming((tmp_path / "map.fmu").read_bytes())
    assert "math.h: No such file" in caplog.text


def test_two_maps_can_be_linked_into_one_program(tmp_path):
    # FMPy has taken the prefix out of its copy of the standard's header.
    with_prefix = """
        #define PASTE(a, b) a##b
        #define JOIN(a, b) PASTE(a, b)
        #define fmi2FullName(name) JOIN(FMI2_FUNCTION_PREFIX, name)"""
    header = (FMI_HEADERS / "fmi2Functions.h").read_text()
    write(tmp_path / "fmi2Functions.h", header, ("#define fmi2FullName(name) name", with_prefix))
    includes, symbols = ["-I", tmp_path, "-I", FMI_HEADERS], []
    for inputs in (1, 2):
        path = written(labelled(inputs), tmp_path)
        sources = Path(fmpy.extract(path, tmp_path / str(inputs)), "sources")
        main = f"{fmpy.read_model_description(path).coSimulation.modelIdentifier}.c"
        compile_in(sources, "gcc", "-std=c99", *includes, "-c", main, "-o", "fmu.o")
        listing = subprocess.check_output(["nm", "-gP", "--defined-only", sources / "fmu.o"])
        symbols.append({line.split()[0] for line in listing.splitlines()})
    assert sum(b"_fmi2" in name for name in symbols[0]) == header.count("FMI2_Export fmi2")
    assert not symbols[0] & symbols[1]


def test_it_starts_as_described_and_goes_back_to_a_saved_state(tmp_path):
    path = written(model := labelled(2), tmp_path)
    starts = [float(v.start) for v in fmpy.read_model_description(path).modelVariables[:2]]
    with instance(path) as fmu:
        assert fmu.getReal([0, 1]) == starts == [50, 7]
        fmu.setReal([0, 1], [40, 8])
        state = fmu.getFMUstate()
        fmu.reset()
        assert_agrees([fmu.getReal([2, 3])], expected(model, starts))
        fmu.setFMUstate(state)
        fmu.freeFMUstate(state)
        assert_agrees([fmu.getReal([2, 3])], expected(model, [40, 8]))


def test_bad_calls_are_named(tmp_path, capfd):
    path = written(model := labelled(2), tmp_path)
    with instance(path) as fmu:
        fmu.setReal([0], [np.inf])
        assert_agrees([fmu.getReal([2, 3])], expected(model, [70, 7]))
        fmu.setReal([0], [np.nan])
        assert np.isnan(fmu.getReal([2, 3])).all()
        for call in (
            lambda: fmu.setReal([2], [1.0]),
            lambda: fmu.getReal([4]),
            lambda: fmu.getInteger([0]),
        ):
            with pytest.raises(FMICallException):
                call()
    with pytest.raises(Exception, match="Failed to instantiate"), instance(path, guid="{other}"):
        pass
    said = capfd.readouterr().out
    for words in ("become NaN", "Only an input", "value reference", "that kind", "another map"):
        assert words in said


def test_the_same_map_gives_the_same_bytes(tmp_path):
    path = written(labelled(2), tmp_path)
    assert exported("fmu", labelled(2)) == path.read_bytes()
    assert {entry.date_time[0] for entry in zipfile.ZipFile(path).infolist()} == {1980}
