"""From the simulator through OPC UA, the worker, REST and SQL to a real browser."""

import re
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from playwright.sync_api import expect

from kalpha.export import FORMATS
from kalpha.maps import modelfile
from kalpha.maps.learned import predict
from tests.support.browser import plotted, serious_findings, watched
from tests.support.proxy import Proxy
from tests.support.rigs import learned_model
from tests.support.running import until

NAME = "<img src=x onerror=alert(1)> α"


@pytest.fixture
def page(browser, demo):
    with watched(browser, demo.url) as opened:
        yield opened


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb, consequence):
    expect(page.get_by_role("dialog")).to_contain_text(consequence)
    for box in page.get_by_role("dialog").get_by_role("checkbox").all():
        box.check()
    page.get_by_role("dialog").get_by_role("button", name=verb).click()


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path()


def test_an_engineer_watches_freezes_and_downloads_a_map(page, demo):
    page.goto(demo.url)
    expect(page.locator("#link")).to_have_text("Connected")
    expect(page.locator("#learning")).to_have_text("Learning")
    bands = "named('+2σ').z.flat().map((z, i) => z - named('−2σ').z.flat()[i])"
    plotted(
        page,
        "#surface",
        f"Math.min(...{bands}) < Math.max(...{bands}) / 5 && named('Operating point').x[0]",
    )
    # Where the rig has been it has a colour, and the rest is grey.
    colours = "named('Kα').vertexcolor.map((text) => text.slice(4, -1).split(','))"
    chroma = f"{colours}.map((rgb) => Math.max(...rgb) - Math.min(...rgb))"
    plotted(page, "#surface", f"Math.min(...{chroma}) < 25 && Math.max(...{chroma}) > 70")
    page.get_by_role("link", name="Models").click()
    expect(page.locator("#snapshots")).to_contain_text("Earlier run")
    page.get_by_role("switch", name="Learning").press("Space")
    confirm(page, "Cancel", "stays exactly as it is")
    assert demo.status()["learning"]
    page.get_by_role("switch", name="Learning").click()
    confirm(page, "Switch off", "stays exactly as it is")
    expect(page.locator("#learning")).to_have_text("Off")
    page.get_by_label("Snapshot name").fill(NAME)
    page.keyboard.press("Enter")
    expect(page.locator("#model-name")).to_have_text(NAME)
    model = modelfile.read(downloaded(page, "Download"))
    live = demo.api.post("/rigs/demo/predict", json={"points": [[50, 7]]}).json()
    assert predict(model.map, [50, 7]).mean.tolist() == live["mean"]
    with closing(sqlite3.connect(demo.data_dir / "kalpha.db")) as database:
        assert database.execute("SELECT name FROM snapshots WHERE id = 2").fetchall() == [(NAME,)]
    demo.learn(True)
    expect(page.locator("#learning")).to_have_text("Learning")


def test_a_drag_of_the_3d_view_holds_through_updates_and_a_change_of_size(page, demo):
    page.goto(demo.url)
    eye = "layout.scene._scene.getCamera().eye"
    before = plotted(page, "#surface", f"layout.scene?._scene && {eye}")
    width = plotted(page, "#surface", "layout.width")
    page.mouse.move(500, 520)
    page.mouse.down()
    heights = plotted(page, "#surface", "named('Kα').z.flat().join()")
    page.mouse.move(620, 520, steps=6)
    page.set_viewport_size({"width": 1400, "height": 900})
    demo.after_frames(100)
    end = plotted(page, "#glance", "layout.xaxis.range[1]")
    plotted(page, "#glance", f"layout.xaxis.range[1] > '{end}'")  # the rest of the page is drawn
    assert plotted(page, "#surface", "named('Kα').z.flat().join()") == heights
    page.mouse.up()
    plotted(page, "#surface", f"layout.width < {width}")
    plotted(page, "#surface", f"named('Kα').z.flat().join() !== '{heights}'")
    # Drawn slowly, the view spins on between moves to any angle. One that is put back is exact.
    assert plotted(page, "#surface", eye) != pytest.approx(before, abs=1e-6)


