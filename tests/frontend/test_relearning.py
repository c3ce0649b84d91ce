"""Relearning beside a live rig, through the API and in the browser."""

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.coil_cases import GRID
from tests.support.browser import plotted, serious_findings, watched
from tests.support.recorded import CLEAN, END, FROST, START, WRONG, corrected
from tests.support.rigs import rig_of
from tests.support.running import Service, until


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with corrected(tmp_path_factory.mktemp("lab")) as service:
        yield service


def relearned(lab: Service, **body):
    """Meanwhile the live rig goes on, and loses nothing."""
    before = lab.status()
    assert lab.post("relearn", **body).status_code == 202
    until(lambda: lab.status()["relearning"]["state"] in ("done", "failed"), timeout=150)
    after = lab.after_frames(10)
    assert after["frames"]["lost"] == before["frames"]["lost"]
    assert (after["worker_restarts"], after["continued_from"]) == (0, before["continued_from"])
    return lab.api.get("/rigs/demo/relearn").json()


def misses(lab, place):
    answer = lab.api.post(f"{place}/predict", json={"points": GRID.tolist()}).json()
    return np.abs(answer["mean"] - CLEAN.truth)


def test_the_dashboard_offers_it_and_leaves_out_what_is_marked(lab, browser):
    with watched(browser, lab.url) as page:
        page.goto(f"{lab.url}/#/signals")
        expect(page.locator("#relearn-offer")).to_contain_text("with scale 1.25")
        page.get_by_role("link", name="Relearn…").click()
        plotted(page, "#trends", "data.length")
        page.get_by_role("button", name="Leave out the range shown").click()
        assert plotted(page, "#trends", "layout.shapes.some((s) => s.label.text === 'Left out')")
        page.get_by_role("button", name="Relearn", exact=True).click()
        expect(page.locator("#relearn-card progress")).to_be_visible()
        expect(page.locator("#relearn-outcome")).to_contain_text("is contradicted", timeout=150_000)
        expect(page.locator("#relearn-outcome")).to_contain_text("Learned from 1")
        assert serious_findings(page) == []
        page.locator("#relearn-outcome a").click()
        expect(page.locator("#model-note")).to_contain_text("Relearned from the recording")


def test_a_wrong_flow_scale_costs_nothing_once_it_is_corrected(lab):
    assert np.abs(lab.wrong.map(rig_of(WRONG).gp).evaluate(GRID)[0] - CLEAN.truth).min() > 0.1
    assert "mass_flow is g/s with scale 1.25" in lab.status()["reset_because"]
    snapshot = relearned(lab, end=FROST[0] - 1, name="Right scale")["snapshot"]
    assert snapshot["name"] == "Right scale"
    assert (
        misses(lab, f"/snapshots/{snapshot['id']}").max() < 0.03 < misses(lab, "/rigs/demo").max()
    )
    lab.learn(False)
    lab.post("restore", snapshot=snapshot["id"]).raise_for_status()
    assert misses(lab, "/rigs/demo").max() < 0.03
    assert lab.status()["reset_because"] is None


def test_without_its_frosted_hour_a_contradicted_map_is_verified(lab):
    assert lab.wrong.verdict(rig_of(WRONG).gp).status == "contradicted"
    frost = {"start": FROST[0], "end": FROST[1]}
    snapshot = relearned(lab, start=START, end=END, exclude=[frost])["snapshot"]
    assert snapshot["verdict"]["status"] == "verified"
    assert misses(lab, f"/snapshots/{snapshot['id']}").max() < 0.03
    origin = lab.api.get(f"/snapshots/{snapshot['id']}").json()["source"]["learned_from"]
    (left_out,) = origin["exclude"]
    times = origin["start"], left_out["start"], left_out["end"], origin["end"]
    assert [np.datetime64(time[:19]).astype(int) for time in times] == [START, *FROST, END]


def test_a_cancelled_one_leaves_no_snapshot_and_no_process(lab):
    snapshots, children = lab.api.get("/snapshots").json()["total"], len(lab.children())
    lab.post("relearn").raise_for_status()
    assert "already" in lab.post("relearn").json()["detail"]
    assert lab.api.delete("/rigs/demo/relearn").json()["state"] == "cancelled"
    assert lab.api.delete("/rigs/demo/relearn").status_code == 404
    assert (lab.api.get("/snapshots").json()["total"], len(lab.children())) == (snapshots, children)
    until(lambda: lab.events(kind="relearn")[-1]["detail"] == "Cancelled relearning.")


def test_a_range_without_frames_is_refused_or_fails_with_the_cause(lab):
    assert "No frames were recorded" in lab.post("relearn", end=START - 100).json()["detail"]
    assert "start must be before end" in lab.post("relearn", start=END, end=START).json()["detail"]
    job = relearned(lab, end=END, exclude=[{"start": START, "end": END}])
    assert (job["state"], job["snapshot"]) == ("failed", None)
    assert "has no frames in the time" in job["summary"][0]
