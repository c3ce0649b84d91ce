"""Measured against predicted: it is really held out, it agrees with the tables, and it is drawn."""

import csv
import html as markup
import io
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import Case, matrix
from kalpha.config.estimator import InputConfig
from kalpha.export import figures, html, misses, points
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import heldout, modelfile, superheat, wording
from kalpha.maps.modelfile import ModelFile
from kalpha.observations.table import Table
from tests.support.report import figures_of

CASE = Case(np.vstack([matrix(300)] * 2), row=2.0, seed=83)
ENTHALPY = InputConfig(signal="superheat_enthalpy", unit="kJ/kg", range=(3, 11), points=5)


@cache
def model():
    pipeline = Pipeline(CASE.rig(), learning=True)
    pipeline.set_clock(0.0, 1_790_000_000.0)
    pipeline.advance(conditions_of(CASE))
    return ModelFile.of("lab", CASE.rig(), pipeline.learned())


def held_out_of(learned):
    return heldout.of(learned, model().gp)


def named(figure, name):
    return next(trace for trace in figure["data"] if trace.get("name") == name)


def test_a_point_has_no_say_in_its_own_prediction():
    learned = model().learned
    rows, point = learned.table.rows.copy(), learned.table.steady[4]
    rows["capacity"][rows["stay"] == point["stay"]] *= 0.95
    results = (
        held_out_of(learned),
        held_out_of(replace(learned, table=replace(learned.table, rows=rows))),
    )
    before, after = (next(p for p in each.points if p.start == point["start"]) for each in results)
    assert after.measured == pytest.approx(0.95 * before.measured)
    assert after.predicted == pytest.approx(before.predicted, rel=1e-4)
    assert after.miss == pytest.approx(-0.05, abs=0.01)
    assert results[0].within == len(results[0].points)
    assert results[1].within < len(results[1].points)
    assert results[1].summary[0].startswith(f"{results[1].within} of {len(results[1].points)} ")


def test_points_that_bear_each_other_out_do_not_vouch_for_another_map():
    learned = model().learned
    assert "as it is exported" not in " ".join(held_out_of(learned).summary)
    other = held_out_of(replace(learned, weights=0.5 * learned.weights))
    assert "as it is exported is over 3 % off" in " ".join(other.summary)


def test_the_plots_the_table_and_the_csv_have_one_miss():
    table, drawn = points.of_model(model()), figures_of(model())
    listed = np.array([row.miss for row in table.items])
    assert len(listed) == 18
    assert listed == pytest.approx([1 - row.held_out / row.kalpha for row in table.items])
    for name in ("miss over time", "miss over compressor", "miss over mass_flow"):
        assert named(drawn[name], "Steady points")["y"] == pytest.approx(100 * listed, abs=1e-3)
    dots = named(drawn["predicted"], "Steady points")
    assert 1 - np.divide(dots["x"], dots["y"]) == pytest.approx(listed, abs=1e-5)
    lines = named(drawn["predicted"], "±3 %")
    assert 1 - np.divide(lines["x"], lines["y"]) == pytest.approx(
        [-0.03, -0.03, 0.03, 0.03], abs=1e-5
    )
    written = csv.DictReader(io.StringIO(points.as_csv(table).decode()))
    assert [float(row["miss"]) for row in written] == pytest.approx(listed, abs=1e-4)
    assert "miss over source_temperature" not in drawn  # it never moved


def test_the_time_axis_has_the_labs_clock_or_the_logs_hours():
    held_out = held_out_of(model().learned)
    for start, shown in (1_790_000_000.0, "2026-09-21 16:13:20"), (5400.0, 1.5):
        changes = {"start": start, "utc_offset": 7200.0, "steady": True}
        one = held_out.model_copy(
            update={"points": [held_out.points[0].model_copy(update=changes)]}
        )
        assert named(misses.over_time(one), "Steady points")["x"] == [shown]


def test_a_steady_point_has_its_saturation_temperatures_and_conductance():
    for row in points.of_model(model()).items:
        low, high = (
            PropsSI("T", "P", 1e5 * row.signals[name], "Q", 0, "R134a")
            for name in ("evaporator_pressure", "condenser_pressure")
        )
        assert (row.evaporation_temperature, row.condensing_temperature) == pytest.approx(
            (low, high), abs=0.05
        )
        assert row.conductance == pytest.approx(row.capacity / row.temperature_difference, rel=1e-4)


def test_points_beside_a_slice_are_moved_onto_it():
    figure = figures.slices(model(), np.array([50.0, 8.9]))[0]
    dots, line = named(figure, "Steady points"), named(figure, "Kα")
    on_the_line = np.interp(dots["x"], line["x"], line["y"])
    as_measured = [each.kalpha for each in model().steady_points if abs(each.point[1] - 8) < 1]
    assert np.abs(as_measured - on_the_line).min() > 0.01
    assert dots["y"] == pytest.approx(on_the_line, abs=0.005)
    assert len(set(np.round(dots["y"] - on_the_line, 5))) == 6  # each keeps its own distance


def test_the_bands_colours_span_its_values_and_the_region_has_a_border():
    figure = figures_of(model())["band"]
    band = figure["data"][0]
    assert np.ptp(band["z"]) > 0.9 * (band["zmax"] - band["zmin"])
    assert set(np.ravel(named(figure, "Verified")["z"])) == {0, 1}


def test_superheat_is_told_in_kelvin_on_a_map_over_its_enthalpy():
    rig, table = CASE.rig(), model().learned.table
    rig = rig.replace(gp=rig.gp.replace(inputs=(rig.gp.inputs[0], ENTHALPY)))
    for row in table.steady:
        point = [50.0, row["superheat_enthalpy"] / 1000]
        for known in (table, Table()):
            assert superheat.at(point, rig, known) == pytest.approx(row["superheat"], rel=0.05)
    on_water = rig.replace(evaporator=rig.evaporator.replace(refrigerant="Water"))
    assert superheat.at([50.0, 7.0], on_water, Table()) is None
    said = wording.place(rig.gp.inputs, np.array([50.0, 7.0]), table)
    assert re.fullmatch(r"compressor 50 Hz and superheat 7\.[789] K \(7 kJ/kg\)", said)


def test_the_report_says_when_by_whom_and_from_what(monkeypatch):
    monkeypatch.setenv("LOGNAME", "tester")
    files = ["a.csv", "<b>.csv"]
    report = html.render(model().model_copy(update={"source": model().source | {"files": files}}))
    facts = dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", report.decode()))
    assert (facts["Made by"], facts["Data from"]) == ("tester", markup.escape(", ".join(files)))
    assert re.fullmatch(r"2026-09-2\d \d\d:\d\d to 2026-09-2\d \d\d:\d\d", facts["Measured"])
    assert re.fullmatch(r"\d{4}-\d\d-\d\d", facts["Date"])
    assert "within ±3\N{NO-BREAK SPACE}%" in report.decode()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_stored_version_is_drawn(version):
    stored = modelfile.read(Path(__file__).parents[2] / "stored" / f"model-{version}.json")
    drawn = figures_of(stored)
    assert ("slice compressor" in drawn, "predicted" in drawn) == (True, version > 1)
