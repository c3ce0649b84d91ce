"""The fitted tables, as frames meet them, against CoolProp's own solver."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from kalpha.evaporator.conditions import FrameReader
from kalpha.fluids.tables import properties_of
from tests.support.rigs import PLAIN, rig_of


def frame(low, high, outlet, liquid):
    return {
        "compressor": 50.0,
        "mass_flow": 0.002,
        "evaporator_pressure": low / 1e5,
        "condenser_pressure": high / 1e5,
        "outlet_temperature": outlet - 273.15,
        "liquid_temperature": liquid - 273.15,
        "source_temperature": outlet + 3 - 273.15,
    }


@pytest.mark.parametrize("fluid", ["R134a", "R290", "R32", "R717", "R1234yf", "CO2", "R454C.mix"])
def test_they_are_thousands_of_times_finer_than_a_sensor(fluid):
    reader, rng = FrameReader(rig_of(PLAIN, ("R134a", fluid))), np.random.default_rng(3)
    for _ in range(6 if ".mix" in fluid else 40):
        dew = rng.uniform(235, 285)
        outlet, low = dew + rng.uniform(1.5, 40), PropsSI("P", "T", dew, "Q", 1, fluid)
        if fluid == "CO2":  # on both sides of its critical pressure
            high, liquid = rng.uniform(65e5, 110e5), rng.uniform(285, 297)
        else:
            boiling = rng.uniform(295, 320 if ".mix" in fluid else 345)
            high, liquid = PropsSI("P", "T", boiling, "Q", 0, fluid), boiling - rng.uniform(0.5, 15)
        now = reader.read(frame(low, high, outlet, liquid))
        gas = [PropsSI(key, "P|gas", low, "T", outlet, fluid) for key in ("H", "C")]
        assert now.superheat == pytest.approx(outlet - dew, abs=2e-5)
        assert now.outlet_enthalpy == pytest.approx(gas[0], abs=0.05)
        assert now.heat_capacity == pytest.approx(gas[1], rel=2e-5)
        phase = "P|liquid" if ".mix" in fluid else "P"
        inlet = PropsSI("H", phase, high, "T", liquid, fluid)
        assert now.inlet_enthalpy == pytest.approx(inlet, abs=0.05)
    cells = properties_of(fluid).tables.cells
    assert (cells > 0).sum() > 3 * (cells < 0).sum(), "most of it must come from the tables"


def test_no_result_depends_on_what_was_looked_up_before():
    rng = np.random.default_rng(4)
    rows = [
        frame(*row) for row in rng.uniform((25e5, 70e5, 280, 295), (35e5, 80e5, 290, 310), (60, 4))
    ]
    results = []
    for order in (1, -1):
        properties_of.cache_clear()
        reader = FrameReader(rig_of(PLAIN, ("R134a", "CO2")))
        results.append([reader.read(row) for row in rows[::order]][::order])
    assert results[0] == results[1]
