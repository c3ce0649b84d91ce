"""The cycle and its diagram, against CoolProp's own high-level solvers."""

import math
from functools import cache

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from kalpha.evaporator.cycle import CycleReader
from tests.support.rigs import PLAIN, rig_of, steady

SIGNALS = "[rigs.lab.signals]\n"
MORE = 'discharge_temperature = { unit = "degC" }\nelectrical_power = { unit = "kW" }\n'
# CoolProp's name; bar in the evaporator and the condenser; °C at the outlet, discharge and valve.
CYCLES = {
    "R134a": ("R134a", 3.0, 12.0, 8.0, 70.0, 40.0),
    "R454B": ("R454B.mix", 7.0, 18.0, 8.0, 75.0, 25.0),
    "R744": ("CO2", 35.0, 95.0, 8.0, 100.0, 36.0),
}
NO_CONDENSER = ('condenser_pressure = { column = "pc", unit = "bar" }\n', "")


@cache
def reader(fluid="R134a", more=MORE, *changes):
    return CycleReader(rig_of(PLAIN, ("R134a", fluid), (SIGNALS, SIGNALS + more), *changes))


def values(fluid="R134a", without=(), **changes):
    _, low, high, outlet, discharge, liquid = CYCLES[fluid]
    given = {
        "compressor": 50.0,
        "mass_flow": 0.05,
        "evaporator_pressure": low,
        "condenser_pressure": high,
        "outlet_temperature": outlet,
        "discharge_temperature": discharge,
        "liquid_temperature": liquid,
        "source_temperature": 20.0,
        "electrical_power": 2.5,
    }
    return {name: value for name, value in (given | changes).items() if name not in without}


def at(output, name, bar, celsius):
    return PropsSI(output, "P", bar * 1e5, "T", celsius + 273.15, name)


@pytest.mark.parametrize("fluid", CYCLES)
def test_the_points_and_figures_agree_with_coolprop(fluid):
    name, low, high, outlet, discharge, liquid = CYCLES[fluid]
    cycle = reader(fluid).read(values(fluid))
    h1, h2, h3 = (at("H", name, *s) for s in ((low, outlet), (high, discharge), (high, liquid)))
    found = np.array([(state.pressure / 1e5, state.enthalpy) for state in cycle.states.values()])
    assert list(cycle.states) == ["suction", "liquid", "inlet", "discharge"]
    np.testing.assert_allclose(found, [(low, h1), (high, h3), (low, h3), (high, h2)], rtol=1e-6)
    assert [corner for corner, state in cycle.states.items() if state.assumed] == ["inlet"]

    dew = PropsSI("T", "P", low * 1e5, "Q", 1, name)
    assert cycle.superheat == pytest.approx(outlet + 273.15 - dew, abs=1e-3)
    assert cycle.transcritical == (fluid == "R744")
    if cycle.transcritical:
        assert cycle.subcooling is None
    else:
        bubble = PropsSI("T", "P", high * 1e5, "Q", 0, name)
        assert cycle.subcooling == pytest.approx(bubble - liquid - 273.15, abs=1e-3)
    cooling, heating = 0.05 * (h1 - h3), 0.05 * (h2 - h3)
    assert (cycle.cooling_capacity, cycle.heating_capacity) == pytest.approx((cooling, heating))
    assert (cycle.cooling_cop, cycle.heating_cop) == pytest.approx((cooling / 2500, heating / 2500))
    assert (cycle.pressure_ratio, cycle.notes) == (pytest.approx(high / low), [])


@pytest.mark.parametrize("fluid", CYCLES)
def test_an_unmeasured_discharge_is_isentropic_and_gives_no_figure(fluid):
    name, low, high, outlet, *_ = CYCLES[fluid]
    cycle = reader(fluid).read(values(fluid, without=["discharge_temperature"]))
    temperatures = np.linspace(50, 100, 11) - 15 * (fluid != "R744") * (fluid != "R134a")
    entropy, enthalpy = ([at(key, name, high, t) for t in temperatures] for key in "SH")
    expected = np.interp(at("S", name, low, outlet), entropy, enthalpy, math.nan, math.nan)
    assert cycle.states["discharge"].enthalpy == pytest.approx(expected, abs=30)
    assert "isentropic" in cycle.states["discharge"].assumed
    assert (cycle.heating_capacity, cycle.heating_cop) == (None, None)


