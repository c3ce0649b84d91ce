"""The C and Python exports are run, and put to the same tests."""

import ctypes
import re
import runpy
import subprocess

import numpy as np
import pytest

from kalpha.maps import coefficients
from tests.support.exports import (
    MODELS,
    assert_agrees,
    compile_in,
    damaged_offers,
    deployments,
    expected,
    exported,
    labelled,
    points_for,
    unfit_offers,
)

CALLER = """
#include <stdio.h>
#include "map.h"
#include "map.h"
int main(void) {
    const double inputs[KALPHA_INPUTS] = {40.0, 8.0};
    printf("%.17g %.17g\\n", kalpha_evaluate(inputs), kalpha_std(inputs));
    return !(kalpha_self_test() < 1e-9);
}
"""


class CExport:
    def __init__(self, model, folder):
        (folder / "map.c").write_bytes(exported("c", model))
        compile_in(folder, "gcc", "-std=c99", "-shared", "-fPIC", "map.c", "-o", "map.so")
        self._library = ctypes.CDLL(str(folder / "map.so"))
        for name in ("evaluate", "std", "evaluate_with", "self_test"):
            getattr(self._library, f"kalpha_{name}").restype = ctypes.c_double
        assert self._library.kalpha_self_test() < 1e-9

    def evaluate(self, points):
        functions = self._library.kalpha_evaluate, self._library.kalpha_std
        return np.array([[function(doubles(point)) for function in functions] for point in points])

    def evaluate_with(self, block, points):
        return [self._library.kalpha_evaluate_with(doubles(block), doubles(p)) for p in points]

    def is_whole(self, version, block, checksum):
        version, checksum = ctypes.c_ulong(version), ctypes.c_double(checksum)
        return self._library.kalpha_is_whole(version, doubles(block), checksum)


class PythonExport:
    def __init__(self, model, folder):
        (folder / "exported.py").write_bytes(exported("python", model))
        self.module = runpy.run_path(folder / "exported.py")
        self.evaluate_with, self.is_whole = self.module["evaluate_with"], self.module["is_whole"]

    def evaluate(self, points):
        return np.column_stack(self.module["evaluate"](points))


def doubles(values):
    return (ctypes.c_double * len(values))(*values)


@pytest.fixture(params=[CExport, PythonExport])
def load(request, tmp_path):
    return lambda model: request.param(model, tmp_path)


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_predict(load, name):
    model = MODELS[name]()
    points = points_for(model)
    assert_agrees(load(model).evaluate(points), expected(model, points))


def test_nan_gives_nan_and_infinity_is_clamped(load):
    model = labelled(2)
    points = [[np.nan, 8], [40, np.nan], [np.inf, 8], [40, -np.inf], [40, 8]]
    results = load(model).evaluate(points)
    assert np.isnan(results[:2]).all()
    assert_agrees(results[2:], expected(model, [[70, 8], [40, 3], [40, 8]]))


def test_only_a_whole_deployment_passes(load):
    export, (_, sent) = load(labelled(2)), deployments()
    version, block, points = 2**32 - 1, coefficients.pack(sent.map), points_for(sent)
    assert export.is_whole(version, block, coefficients.checksum(version, block))
    assert_agrees(export.evaluate_with(block, points), expected(sent, points)[:, 0])
    offers = damaged_offers(version) | unfit_offers(version)
    assert [name for name, offer in offers.items() if export.is_whole(version, *offer)] == []


def test_the_simulators_plc_passes_only_a_whole_deployment_too():
    block = coefficients.pack(deployments()[1].map)
    assert coefficients.is_whole(6, block, coefficients.checksum(6, block))
    offers = damaged_offers(6)
    assert [name for name, offer in offers.items() if coefficients.is_whole(6, *offer)] == []


def test_python_needs_only_numpy_and_checks_shapes(tmp_path):
    assert re.findall(rb"(?m)^(?:import|from) (\w+)", exported("python", labelled(2))) == [b"numpy"]
    one, two = (PythonExport(labelled(inputs), tmp_path) for inputs in (1, 2))
    assert_agrees(one.evaluate(40), expected(labelled(1), [40]))
    assert_agrees(one.evaluate([40, 50]), expected(labelled(1), [40, 50]))
    assert_agrees(two.evaluate([40, 8]), expected(labelled(2), [40, 8]))
    for export, points in (one, [[40, 8]]), (two, [40, 8, 50, 9]), (two, [[[40, 8]]]):
        with pytest.raises(ValueError, match="must have shape"):
            export.evaluate(points)
    short = coefficients.pack(labelled(2).map)[:-1]
    assert not two.is_whole(1, short, coefficients.checksum(1, short))


@pytest.mark.parametrize(("compiler", "caller"), [("gcc", "main.c"), ("g++", "main.cpp")])
def test_the_header_serves_c_and_cpp(compiler, caller, tmp_path):
    model = labelled(2)
    (tmp_path / "map.c").write_bytes(exported("c", model))
    (tmp_path / "map.h").write_bytes(exported("h", model))
    (tmp_path / caller).write_text(CALLER)
    # With the header before it, the compiler holds the two against each other.
    compile_in(tmp_path, "gcc", "-std=c99", "-include", "map.h", "-c", "map.c")
    compile_in(tmp_path, compiler, caller, "map.o", "-o", "main")
    printed = subprocess.check_output(tmp_path / "main").split()
    assert_agrees([list(map(float, printed))], expected(model, [40, 8]))
