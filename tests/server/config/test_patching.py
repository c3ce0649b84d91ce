"""A merge patch changes what it names, and nothing else of the file."""

import json
import tomllib
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from kalpha.config.patching import changes, patched
from kalpha.errors import KalphaError
from tests.support.rigs import PLAIN, edit

COMMENTED = edit(
    f"# Rig 2\n{PLAIN}",
    ('"T_out", unit = "degC" }', '"T_out", unit = "degC" }  # Pt100'),
    ('"p0", unit = "bar"', '"p#0", unit = "bar", gauge = true'),
    ('"2 m^2"', '"2 m^2"  # by the drawing'),
    ("[30, 70], points = 5 },", "[30, 70], points = 5 },  # the inverter's limits"),
    ("[2, 10], points = 5 },", "[2, 10], points = 5 },  # stable from 2"),
)
LAYOUTS = {
    "inline": COMMENTED,
    "tables": f"# Rig 2\n{tomlkit.dumps(tomllib.loads(COMMENTED))}".replace("]\n", "]  # mine\n"),
    "dotted and apart": edit(
        COMMENTED,
        ("[rigs.lab.gp]\ninputs", "[server]\n[rigs.lab.gp]\ninputs"),
        (
            'compressor = { column = "speed", unit = "Hz" }',
            'compressor.unit = "Hz"  # a\ncompressor.column = "speed"',
        ),
    ),
}
SPEED, SUPERHEAT = tomllib.loads(PLAIN)["rigs"]["lab"]["gp"]["inputs"]
SOURCE = {"signal": "source_temperature", "unit": "degC", "range": [0, 20], "points": 3}


def applied(patch, text=COMMENTED):
    return patched(text, Path("rig.toml"), "lab", patch)


def rig(text):
    return tomllib.loads(text)["rigs"]["lab"]


def test_only_the_lines_of_the_changed_values_differ():
    patch = {
        "signals": {"outlet_temperature": {"unit": "degF"}},
        "evaporator": {"area": "3 m^2"},
        "gp": {"inputs": [SPEED | {"range": [20, 80], "monotonic": None}, SUPERHEAT]},
    }
    text = applied(patch)
    assert text == edit(
        COMMENTED,
        ('"T_out", unit = "degC"', '"T_out", unit = "degF"'),
        ('"2 m^2"', '"3 m^2"'),
        ("[30, 70]", "[20, 80]"),
    )
    assert list(changes(rig(COMMENTED), rig(text))) == [
        'signals.outlet_temperature.unit from "degC" to "degF"',
        'evaporator.area from "2 m^2" to "3 m^2"',
        "gp.inputs[0].range from [30, 70] to [20, 80]",
    ]
    assert applied({}) == applied({"gp": {}}) == COMMENTED


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(inputs=st.permutations([SPEED, SUPERHEAT | {"points": 7}, SOURCE]), count=st.integers(1, 3))
def test_any_layout_takes_additions_and_removals_and_loses_no_comment(layout, inputs, count):
    before = LAYOUTS[layout]
    fan = {"column": 'say "#1"', "unit": "Hz"}
    signals = {"Lüfter 1": fan, "condenser_pressure": None, "compressor": {"accuracy": "1 %"}}
    patch = {"signals": signals, "gp": {"inputs": inputs[:count]}, "filter": {"gate": 6}}
    text = applied(patch, before)
    wanted = rig(before) | {"gp": patch["gp"], "filter": {"gate": 6}}
    wanted["signals"]["Lüfter 1"] = fan
    wanted["signals"]["compressor"]["accuracy"] = "1 %"
    del wanted["signals"]["condenser_pressure"]
    assert rig(text) == wanted
    for comment in {line.partition("# ")[2] for line in before.splitlines()} - {""}:
        assert text.count(f"# {comment}") == before.count(f"# {comment}")


@pytest.mark.parametrize(
    ("patch", "said"),
    [
        ({"opcua": {"endpoint": "opc.tcp://127.0.0.1"}}, r"rigs\.lab\.opcua: cannot be changed"),
        ({"deploy": None}, r"rigs\.lab\.deploy: cannot be changed"),
        ({"recording": {"max_size": "1 MB"}}, "cannot be changed"),
        ({"server": {"data_dir": "x"}}, "cannot be changed"),
        ({"signal": {}}, "Did you mean 'signals'"),
        ({"signals": None}, "signals: is missing"),
        ({"signals": {"mass_flow": {"unit": "bar"}}}, r"signals\.mass_flow\.unit"),
        ({"signals": {"evaporator_pressure": {"unit": "bara"}}}, "gauge: is true"),
        ({"signals": {"fan": {"column": "\ud800"}}}, "TOML cannot hold"),
        ({"evaporator": {"refrigerant": "R999"}}, r"evaporator\.refrigerant"),
        ({"gp": {"inputs": [None]}}, "TOML cannot hold"),
        ({"gp": {"inputs": [SPEED | {"points": 9999}]}}, "the limit is"),
        ({"gp": {"prior_mean": float("nan")}}, r"gp\.prior_mean"),
        ({"gp": {"prior_mean": True}}, "must be a number"),
        ({"gp": 5}, "must be a table"),
        ({"gp": {"x" * 200_000: 1}}, "Send it in parts"),
        ({"gp": json.loads("[" * 600 + "]" * 600)}, "TOML cannot hold"),
    ],
)
def test_a_wrong_change_is_named(patch, said):
    with pytest.raises(KalphaError, match=said):
        applied(patch)


def test_sizes_and_accuracies_are_taken_as_people_type_them():
    accuracies = {"outlet_temperature": "±0,2", "evaporator_pressure": "0,05", "compressor": "1%"}
    signals = {name: {"accuracy": typed} for name, typed in accuracies.items()}
    patch = {"evaporator": {"area": "2,5", "alpha": "90 W/m²K"}, "signals": signals}
    rig = tomllib.loads(patched(COMMENTED, Path("rig.toml"), "lab", patch))["rigs"]["lab"]
    assert (rig["evaporator"]["area"], rig["evaporator"]["alpha"]) == ("2.5 m^2", "90 W/m^2/K")
    written = [rig["signals"][name]["accuracy"] for name in accuracies]
    assert written == ["0.2 K", "0.05 bar", "1 %"]
    with pytest.raises(KalphaError, match=r"evaporator\.area: 1,500 may be 1500 or 1\.5"):
        patched(COMMENTED, Path("rig.toml"), "lab", {"evaporator": {"area": "1,500"}})
