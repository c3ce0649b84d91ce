"""A rig that outgrows its map, and one that frosts, in the browser."""

import pytest
from playwright.sync_api import expect

from benchmarks import inputs as study
from benchmarks.coil_cases import Case, matrix
from kalpha.export import FORMATS
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.modelfile import ModelFile
from tests.support.browser import plotted, serious_findings, watched
from tests.support.plc import node
from tests.support.recorded import RIGHT
from tests.support.rigs import edit, learned_model, rig_of, write, write_log
from tests.support.running import Running, Service, free_port

TEXT = edit(RIGHT, (node(""), "nsu=urn:kalpha:simulator;s="), ('"10 ms"', '"2 s"'))


def played(folder, case, *replacements):
    """A PLC that plays this case's log quickly, and the service's arguments."""
    config = write(folder / "rig.toml", TEXT, (":4840", f":{free_port()}"), *replacements)
    columns = case.columns()
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    log = write_log(folder / "log.csv", rig_of(TEXT), rows)
    plc = Running("simulate", "--log", log, "--config", config, "--speed", 200)
    return plc, ("serve", "--config", config, "--port", 0)


def test_one_click_widens_a_range_and_the_data_from_out_there_are_in_the_map(browser, tmp_path):
    case, out_there = Case(matrix(400), row=2.0, seed=91), [[70, 8]]
    plc, arguments = played(tmp_path, case, ("[30, 70]", "[30, 50]"))
    with plc, Service(*arguments) as lab, watched(browser, lab.url) as page:
        page.goto(f"{lab.url}/#/map/mean")
        lab.when(lambda status: status["frames"]["processed"] > 1700)
        lab.learn(False)
        assert lab.post("predict", points=out_there).json()["clamped"] == [True]
        button = page.get_by_role("button", name="Widen compressor to 7")
        expect(button).to_be_visible(timeout=60_000)
        with page.expect_event("load", timeout=60_000):  # the page begins anew with the rig
            button.click()
        assert plotted(page, "#flat", "layout.xaxis.range[1] > 69")
        expect(button).to_be_hidden()
        answer = lab.post("predict", points=out_there).json()
        assert answer["mean"] == pytest.approx(case.truth_at(out_there), abs=0.015)
        assert (answer["clamped"], answer["std"][0] < 0.03) == ([False], True)
        (old,) = lab.api.get("/snapshots").json()["items"]
        kept = lab.api.get(f"/snapshots/{old['id']}/export").json()
        assert kept["gp"]["inputs"][0]["range"] == [30, 50]
    assert rig_of((tmp_path / "rig.toml").read_text()).gp.inputs[0].range[1] >= 70


def test_a_frosting_rig_shows_its_icing_factor_and_its_runs(browser, tmp_path):
    case = study.case_of("frost", 4)._replace(row=2.0)
    rig = study.with_run_time(case.rig())
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(case.frames())
    model = ModelFile.of("demo", rig, pipeline.learned())
    axis = '{ signal = "run_time", unit = "min", range = [0, 60], points = 4 }'
    first = case._replace(stages=case.stages[:2], outside=case.outside[:2])
    plc, arguments = played(tmp_path, first, ("points = 5 },\n]", f"points = 5 }},\n{axis}\n]"))
    with Service(*arguments) as lab, watched(browser, lab.url) as page:
        snapshot = lab.api.post("/snapshots/import?rig=demo", content=model.model_dump_json())
        lab.post("restore", snapshot=snapshot.json()["id"]).raise_for_status()
        page.goto(f"{lab.url}/#/points")
        with plc:
            ending = first.stages[:, 0].sum() / first.row - 20
            status = lab.when(lambda status: status["frames"]["processed"] > ending)
            truth = study.true_icing_factors(first, first.frames().times[-1:])
            assert status["estimate"]["icing_factor"] == pytest.approx(truth[0], abs=0.03)
            assert "kalpha_icing_factor{" in lab.api.get(f"{lab.url}/metrics").text
        assert len(lab.api.get("/rigs/demo/runs").json()) >= 8
        expect(page.locator("#runs tbody tr").nth(7)).to_contain_text("min")
        assert plotted(page, "#runs-plot", "layout.height > 200 && data.length") >= 8
        assert page.locator("#runs-plot").bounding_box()["height"] > 200
        assert serious_findings(page) == []


def test_the_report_shows_the_map_over_any_two_inputs(browser, tmp_path):
    model, report = learned_model(inputs=3), tmp_path / "report.html"
    report.write_bytes(FORMATS["html"].render(model))
    with watched(browser, report.as_uri()) as page:
        page.goto(report.as_uri())
        page.get_by_label("Upwards").select_option("2")
        page.locator("#explorer input").nth(1).fill("20")
        shown = plotted(page, "#explorer > div", "data[0].y[0] === 18 && data[0].z")
    corners = model.map.evaluate([(70, 11, 18), (30, 11, 22)])[0]
    assert [shown[0][-1], shown[-1][0]] == pytest.approx(corners, abs=1e-4)
