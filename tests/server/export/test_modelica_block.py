"""rumoca compiles and simulates the Modelica block."""

import numpy as np
import pytest
import rumoca

from tests.support.exports import (
    HOSTILE,
    MODELS,
    assert_agrees,
    expected,
    exported,
    labelled,
    with_inputs,
)


def check(model, names):
    """Connect each input to a sine of its own that also leaves the range."""
    middles = [sum(axis.range) / 2 for axis in model.gp.inputs]
    swings = [0.7 * (axis.range[1] - axis.range[0]) for axis in model.gp.inputs]
    speeds = [1.0, 2.3, 3.7, 5.1][: len(names)]
    sources, connections = "", ""
    for index, (name, middle, swing, speed) in enumerate(
        zip(names, middles, swings, speeds, strict=True)
    ):
        sources += f"Sine sine{index}(middle = {middle}, swing = {swing}, speed = {speed});\n"
        connections += f"connect(sine{index}.y, map.{name});\n"
    bench = f"""
        connector Output = output Real;
        block Sine
          parameter Real middle; parameter Real swing; parameter Real speed; Output y;
        equation
          y = middle + swing*sin(speed*time);
        end Sine;
        model Bench KalphaMap map; {sources} equation {connections} end Bench;
    """
    source = exported("mo", model).decode("ascii") + bench
    result = rumoca.Session().loads(source, model="Bench").simulate(10.0, dt=0.1)
    points = middles + swings * np.sin(np.outer(result.time, speeds))
    assert len(points) > 100
    outputs = np.column_stack([result["map.kalpha"], result["map.kalpha_std"]])
    assert_agrees(outputs, expected(model, points))


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_predict(name):
    model = MODELS[name]()
    check(model, [axis.signal for axis in model.gp.inputs])


@pytest.mark.parametrize(
    "names",
    [
        {"flow": "flow_", "kalpha": "kalpha_", "exp": "exp_"},
        {"Lüfter 2": "Luefter_2", "Luefter-2": "Luefter_2_", "2nd": "u2nd"},
        {'"; end KalphaMap; //': "end_KalphaMap", "温度": "u", "x": "x"},
    ],
)
def test_any_signals_name_and_unit_give_a_connector(names):
    model = with_inputs(labelled(3), signal=list(names), unit=["m^3/h", HOSTILE, "kJ/kg"])
    check(model, list(names.values()))
    block = rumoca.Session().loads(exported("mo", model).decode(), model="KalphaMap")
    assert [block.inputs[name].unit for name in names.values()] == [None, None, "kJ/kg"]
