"""An operator changes a rig in the dashboard, against node-opcua."""

import tomllib

import pytest
from playwright.sync_api import expect

from tests.support.browser import plotted, serious_findings, watched
from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, edit
from tests.support.running import Service


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    tags = demo_tags()
    with Plc(tags=tags | {"AirIn2": tags["SourceTemperature"]}) as plc:
        text = edit(DEMO, (":4840", f":{plc.port}"), ("nsu=urn:kalpha:simulator;s=", node("")))
        file = tmp_path_factory.mktemp("lab") / "rig.toml"
        file.write_text(text, encoding="utf-8")
        with Service("serve", "--config", file, "--port", 0) as service:
            service.file = file
            service.when(lambda status: status["learned_seconds"] > 0.5)
            yield service


@pytest.fixture
def page(browser, lab):
    with watched(browser, lab.url) as opened:
        opened.goto(f"{lab.url}/#/settings")
        yield opened


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.get_by_label(label, exact=True).press("Enter")


def test_a_wrong_unit_is_doubted_before_it_is_applied_and_can_be_discarded(page, lab):
    before, unit = lab.file.read_bytes(), page.get_by_label("Evaporator pressure: unit")
    unit.select_option("psia")
    outlook = page.locator("#outlook")
    expect(outlook).to_contain_text("The physics look wrong", timeout=120_000)
    expect(outlook).to_contain_text("Learning starts again")
    expect(outlook.get_by_role("button", name="Apply all the same")).to_be_enabled()
    assert serious_findings(page) == []
    outlook.get_by_role("button", name="Discard").click()
    expect(unit).to_have_value("bara")
    expect(outlook.get_by_role("button", name="Apply")).to_be_disabled()
    assert lab.file.read_bytes() == before


def test_the_viewer_chooses_us_units_and_the_rig_stays_as_it_is(page, lab):
    page.goto(f"{lab.url}/#/trends/show=signal.source_temperature")
    with page.expect_event("load"):
        page.get_by_label("Units shown").select_option("us")
    values = {signal["name"]: signal["value"] for signal in lab.status()["signals"]}
    lane = "layout.yaxis.title.text === '°F' && named('Source temperature').y.findLast(Number)"
    assert plotted(page, "#trends", lane) == pytest.approx(
        values["source_temperature"] * 1.8 + 32, abs=0.1
    )
    page.get_by_role("link", name="Cycle").click()
    suction = plotted(page, "#diagram", "named('suction')?.y[0]")
    assert suction == pytest.approx(values["evaporator_pressure"] * 14.5038, rel=0.01)
    watts = lab.api.get("/rigs/demo/cycle").json()["cooling_capacity"]
    capacity = page.locator("#cycle-figures dd", has_text="Btu/h").first.inner_text()
    assert float(capacity.split()[0]) == pytest.approx(watts * 3.41214, rel=0.01)


def test_a_file_that_was_edited_meanwhile_keeps_its_edit_and_the_page_its_draft(page, lab):
    original = lab.file.read_bytes()
    lab.file.write_bytes(original + b"# by hand\n")
    try:
        enter(page, "Compressor to", "80")
        expect(page.locator("#outlook")).to_contain_text("has been edited since kalpha read it")
        expect(page.get_by_label("Compressor to")).to_have_value("80")
        assert lab.file.read_bytes().endswith(b"# by hand\n")
    finally:
        lab.file.write_bytes(original)
    page.problems[:] = [problem for problem in page.problems if "409" not in str(problem)]


def test_a_tag_an_accuracy_and_a_range_are_written_as_typed_and_the_comments_stay(page, lab):
    """The last here, since it changes the rig."""
    comments = [line for line in lab.file.read_text("utf-8").splitlines() if line.startswith("#")]
    page.get_by_label("Source temperature: SourceTemperature").click()
    page.locator("#chooser").get_by_label("Search").fill("airin")
    page.locator("#chooser").get_by_role("button", name="AirIn2").click()
    enter(page, "Outlet temperature: accuracy", "0,2")
    enter(page, "Area A", "2,5 m²")
    enter(page, "Compressor to", "72,5")
    expect(page.locator("#outlook")).to_contain_text("to [30, 72.5]")
    expect(page.locator("#outlook")).to_contain_text("What was learned stays")
    with page.expect_event("load", timeout=120_000):  # the page begins anew with the grid
        page.get_by_role("button", name="Apply").click()
    expect(page.get_by_label("Compressor to")).to_have_value("72.5")

    text = lab.file.read_text("utf-8")
    rig = tomllib.loads(text)["rigs"]["demo"]
    assert rig["signals"]["source_temperature"]["node"] == node("AirIn2")
    assert rig["signals"]["outlet_temperature"]["accuracy"] == "0.2 K"
    assert [line for line in text.splitlines() if line.startswith("#")] == comments
    assert lab.after_frames(10)["inputs"][0]["range"] == [30, 72.5]
    (event,) = lab.events(kind="settings")
    assert (event["actor"], "AirIn2" in event["detail"]) == ("local", True)
