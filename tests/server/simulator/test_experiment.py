from itertools import islice

import pytest

from kalpha.maps import coefficients
from kalpha.simulator.rig import SimulatedRig
from tests.support.rigs import learned_model


def test_the_learned_map_cuts_the_tracking_error_and_the_valves_work(kalpha, tmp_path):
    rows = [
        line.split("  ") for line in kalpha("experiment").out.splitlines() if "profile " in line
    ]
    changes = {
        tuple(filter(None, map(str.strip, row)))[:2]: int(row[-1].strip(" %")) for row in rows
    }
    for profile in ("the learned profile", "another profile"):
        assert changes[profile, "tracking RMSE (J/kg)"] <= -50
        assert changes[profile, "valve steps"] < -10
    assert "Tracking error" in (tmp_path / "experiment.html").read_text()


def test_a_map_comes_and_goes_without_a_bump():
    rig, block = SimulatedRig(), coefficients.pack(learned_model().map)
    for version in (3, 0):
        rig.take(300)
        before = rig.controller.kalpha
        rig.controller.offer(version, block, coefficients.checksum(version, block))
        next(islice(rig, 1))
        assert rig.controller.version == version
        assert rig.controller.kalpha == pytest.approx(before, abs=1e-4)
    rig.controller.offer(4, block, coefficients.checksum(3, block))
    assert rig.controller.version == 0


@pytest.mark.parametrize("fault", ["frost=0.5", "offset=-5", "spikes=0.05", "stuck"])
def test_the_plant_outlives_its_faults(fault):
    from kalpha.simulator.faults import parse

    healthy, faulty = (
        SimulatedRig(faults=faults).take(4000)[0] for faults in ([], [parse(f"{fault}@2")])
    )
    assert healthy[:200] == faulty[:200]
    assert healthy[-1] != faulty[-1]


def test_a_misspelt_fault_is_explained(kalpha):
    assert "The kinds are frost, offset" in kalpha("simulate", "--fault", "ice").err