def test_an_isentropic_compression_may_end_inside_the_dome():
    start = PropsSI("T", "P", 1e5, "Q", 1, "R600a") + 1
    entropy = PropsSI("S", "P", 1e5, "T", start, "R600a")
    assert 0 < PropsSI("Q", "P", 12e5, "S", entropy, "R600a") < 1
    assert reader("R600a").chart.compressed(start, 1e5, 12e5) == pytest.approx(
        PropsSI("H", "P", 12e5, "S", entropy, "R600a")
    )


@pytest.mark.parametrize("fluid", CYCLES)
def test_the_dome_and_the_isotherms_agree_with_coolprop(fluid):
    name, low, high, *_ = CYCLES[fluid]
    chart = reader(fluid).chart
    half = len(chart.dome) // 2
    for quality, line in enumerate((chart.dome[:half], chart.dome[half:])):
        # Nearer to the critical point, CoolProp's own solver fails for a blend.
        usual = [place for place in line if low / 2 < place.pressure / 1e5 < min(high, 70)]
        expected = [PropsSI("H", "P", place.pressure, "Q", quality, name) for place in usual]
        assert len(usual) > 10
        assert [place.enthalpy for place in usual] == pytest.approx(expected, rel=1e-5)
    assert chart.dome[half].pressure > 0.99 * chart.critical_pressure
    assert np.all(np.diff([place.enthalpy for place in chart.dome[: half + 4]]) > 0)
    assert set(range(-40, 141, 10)) - set(chart.isotherms) == set()
    for celsius in (0, 120):
        line = chart.isotherms[celsius]
        for place in (line[1], line[-3]):
            assert place.enthalpy == pytest.approx(at("H", name, place.pressure / 1e5, celsius))
    for line in chart.isotherms.values():
        assert np.all(np.diff([place.pressure for place in line]) < 1)
    ends = [PropsSI("P", "T", 273.15, "Q", quality, name) for quality in (0, 1)]
    assert [place.pressure for place in chart.isotherms[0][7:9]] == pytest.approx(ends, rel=1e-5)


def test_what_is_not_known_is_marked_and_gives_no_capacity():
    flooding = reader().read(values(outlet_temperature=0.0))
    assert (flooding.superheat < 0, "wet" in flooding.states["suction"].assumed) == (True, True)
    flashing = reader().read(values(liquid_temperature=50.0))
    assert "vapour" in flashing.states["liquid"].assumed
    assert (flooding.cooling_capacity, flashing.cooling_capacity) == (None, None)

    simple = reader("R134a", MORE, NO_CONDENSER).read(values(without=["condenser_pressure"]))
    assert simple.states["liquid"].pressure == pytest.approx(
        PropsSI("P", "T", 313.15, "Q", 0, "R134a")
    )
    assert "saturated" in simple.states["liquid"].assumed
    assert (simple.pressure_ratio, "discharge" in simple.states) == (None, False)


@pytest.mark.parametrize("name", list(values()))
@pytest.mark.parametrize("value", [math.nan, -1e9, 0.0, 1e300])
def test_a_wrong_signal_spoils_only_its_own_part(name, value):
    cycle = reader().read(values(**{name: value}))
    assert cycle.states
    assert not math.isnan(value) or cycle.notes == [f"{name} has no good value."]


def test_enthalpies_a_derived_flow_and_a_power_in_percent():
    flow = 'derived_flow = { method = "displacement", displacement = "50 cm^3" }\n'
    other = reader(
        "R134a",
        'outlet_enthalpy = { unit = "J/kg" }\nelectrical_power = { unit = "%" }\n',
        ('outlet_temperature = { column = "T_out", unit = "degC" }\n', ""),
        ('mass_flow = { column = "flow", unit = "kg/s" }\n', ""),
        ("[rigs.lab.evaporator]\n", f"[rigs.lab.evaporator]\n{flow}"),
    )
    given = steady(superheat=6.0) | {"electrical_power": 40.0}
    outlet, _ = given.pop("outlet_temperature"), given.pop("mass_flow")
    cycle = other.read(given | {"outlet_enthalpy": at("H", "R134a", 3, outlet)})
    assert cycle.superheat == pytest.approx(6.0, abs=1e-4)
    assert cycle.mass_flow == pytest.approx(
        0.85 * 50e-6 * 50 * at("D", "R134a", 3, outlet), rel=0.02
    )
    assert (cycle.cooling_cop, "unit of power" in cycle.notes[-1]) == (None, True)