def test_flat_views_slices_and_the_truth(page, demo):
    page.goto(f"{demo.url}/#/map/data")
    plotted(
        page,
        "#flat",
        "data[0].text.flat().includes('none') && data[0].text.flat().some((t) => t.endsWith(' s'))",
    )
    page.get_by_role("link", name="Mean", exact=True).click()
    page.get_by_label("True Kα").check()
    plotted(page, "#slices .plot", "named('Truth')")
    plotted(page, "#flat", "data[0].colorbar.title.text === 'Kα'")
    page.locator("#flat").click(position={"x": 150, "y": 100})
    speed = plotted(page, "#flat", "named('Picked').x[0]")
    assert 30 <= speed < 40
    page.get_by_label("Compressor of the slices").press("End")
    plotted(page, "#flat", "named('Picked').x[0] === 70")
    press(page, "Follow the rig")
    plotted(page, "#flat", "named('Picked').x.length === 0")
    expect(page.locator("#next")).to_contain_text(re.compile(r"Hz, [\d.]+ K"))


def test_trends_keep_their_history_and_can_be_paused_zoomed_and_downloaded(page, demo):
    page.goto(f"{demo.url}/#/trends")
    page.get_by_label("Window").select_option("10 min")
    demo.learn(False)
    demo.api.patch(f"/snapshots/{demo.snapshot()['id']}", json={"archived": True})
    points = plotted(
        page,
        "#trends",
        "named('Snapshot').x.length && named('Not learning').x.length && named('Map').x.length",
    )
    demo.learn(True)
    page.reload()
    assert plotted(page, "#trends", "named('Map').x.length") >= points
    page.get_by_label("Window").select_option("1 min")
    span = "layout.xaxis.range.map((t) => layout.xaxis.r2l(t) / 1000)"
    plotted(page, "#trends", f"{span}[1] - {span}[0] < 61")
    press(page, "Pause")
    expect(page.locator("#trends-caption")).to_contain_text("Paused")
    paused = plotted(page, "#trends", span)
    demo.after_frames(150)
    assert plotted(page, "#trends", span) == paused
    box = page.locator("#trends .nsewdrag").first.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.88 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.94 * box["width"], middle, steps=3)
    page.mouse.up()
    plotted(page, "#trends", f"{span}[1] - {span}[0] < 5 && named('Map').x.length > 100")
    zoomed = plotted(page, "#trends", span)
    rows = pd.read_parquet(downloaded(page, "Parquet"))
    seconds = (rows["time"].max() - rows["time"].min()).total_seconds()
    assert seconds == pytest.approx(zoomed[1] - zoomed[0], rel=0.3)
    # By rig time, since a busy machine makes the simulated PLC fall behind the clock.
    assert len(rows) == round(100 * (rows["rig_time"].max() - rows["rig_time"].min())) + 1
    press(page, "Earlier")
    plotted(page, "#trends", f"{span}[0] < {zoomed[0] - 1}")
    press(page, "Resume")
    plotted(page, "#trends", f"{span}[1] > {paused[1]}")
    expect(page.locator("#health")).to_contain_text(re.compile(r"Inside the band\d+ %"))


def test_any_signal_is_trended_from_the_url_and_a_note_marks_the_axis(page, demo):
    page.goto(f"{demo.url}/#/trends")
    page.get_by_text("Signals…").click()
    page.get_by_label("Condenser pressure").check()
    page.get_by_label("Prediction error").uncheck()
    page.get_by_label("Window").select_option("1 h")
    press(page, "Add note…")
    page.get_by_role("dialog").get_by_label("Note").fill("Fan to <b>80 %")
    confirm(page, "Add", "event log")
    expect(page.locator("#trends .annotation").last).to_have_text("Fan to <b>80 %")
    assert [note["detail"] for note in demo.events(kind="note")] == ["Fan to <b>80 %"]
    page.reload()
    assert 8 < plotted(page, "#trends", "named('Condenser pressure')?.y[0]") < 12
    assert plotted(page, "#trends", "[Boolean(named('Prediction error'))]") == [False]
    expect(page.get_by_label("Window")).to_have_value("3600")


