"""Verdicts, steady points and guarded deployment, through the API and in the browser."""

import csv
import io
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import Case, matrix
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.modelfile import ModelFile
from tests.support.browser import plotted, watched
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, free_port, until

TEXT = DEMO.replace(
    'signal = "superheat_enthalpy", unit = "kJ/kg", range = [3, 11]',
    'signal = "superheat", unit = "K", range = [4, 12]',
).replace('MassFlow", unit = "g/s"', 'MassFlow", unit = "g/s", accuracy = "1 %"')
DEPLOY = TEXT.partition("# [rigs.demo.deploy]")[2].replace("\n# ", "\n")
CASE = Case(np.vstack([matrix(300)] * 2), seed=81)


@cache
def model(status, name="demo"):
    conditions = conditions_of(CASE)[: 20 if status == "unverified" else None]
    if status == "contradicted":
        conditions["mass_flow"][2700:] *= 0.85
    pipeline = Pipeline(CASE.rig(), learning=True)
    pipeline.set_clock(0.0, 1_790_000_000.0)
    pipeline.advance(conditions)
    return ModelFile.of(name, CASE.rig(), pipeline.learned())


def stored(lab, of):
    return lab.api.post("/snapshots/import?rig=demo", content=of.model_dump_json()).json()


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """As `kalpha init` writes it, with its deploy table switched on, beside the simulated coil."""
    folder, port = tmp_path_factory.mktemp("lab"), free_port()
    text = f"{TEXT}\n[rigs.demo.deploy]{DEPLOY}".replace(":4840", f":{port}")
    config = write(folder / "rig.toml", text, ("cycle =", "learning = false\ncycle ="))
    with (
        Running("simulate", "--plant", "coil", "--port", port),
        Service("serve", "--config", config, "--port", 0, "--data-dir", folder) as service,
    ):
        service.after_frames(50)
        yield service


def test_only_a_verified_map_of_this_rig_is_deployed_without_a_reason(lab):
    assert lab.status()["verdict"]["status"] == "unverified"
    good, foreign = stored(lab, model("verified")), stored(lab, model("verified", "other"))
    assert (foreign["rig"], foreign["learned_on"], good["learned_on"]) == ("demo", "other", None)
    assert lab.api.get(f"/snapshots/{foreign['id']}/export").json()["rig"] == "other"
    assert lab.post("deploy", snapshot=good["id"]).json()["warnings"] == []
    for snapshot, words in (
        (foreign, "learned on the rig 'other'"),
        (lab.snapshot(), "It is unverified: It has learned nothing"),
        (stored(lab, model("contradicted")), "It is contradicted: Kα at"),
    ):
        for override in (None, " "):
            refused = lab.post("deploy", snapshot=snapshot["id"], override=override)
            assert (refused.status_code, words in refused.json()["detail"]) == (422, True)
        assert lab.status()["deployment"]["snapshot"] != snapshot["id"]
        deployed = lab.post("deploy", snapshot=snapshot["id"], override="A trial.").json()
        assert words in deployed["warnings"][0]
        logged = lab.events(kind="deploy_warning")[-1]["detail"]
        assert (words in logged, logged.endswith("A trial.")) == (True, True)
    assert "unverified" in lab.post("rollback").json()["warnings"][0]


def test_a_verdict_that_the_files_own_evidence_denies_does_not_pass_the_gate(lab):
    edited = model("verified").model_dump()
    edited["gp"]["prior_mean"] += 0.3
    snapshot = stored(lab, ModelFile.model_validate(edited))
    refused = lab.post("deploy", snapshot=snapshot["id"])
    assert (refused.status_code, "It is contradicted" in refused.json()["detail"]) == (422, True)


def test_the_log_says_what_becomes_of_a_map_by_the_papers_method(lab):
    paper = CASE.rig("paper")
    pipeline = Pipeline(paper, learning=True)
    pipeline.advance(conditions_of(CASE)[:500])
    bare = ModelFile.of("demo", paper, pipeline.learned()).model_dump(exclude={"observations"})
    old = stored(lab, ModelFile.model_validate(bare))["id"]
    assert "first guess" in lab.post("restore", snapshot=old).json()["warnings"][0]
    assert "first guess" in lab.events(kind="restore")[-1]["detail"]
    at = {"points": [[35, 5], [60, 9]]}
    assert (
        lab.post("predict", **at).json()
        == lab.api.post(f"/snapshots/{old}/predict", json=at).json()
    )


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("unverified", "and a check needs 3"),
        ("contradicted", "15 % lower"),
        ("verified", "It predicted"),
    ],
)
def test_the_dashboard_gives_the_verdict_and_what_to_do(browser, lab, status, words):
    number = stored(lab, model(status))["id"]
    lab.post("restore", snapshot=number).raise_for_status()
    with watched(browser, lab.url) as page:
        page.goto(f"{lab.url}/#/map/mean")
        expect(page.locator("#trust")).to_have_text(status.capitalize())
        expect(page.locator("#verdict-card")).to_contain_text(words)
        page.goto(f"{lab.url}/#/models/{number}")
        expect(page.locator("#model-verdict")).to_contain_text(words)


