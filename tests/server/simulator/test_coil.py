import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from benchmarks.coil_cases import AROUND, Case
from kalpha.simulator import coil
from kalpha.simulator.plants import bench_named
from kalpha.simulator.rig import SimulatedRig

COIL = bench_named("coil")


def balance(log):
    """From the sensors alone, by CoolProp."""
    pressure = log["evaporator_pressure"] * 1e5
    outlet = PropsSI("H", "P|gas", pressure, "T", log["outlet_temperature"] + 273.15, "R134a")
    difference = log["source_temperature"] + 273.15 - PropsSI("T", "P", pressure, "Q", 1, "R134a")
    return log["mass_flow"] / 1000 * (outlet - AROUND.inlet_enthalpy) / (250 * difference)


def test_after_a_step_the_balance_is_far_off_and_then_settles_at_the_truth():
    case = Case(np.array([(100.0, 35, 10), (1500, 65, 6)]))
    first, last = coil.true_kalpha(case.design, AROUND, case.stages[:, 1:])
    kalpha = balance(case.columns())
    assert kalpha[:100].mean() == pytest.approx(first, abs=0.002)
    assert kalpha[-300:].mean() == pytest.approx(last, abs=0.002)
    assert kalpha[100:160].max() > last + 0.03 > first + 0.2


def test_the_plc_holds_the_coils_superheat_and_the_shown_truth_is_its_own():
    tags, truths = SimulatedRig(bench=COIL).take(18_000)
    assert "TrueKalpha" not in tags[0]
    assert truths[-1].speed == 70
    assert truths[-1].superheat_enthalpy == pytest.approx(7000, abs=500)
    settled = coil.settled(coil.Design(), AROUND, 50, 8.5)
    shown = COIL.true_kalpha(np.array([50.0]), np.array([coil.superheat_enthalpy(settled) / 1000]))
    assert shown == pytest.approx(coil.balance(settled, AROUND), abs=0.002)