def test_the_cycle_is_drawn_with_what_is_measured_and_what_is_assumed(page, demo):
    page.goto(f"{demo.url}/#/cycle")
    expect(page.locator("#at-suction")).to_have_text(re.compile(r"\d\.\d\d bar[\d.]+ °C"))
    expect(page.locator("#cycle-figures")).to_contain_text(re.compile(r"capacity\d\.\d\d kW"))
    expect(page.locator("#cycle-figures")).to_contain_text(re.compile(r"COP, cooling\d\.\d"))
    expect(page.locator("#cycle-notes")).to_contain_text("isentropic")
    enthalpy, bar = plotted(
        page, "#diagram", "named('suction') && [named('suction').x[0], named('suction').y[0]]"
    )
    assert (395 < enthalpy < 415, 2.3 < bar < 3.8) == (True, True)
    dashes = "['discharge', 'inlet'].map((corner) => named(`From ${corner}`).line.dash)"
    assert plotted(page, "#diagram", dashes) == ["dot", "solid"]
    plotted(page, "#diagram", "named('Dome') && named('20 °C') && named('Trail').x.length")


def test_a_snapshot_is_imported_compared_exported_deployed_and_restored(page, demo, tmp_path):
    page.goto(f"{demo.url}/#/models")
    (tmp_path / "old.json").write_text(learned_model().model_dump_json())
    with page.expect_file_chooser() as chooser:
        press(page, "Import…")
    chooser.value.set_files(tmp_path / "old.json")
    expect(page.locator("#model-facts")).to_contain_text("90 s learned")
    press(page, "Rename…")
    page.get_by_role("dialog").get_by_label("Name").fill("Last week")
    confirm(page, "Save", "Note")
    page.get_by_label("Search snapshots").fill("WEEK")
    expect(page.locator("#snapshots a")).to_have_text([re.compile("^Last week")])
    page.get_by_label("Search snapshots").clear()
    for other in ("live", "2"):
        page.get_by_label("Compare with").select_option(other)
        expect(page.locator("#model-caption")).to_contain_text("more than their bands explain")
        plotted(page, "#model-plot", "data[0].zmin === -data[0].zmax")
    number = page.url.rpartition("/")[2]
    for name in FORMATS:
        page.get_by_label("Export format").select_option(name)
        assert (
            downloaded(page, "Download").read_bytes()
            == demo.api.get(f"/snapshots/{number}/export?format={name}").content
        )
    press(page, "Use as drift reference")
    expect(page.locator("#snapshots .tag")).to_have_text("Reference")
    press(page, "Archive")
    expect(page.locator("#snapshots a")).to_have_count(2)

    page.locator("#snapshots a").first.click()
    expect(page.locator("#model-name")).to_have_text(NAME)
    for button, verb, consequence, result in (
        ("Deploy…", "Deploy", "widest band", "Snapshot 2"),
        ("Withdraw…", "Withdraw", "no map", "No map"),
        ("Roll back…", "Roll back", "had before", "Snapshot 2"),
    ):
        press(page, button)
        confirm(page, verb, consequence)
        expect(page.locator("#deployed")).to_contain_text(result)
    press(page, "Restore…")
    confirm(page, "Restore", "replaces the live map")
    demo.when(lambda status: status["continued_from"] == 2)
    press(page, "Reset…")
    confirm(page, "Reset", "forgets")
    expect(page.locator("#model-name")).to_have_text("Before a reset")


def test_signals_and_events(page, demo):
    page.goto(f"{demo.url}/#/signals")
    expect(page.locator("#signals tr").nth(3)).to_have_text(
        re.compile(r"Evaporator pressure[\d.]+bar[\d.]+ sGood")
    )
    demo.snapshot(name="findable")
    page.get_by_role("link", name="Events").click()
    page.get_by_label("Which events").select_option("Snapshots")
    page.get_by_label("Search events").fill("findable")
    expect(page.locator("#events tr")).to_have_count(1)
    assert list(pd.read_csv(downloaded(page, "Download CSV"))["kind"]) == ["snapshot"]
    page.get_by_label("Which events").select_option("Alarms")
    expect(page.locator("#no-events")).to_be_visible()


