"""Every common refrigerant over its whole working range, against CoolProp's other routes."""

from contextlib import suppress

import numpy as np
import pytest
from CoolProp import CoolProp
from CoolProp.CoolProp import PropsSI

from kalpha.evaporator.conditions import Conditions, FrameReader
from kalpha.fluids.refrigerant import Refrigerant
from tests.support.rigs import PLAIN, rig_of

PURE = [
    *("R134a", "R22", "R32", "R152a", "R245fa", "R290", "R600a", "R1270", "R717", "R744"),
    *("R1234yf", "R1234ze(E)", "R1233zd(E)", "R1336mzz(Z)"),
    *("R404A", "R407C", "R410A", "R507A"),  # CoolProp has an equation of their own for these
]
BLENDS = [
    *("R407A", "R407F", "R417A", "R422D", "R448A", "R449A", "R450A", "R452A", "R452B"),
    *("R454A", "R454B", "R454C", "R455A", "R513A"),
]


def lowest_pressure(name):
    return 5.3e5 if name == "R744" else 0.3e5  # above the triple point


@pytest.mark.parametrize(("name", "highest"), [("R134a", 40.2), ("CO2", 73.5), ("R454B.mix", 30)])
def test_the_saturation_curve_is_coolprops(name, highest):
    fluid = Refrigerant(name)
    for pressure in np.geomspace(6e5, highest * 1e5, 9):
        exact = [
            PropsSI(key, "P", pressure, "Q", quality, name) for quality in (0, 1) for key in "THD"
        ]
        np.testing.assert_allclose(fluid.saturation(pressure), exact, rtol=1e-7)


@pytest.mark.parametrize("name", PURE + BLENDS)
def test_the_two_phase_region_has_no_hole_and_no_jump(name):
    fluid = Refrigerant(name)
    pressures = np.geomspace(lowest_pressure(name), 0.95 * fluid.critical_pressure, 300)
    table = np.array([fluid.saturation(pressure) for pressure in pressures])
    for temperatures in table[:, [0, 3]].T:
        steps = np.diff(temperatures)
        assert steps.min() > 0
        assert np.abs(steps[1:] / steps[:-1] - 1).max() < 0.05
    assert (np.diff(table[:, [1, 5]], axis=0) > 0).all()  # the liquid's enthalpy, the gas's density
    # A phase's own equation of state, from temperature and pressure, must arrive at the same place.
    for pressure, row in zip(pressures[::-5], table[::-5], strict=True):
        assert fluid.liquid_enthalpy(row[0], pressure) == pytest.approx(row[1], abs=30)
        assert fluid.vapour(row[3], pressure).enthalpy == pytest.approx(row[4], abs=30)
        assert fluid.liquid_enthalpy(row[0], None) == pytest.approx(row[1], abs=30)


@pytest.mark.parametrize("name", BLENDS)
def test_a_blends_lines_are_those_of_coolprops_phase_envelope(name):
    """That is traced by density, with no flash at a pressure."""
    fluid, state = Refrigerant(name), CoolProp.AbstractState("HEOS", f"{name}.mix")
    state.build_phase_envelope("")
    envelope, compared = state.get_phase_envelope_data(), 0
    assert fluid.critical_pressure == pytest.approx(max(envelope.p), rel=0.01)
    for pressure, temperature, quality in zip(envelope.p, envelope.T, envelope.Q, strict=True):
        if 0.5e5 < pressure < 0.98 * fluid.critical_pressure:
            ours = fluid.saturation(pressure)
            found = ours.dew_temperature if quality else ours.bubble_temperature
            assert found == pytest.approx(temperature, abs=1e-3)
            compared += 1
    assert compared > 50


@pytest.mark.parametrize("name", PURE + BLENDS)
def test_the_condenser_side_is_whole_up_to_and_beyond_the_critical_point(name):
    fluid = Refrigerant(name)
    shares = [*np.linspace(0.2, 0.98, 40), *np.linspace(0.985, 0.9999, 8), 1.0001, 1.01, 1.1, 1.6]
    boiling = 0.0
    for pressure in np.array(shares) * fluid.critical_pressure:
        if pressure < fluid.critical_pressure:
            assert fluid.boiling_point(pressure) > boiling
            boiling = fluid.boiling_point(pressure)
        else:
            assert fluid.boiling_point(pressure) is None
        # From subcooled liquid, and one whose sensor reads a little high, to the discharge gas.
        enthalpies = [
            *(fluid.liquid_enthalpy(boiling + above, pressure) for above in (-25, -5, -1, 0.9)),
            *(fluid.vapour(boiling + above, pressure).enthalpy for above in (5, 10)),
        ]
        assert (np.diff(enthalpies) > 0).all(), pressure


def test_carbon_dioxide_in_a_gas_cooler():
    fluid, compared = Refrigerant("CO2"), 0
    for pressure in np.linspace(73.8e5, 140e5, 30):
        temperatures = np.linspace(278.0, 400.0, 60)
        ours = [fluid.liquid_enthalpy(temperature, pressure) for temperature in temperatures]
        assert (np.diff(ours) > 0).all()
        for temperature, enthalpy in zip(temperatures[::6], ours[::6], strict=True):
            with suppress(ValueError):  # the inverse flash has holes of its own
                found = PropsSI("T", "P", pressure, "H", enthalpy, "CO2")
                assert found == pytest.approx(temperature, abs=1e-3)
                compared += 1
            assert fluid.vapour(temperature, pressure).enthalpy == enthalpy
    assert compared > 250


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        ("saturation", [60e5]),
        ("saturation", [-1.0]),
        ("liquid_enthalpy", [370.0, None]),
        ("liquid_enthalpy", [100.0, 20e5]),
        ("liquid_enthalpy", [300.0, 1e12]),
    ],
)
def test_a_state_that_cannot_be_is_refused(call, arguments):
    with pytest.raises(ValueError, match=r"two-phase|positive|critical|range"):
        getattr(Refrigerant("R454B"), call)(*arguments)


@pytest.mark.parametrize(
    ("name", "condenser"),
    [("R454B", 34), ("R452B", 33), ("R454C", 28.2), ("R455A", 30), ("R513A", 25.3), ("CO2", 100)],
)
def test_a_frame_with_a_hot_condenser_can_be_learned_from(name, condenser):
    evaporator = 30.0 if name == "CO2" else 4.0
    dew = Refrigerant(name).saturation(evaporator * 1e5).dew_temperature - 273.15
    frame = {
        "compressor": 50.0,
        "mass_flow": 0.03,
        "evaporator_pressure": evaporator,
        "condenser_pressure": condenser,
        "outlet_temperature": dew + 6,
        "liquid_temperature": 40.0,
        "source_temperature": dew + 12,
    }
    assert isinstance(FrameReader(rig_of(PLAIN, ("R134a", name))).read(frame), Conditions)