def test_steady_points_are_drawn_listed_and_downloaded(browser, lab):
    number = stored(lab, model("verified"))["id"]
    lab.post("restore", snapshot=number).raise_for_status()
    with watched(browser, lab.url) as page:
        page.goto(f"{lab.url}/#/map/mean")
        assert plotted(page, "#flat", "named('Steady points').x.length") >= 18
        assert plotted(page, "#slices .plot", "named('Steady points').x.length") >= 6
        page.get_by_role("link", name="Points").click()
        expect(page.locator("#points tbody tr").nth(17)).to_contain_text("1.17")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").first.click()
        live = list(csv.DictReader(io.StringIO(download.value.path().read_text())))
    kept = lab.api.get(f"/snapshots/{number}/steady-points").json()["items"]
    assert [row["kalpha"] for row in live[:18]] == [f"{point['kalpha']:.4f}" for point in kept]
    assert live[0]["start"].startswith("2026-09-2")


def test_points_lie_on_their_slice_and_between_the_lines_also_in_us_units(browser, lab):
    number = stored(lab, model("verified"))["id"]
    held_out = lab.api.get(f"/snapshots/{number}/held-out").json()
    with watched(browser, lab.url) as page:
        page.add_init_script("localStorage.setItem('kalpha-units', 'us')")
        page.goto(f"{lab.url}/#/models/{number}")
        expect(page.locator("#model-held-out")).to_contain_text(held_out["summary"][0])
        # At 8.9 K the map is over 1 % below the points of 8 K, and the dots must follow it.
        page.get_by_label("Superheat of the slices").fill("8.9")
        plotted(page, "#model-plot", "named('Picked').y[0] === 8.9")
        dots, line = plotted(
            page, "#model-slices .plot", "[named('Steady points'), data[1]].map(({x, y}) => [x, y])"
        )
        assert len(dots[0]) == 6
        assert dots[1] == pytest.approx(np.interp(dots[0], *line), abs=0.005)
        ticks = "layout.yaxis.tickvals.map((at, i) => [at, Number(layout.yaxis.ticktext[i])])"
        kelvin, fahrenheit = np.transpose(plotted(page, "#model-plot", ticks))
        assert fahrenheit == pytest.approx(1.8 * kelvin)

        page.get_by_label("Misses over").last.select_option("evaporation_temperature")
        shown = "layout.xaxis.title.text.endsWith('(°F)') && named('Steady points')"
        drawn = plotted(page, "#model-held-out .plot:last-child", shown)
    table = lab.api.get(f"/snapshots/{number}/steady-points").json()["items"]
    assert drawn["y"] == pytest.approx([100 * row["miss"] for row in table], abs=1e-3)
    assert drawn["x"] == pytest.approx([1.8 * r["evaporation_temperature"] - 459.67 for r in table])


def test_slices_keep_their_axes_and_captions_on_a_low_screen(browser, lab):
    """An alarm takes its room from the view, as a low screen does."""
    clipped = """() => [...document.querySelectorAll("#slices .plot")].flatMap((plot) => {
      const [title, tick] = [".xtitle", ".xtick text"].map((part) => plot.querySelector(part));
      const [own, above, frame] = [title, tick, plot].map((node) => node.getBoundingClientRect());
      return own.bottom > frame.bottom + 2 || own.top < above.bottom - 2 ? title.textContent : [];
    })"""
    with watched(browser, lab.url, viewport={"width": 1280, "height": 620}) as page:
        page.goto(f"{lab.url}/#/map/mean")
        expect(page.locator("#slices .xtitle")).to_have_count(2)
        until(lambda: page.evaluate(clipped) == [], timeout=30)
        for card in ("#map-card", "#slices-card"):
            assert page.locator(card).evaluate("(node) => node.scrollHeight <= node.clientHeight")


def test_a_doubtful_deployment_needs_a_reason_and_a_tick(browser, lab):
    number = stored(lab, model("contradicted"))["id"]
    with watched(browser, lab.url) as page:
        page.goto(f"{lab.url}/#/models/{number}")
        page.get_by_role("button", name="Deploy…").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text("It is contradicted")
        for step in (
            lambda: dialog.get_by_label("Why").fill("A trial"),
            dialog.get_by_role("checkbox").check,
        ):
            dialog.get_by_role("button", name="Deploy").click()
            expect(dialog).to_be_visible()
            step()
        dialog.get_by_role("button", name="Deploy").click()
        expect(page.locator("#deployed")).to_contain_text(f"Snapshot {number}")