@pytest.mark.parametrize(("theme", "width"), [("light", 1440), ("dark", 390)])
def test_every_view_is_accessible_and_fits_the_screen(browser, demo, theme, width):
    views = {
        "map/mean": "#flat svg",
        "cycle": "#diagram svg",
        "trends": "#trends svg",
        f"models/{demo.snapshot()['id']}": "#model-plot svg",
        "points": "#points-verdict strong",
        "signals": "#signals td",
        "events": "#events td",
    }
    with watched(
        browser, demo.url, color_scheme=theme, viewport={"width": width, "height": 850}
    ) as page:
        for view, content in views.items():
            page.goto(f"{demo.url}/#/{view}")
            expect(page.locator(content).first).to_be_visible()
            assert serious_findings(page) == []
            assert page.evaluate("() => document.documentElement.scrollWidth") == width
        fits = "(node) => node.scrollWidth <= node.clientWidth"
        assert page.locator("#trust-facts").evaluate(fits)
        page.get_by_label("Switch between light and dark").click()
        page.reload()
        expect(page.locator("html")).not_to_have_attribute("data-theme", theme)


def test_a_hidden_tab_draws_nothing_and_comes_back_with_the_newest(page, demo):
    page.goto(f"{demo.url}/#/map/std")
    plotted(page, "#flat", "true")
    # As in a hidden tab, animation frames wait.
    page.evaluate("""() => {
      window.waiting = [];
      window.original = requestAnimationFrame.bind(window);
      window.requestAnimationFrame = (callback) => waiting.push(callback) && 0;
    }""")
    until(lambda: page.evaluate("() => waiting.length"))
    end = plotted(page, "#glance", "layout.xaxis.range[1]")
    demo.after_frames(300)
    assert page.evaluate("() => waiting.length") <= 2
    assert plotted(page, "#glance", "layout.xaxis.range[1]") == end
    # It is hidden for an hour before each frame, so also while a drawing is being timed.
    for _ in range(4):
        until(lambda: page.evaluate("() => waiting.length"), timeout=30)
        page.evaluate("""() => {
          const now = performance.now.bind(performance);
          performance.now = () => now() + 3600e3;
          for (const callback of waiting.splice(0)) callback();
        }""")
    end = plotted(page, "#glance", "layout.xaxis.range[1]")
    page.evaluate("() => waiting.forEach((window.requestAnimationFrame = original))")
    plotted(page, "#glance", f"layout.xaxis.range[1] > '{end}'")


def test_the_api_docs_and_the_html_report_need_no_other_host(page, demo, tmp_path):
    page.goto(f"{demo.url}/docs")
    expect(page.get_by_text("/api/v1/rigs/{rig}/learning")).to_be_visible()
    report = demo.api.get(f"/snapshots/{demo.snapshot(name=NAME)['id']}/export?format=html").text
    page.route("**/report", lambda route: route.fulfill(body=report, content_type="text/html"))
    page.goto(f"{demo.url}/report")
    expect(page.locator("section:has-text('Slices') .js-plotly-plot")).to_have_count(3)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Kα map: {NAME}")
    expect(page.get_by_role("heading", level=2).nth(1)).to_have_text("Measured against predicted")
    expect(page.locator("dl").last).to_contain_text("evaporator.volume12.5 Levaporator.area2.5 m²")
    expect(page.locator("dl").last).to_contain_text("min_mass_flow2 g/s")


def test_it_works_under_a_proxys_prefix(browser, demo):
    with Proxy(int(demo.url.rpartition(":")[2]), prefix="/lab/kalpha") as proxy:
        url = f"http://127.0.0.1:{proxy.port}/lab/kalpha/"
        with watched(browser, url) as page:
            page.goto(f"{url}#/events")
            expect(page.locator("#link")).to_have_text("Connected")
            expect(page.locator("#events")).to_contain_text("Started")
            page.get_by_role("link", name="API").click()
            page.get_by_text("/healthz").click()
            page.get_by_role("button", name="Try it out").click()
            page.get_by_role("button", name="Execute").click()
            expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
