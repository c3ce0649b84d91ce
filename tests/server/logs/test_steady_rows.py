"""Tables with a row for each test point: telling them, reading them, and proposing them."""

import tomllib

import numpy as np
import pytest

from kalpha.logs.channels import Request
from kalpha.logs.steady import are_test_points
from kalpha.offline.sources import Source
from tests.support import strangers
from tests.support.rigs import PLAIN, rig_of, write

HOUR = 3600.0
STEADY = ('cycle = "1 s"', 'cycle = "2 s"\nsteady_rows = true')
TIMED = ("[rigs.lab.signals]", '[rigs.lab.signals]\ntime = { column = "when", unit = "s" }')
POINTS = [(90, 4, -12), (30, 8, 2), (60, 6, -5), (10, 12, 5), (75, 5, -9), (45, 7, 0), (80, 9, -15)]
HEADINGS = {
    "speed": "Compressor speed [Hz]",
    "low": "Suction pressure [bara]",
    "outlet": "Suction temperature [°C]",
    "source": "Air in temperature [°C]",
    "liquid": "Liquid temperature [°C]",
    "flow": "Mass flow [kg/s]",
}


def points():
    states = [strangers.circuit(n, superheat, evaporation=t) for n, superheat, t in POINTS]
    return {title: np.array([s[key] for s in states], float) for key, title in HEADINGS.items()}


def test_points_are_told_in_any_order_with_uneven_dates_or_none():
    table = np.array(list(points().values()))
    dates = HOUR * np.array([0, 1, 26, 27.5, 50, 71, 73])
    for order in np.arange(7), np.argsort(table[0]), np.argsort(table[-1])[::-1]:
        assert are_test_points(table[:, order], None)
        assert are_test_points(table[:, order], dates[order])
        assert are_test_points(table[:, order], np.zeros(7))


@pytest.mark.parametrize("times", [HOUR * np.arange(7), np.array([0.0, 7, 9, 40, 45, 130, 131])])
def test_rows_by_a_loggers_clock_are_no_points_however_they_jump(times):
    assert not are_test_points(points().values(), times)
    assert not are_test_points(points().values(), times[::-1])


def test_a_run_without_times_is_no_table_whether_it_moves_or_only_scatters():
    assert not are_test_points(strangers.plateaus().values(), None)
    noise = np.random.default_rng(0).standard_normal((5, 200))
    still = np.array([[3.1], [0.5], [12], [35], [20]]) + 0.1 * noise
    assert not are_test_points(still, None)


@pytest.mark.parametrize("more", [(), (TIMED,)])
def test_each_row_is_one_frame_as_it_stands(tmp_path, more):
    rows = [
        "03/02/2026 10:00,70,1,3,12,7,30,",
        "01/02/2026 09:00,30,1,3,12,7,30,15",
        "01/02/2026 09:00,30,1,3,12,7,30,15",
        ",50,1,3,12,7,30,",
        "unknown,40,1,3,12,7,30,",
    ]
    path = write(
        tmp_path / "log", "\n".join(["when,speed,flow,p0,pc,T_out,T_liquid,T_source", *rows])
    )
    frames = list(Source(Request(path), ("lab", rig_of(PLAIN, STEADY, *more))).frames())
    assert [frame.time for frame in frames] == [0, 2, 4, 6, 8]
    assert [frame.values["compressor"] for frame in frames] == [70, 30, 30, 50, 40]
    sources = [frame.values["source_temperature"] for frame in frames]
    np.testing.assert_array_equal(sources, [np.nan, 15, 15, np.nan, np.nan])


def test_init_proposes_the_key_with_ranges_over_all_rows_and_replay_misses_it(kalpha, tmp_path):
    strangers.write_columns(tmp_path / "log.csv", points())
    assert "GUESS steady_rows" in kalpha("init", "--log", "log.csv", "--refrigerant", "R290").out
    text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
    rig = tomllib.loads(text)["rigs"]["lab"]
    low, high = rig["gp"]["inputs"][0]["range"]
    assert (rig["steady_rows"], low <= 10, high >= 90) == (True, True, True)
    write(tmp_path / "rig.toml", text, ("steady_rows = true", ""))
    result = kalpha("replay", "log.csv", "--config", "rig.toml")
    assert "set steady_rows = true" in result.out + result.err
    assert "filter.gate" not in result.out + result.err


def test_init_does_not_propose_it_for_a_run(kalpha, tmp_path):
    strangers.english_log(tmp_path / "log.csv")
    kalpha("init", "--log", "log.csv", "--refrigerant", "R134a")
    assert "steady_rows" not in (tmp_path / "rig.toml").read_text(encoding="utf-8")
