"""The function block, in an interpreter that is as strict as matiec."""

import math
import re
import struct
from pathlib import Path

import blark
import numpy as np
import pytest

from kalpha.devices.opcua import ringslot
from kalpha.maps import coefficients, modelfile
from tests.support.exports import (
    MODELS,
    assert_agrees,
    damaged_offers,
    deployments,
    expected,
    exported,
    labelled,
    points_for,
    unfit_offers,
    unlearned,
)
from tests.support.rigs import edit, learned_model
from tests.support.structured_text import FUNCTIONS, Block, Refused

STORED = Path(__file__).parents[2] / "stored"
POINT = [40.0, 8.0]
SELF_TEST, OLD_NUMBERS, NO_MAP, BAD_INPUT, BEYOND_LIMITS = range(1, 6)


def source_of(model):
    return exported("st", model).decode("ascii")


def mean_of(model, point=POINT):
    return pytest.approx(expected(model, point)[0, 0], abs=1e-9, rel=0)


def offer(block, version, numbers, checksum=None):
    if checksum is None:
        checksum = coefficients.checksum(version, numbers)
    return block(UseDeployed=True, NewVersion=version, Coefficients=numbers, Checksum=checksum)


@pytest.fixture
def block():
    block = Block(source_of(labelled(2)))
    assert block(Inputs=POINT).Valid
    return block


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_predict_from_the_first_cycle(name):
    model = MODELS[name]()
    block, points = Block(source_of(model)), points_for(model, count=100)
    results = [block(Inputs=point).Kalpha for point in points]
    assert_agrees(results, expected(model, points)[:, 0])
    packed = coefficients.pack(model.map)
    assert_agrees([coefficients.evaluate(packed, point) for point in points], results)


def test_another_parser_takes_it():
    assert blark.parse_source_code(source_of(labelled(2))).transform().items[0].name == "KalphaMap"


def test_a_map_is_deployed_replaced_and_withdrawn():
    block, (first, second) = Block(source_of(labelled(2))), deployments()
    old, new = coefficients.pack(first.map), coefficients.pack(second.map)

    def state(out):
        return out.ActiveVersion, out.Valid, out.Changed, out.Kalpha

    checksum = coefficients.checksum(5, old)
    out = block(Inputs=POINT, UseDeployed=True, NewVersion=5, Coefficients=old, Checksum=checksum)
    assert state(out) == (5, True, True, mean_of(first))
    # The version is written last, and nothing counts before it.
    staged = offer(block, 5, new, coefficients.checksum(2**32 - 1, new))
    assert state(staged) == (5, True, False, mean_of(first))
    assert state(block(NewVersion=2**32 - 1)) == (2**32 - 1, True, True, mean_of(second))
    assert state(block(NewVersion=0)) == (0, False, True, first.map.gp.prior_mean)
    assert (block().Reason, block().Changed) == (NO_MAP, False)
    assert state(block(UseDeployed=False)) == (0, True, True, mean_of(labelled(2)))


def test_the_deployed_map_outlasts_the_switch_whatever_is_staged(block):
    held, sent = deployments()
    offer(block, 5, coefficients.pack(held.map))
    staged = coefficients.pack(sent.map)
    offer(block, 5, staged, coefficients.checksum(6, staged))
    out = block(UseDeployed=False)
    assert (out.ActiveVersion, out.Kalpha) == (0, mean_of(labelled(2)))
    out = block(UseDeployed=True)
    assert (out.ActiveVersion, out.Changed, out.Kalpha) == (5, True, mean_of(held))

    block(UseDeployed=False, NewVersion=0)  # withdrawn while it is not in use
    assert block(UseDeployed=True, NewVersion=5).Reason == NO_MAP


def test_a_damaged_deployment_leaves_the_map_in_force(block):
    held, sent = deployments()
    offer(block, 5, coefficients.pack(held.map))
    kept = 5, True, False, mean_of(held)
    for name, (numbers, checksum) in (damaged_offers(6) | unfit_offers(6)).items():
        out = offer(block, 6, numbers, checksum)
        assert (out.ActiveVersion, out.Valid, out.Changed, out.Kalpha) == kept, name
    assert offer(block, 6, coefficients.pack(sent.map)).Kalpha == mean_of(sent)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("index", [0, 1])
def test_an_input_that_is_not_finite_clears_valid(block, index, bad):
    model, point = labelled(2), list(POINT)
    point[index] = bad
    out = block(Inputs=point)
    assert (out.Valid, out.Reason, out.Changed) == (False, BAD_INPUT, True)
    assert out.Kalpha == model.map.gp.prior_mean
    assert not block().Changed
    out = block(Inputs=POINT)
    assert (out.Valid, out.Reason, out.Changed, out.Kalpha) == (True, 0, True, mean_of(model))


@pytest.mark.parametrize("prior_mean", [-5.0, 50.0, 1e29])
def test_a_result_beyond_the_default_limits_is_refused(block, prior_mean):
    out = offer(block, 1, [prior_mean, *coefficients.pack(labelled(2).map)[1:]])
    assert (out.Valid, out.Reason) == (False, BEYOND_LIMITS)
    assert out.Kalpha == labelled(2).map.gp.prior_mean


def test_the_output_keeps_to_the_limits_that_are_set(block):
    assert (block().LowerLimit, block().UpperLimit) == (0.1, 3.0)
    mean = block().Kalpha
    assert block(LowerLimit=mean - 1e-6, UpperLimit=mean + 1e-6).Valid
    for lower, upper, nearest in (2.0, 2.5, 2.0), (0.1, 0.2, 0.2):
        out = block(LowerLimit=lower, UpperLimit=upper)
        assert (out.Valid, out.Reason, out.Kalpha) == (False, BEYOND_LIMITS, nearest)
    out = block(LowerLimit=np.nan, UpperLimit=np.nan)
    assert (out.Valid, out.Kalpha) == (False, labelled(2).map.gp.prior_mean)


