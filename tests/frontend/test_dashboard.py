"""From the simulator through OPC UA, the worker, REST and SQL to a real browser."""

import sqlite3
from contextlib import closing

from playwright.sync_api import expect

from kalpha import modelfile
from tests.support.browser import chromium
from tests.support.running import Service

expect.set_options(timeout=30_000)


def test_an_engineer_watches_freezes_and_downloads_a_map(tmp_path):
    name, problems = "<img src=x onerror=alert(1)> α", []
    with Service("demo", "--port", 0, "--data-dir", tmp_path) as demo, chromium() as browser:
        page = browser.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message))
        page.on("request", lambda sent: sent.url.startswith(demo.url) or problems.append(sent))
        page.goto(demo.url)
        expect(page.locator("#link")).to_have_text("Connected")
        expect(page.locator("#learning")).to_have_text("Learning")
        page.wait_for_function(
            """() => {
              const [map, above, below, , point] = document.getElementById("surface").data ?? [];
              const widths = above?.z.flat().map((z, i) => z - below.z.flat()[i]) ?? [];
              return Math.min(...widths) < Math.max(...widths) / 5 && point?.x.length === 1;
            }"""
        )
        page.get_by_role("switch", name="Learning").click()
        expect(page.locator("#learning")).to_have_text("Off")
        page.get_by_label("Snapshot name").fill(name)
        page.get_by_role("button", name="Take snapshot").click()
        expect(page.locator("#snapshots")).to_contain_text(name)
        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        model = modelfile.read(download.value.path())
        live = demo.api.post("/rigs/demo/predict", json={"points": [[50, 7]]}).json()
        assert modelfile.predict(model.map, [50, 7]).mean.tolist() == live["mean"]
        assert demo.status()["frames"]["lost"] == 0
        assert problems == []
        demo.interrupt()
        expect(page.locator("#link")).to_have_text("Stale")
    with closing(sqlite3.connect(tmp_path / "kalpha.db")) as database:
        assert database.execute("SELECT name FROM snapshots").fetchall() == [(name,)]