@pytest.mark.parametrize("make", [lambda: labelled(2), unlearned], ids=["learned", "flat"])
@pytest.mark.parametrize(
    "bug",
    [
        ("WHILE j < i DO", "WHILE j < i AND i > 2 DO"),  # a loop of one pass does not run
        ("WHILE j <= Filled DO", "WHILE j <= Filled AND Filled > 1 DO"),
        ("WHILE i <= 20 DO", "WHILE i < 20 DO"),  # a loop ends early
        ("-0.5 * Distance", "0.5 * Distance"),
        ("ELSIF Given > Active[k + 1] THEN", "ELSIF FALSE THEN"),
    ],
)
def test_a_miscompiled_block_is_never_valid_and_takes_no_map(make, bug):
    model = make()
    block = Block(edit(source_of(model), bug))
    out = block(Inputs=POINT)
    assert (out.Valid, out.Reason, out.Kalpha) == (False, SELF_TEST, model.map.gp.prior_mean)
    out = offer(block, 1, coefficients.pack(labelled(2).map))
    assert (out.Valid, out.ActiveVersion) == (False, 0)


def test_the_self_test_allows_for_another_exp_but_not_for_a_short_one():
    def with_exp(exp):
        source = source_of(MODELS["ill-conditioned"]())
        return Block(source, functions=FUNCTIONS | {"EXP": exp})(Inputs=[0.0])

    random = np.random.default_rng(0)
    assert with_exp(lambda x: math.exp(x) * (1 + random.uniform(-1e-14, 1e-14))).Valid
    assert not with_exp(lambda x: struct.unpack("f", struct.pack("f", math.exp(x)))[0]).Valid


def test_an_online_change_cannot_leave_the_old_map_in_force():
    """It brings new code and constants, and keeps the values of all variables."""
    old, new = (source_of(model) for model in deployments())
    variables = re.compile(r"(?s)\nVAR\n.*?END_VAR")
    out = Block(new.replace(variables.search(new)[0], variables.search(old)[0]))(Inputs=POINT)
    assert (out.Valid, out.Reason) == (False, OLD_NUMBERS)


def test_a_plc_with_the_first_releases_block_takes_todays_deployments():
    block = Block((STORED / "block-1.st").read_text(), strict=False)
    stored = modelfile.read(STORED / "model-1.json")
    assert block(Inputs=[40.0]).Kalpha == mean_of(stored, [40.0])
    out = offer(block, 70_000, coefficients.pack(learned_model(1).map))
    assert (out.ActiveVersion, out.Kalpha) == (70_000, mean_of(learned_model(1), [40.0]))


def test_the_first_releases_ring_fills_its_slots_as_they_are_read_today():
    ring = Block((STORED / "ring-1.st").read_text(), strict=False)
    for cycle in range(1, 300):
        signals = [cycle / 7 + k for k in range(8)]
        slots = np.reshape(list(ring(Signals=signals).Ring.values()), (256, 10))
        assert slots[cycle % 256].tolist() == ringslot.pack(cycle, signals)


SKELETON = """FUNCTION_BLOCK Probe
VAR x : LREAL; i : DINT; u : UDINT; b : BOOL; END_VAR
VAR a1 : ARRAY[1..3] OF LREAL; a2 : ARRAY[1..3] OF LREAL; END_VAR
VAR CONSTANT c : DINT := 3; END_VAR
x := 1.0;
END_FUNCTION_BLOCK"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        # matiec refuses each of these.
        ("x := 1.0;", "a1 := a2;"),
        ("x := 1.0;", "b := x < 1.0E+300;"),
        ("x := 1.0;", "x := 1.0E-300;"),
        ("x := 1.0;", "x := 1E-3;"),
        ("x := 1.0;", "x := 1;"),
        ("x := 1.0;", "x := x * i;"),
        ("x := 1.0;", "i := u;"),
        ("x := 1.0;", "u := -1;"),
        ("x := 1.0;", "x := DINT_TO_LREAL(u);"),
        ("x := 1.0;", "b := NOT i = 1;"),
        ("x := 1.0;", "x := a1[4];"),
        ("x := 1.0;", "x := a1[x];"),
        ("x := 1.0;", "c := 2;"),
        ("x := 1.0;", "y := 1.0;"),
        ("x := 1.0;", "IF i THEN x := 1.0; END_IF;"),
        ("x := 1.0;", "IF b THEN END_IF;"),
        ("x := 1.0;", "IF b THEN x := 1.0; END_IF"),
        ("x := 1.0;", "x := 1.0; // comment"),
        ("x := 1.0;", "(* a (* b *) c *) x := 1.0;"),
        ("b : BOOL;", "X : BOOL;"),
        ("b : BOOL;", "Step : BOOL;"),
        ("[1..3]", "[1..c]"),
        # It takes this, and makes no pass.
        ("x := 1.0;", "FOR i := 1 TO 1 DO x := 1.0; END_FOR;"),
        # These do not suit TIA Portal.
        ("x := 1.0;", "x := LIMIT(0.0, x, 1.0);"),
        ("b : BOOL;", "Counter : DINT;"),
        ("c : DINT := 3;", "c : ARRAY[1..1] OF DINT := [3];"),
    ],
)
def test_the_interpreter_refuses_what_real_compilers_do(old, new):
    assert Block(SKELETON)().x == 1.0
    with pytest.raises(Refused):
        Block(edit(SKELETON, (old, new)))
