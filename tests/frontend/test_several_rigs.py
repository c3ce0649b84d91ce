"""Sign-in, maps of 1 and 4 inputs, alarms, and a service that stops."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import plotted, serious_findings, watched
from tests.support.rigs import demo_with, learned_model, write
from tests.support.running import Service, free_port

NO_WEBGL = """
const original = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
  return kind.includes("webgl") ? null : original.call(this, kind, ...rest);
};
"""


@pytest.fixture
def serve(tmp_path):
    """Their PLCs are off."""
    texts = (demo_with(inputs).replace("rigs.demo", f"rigs.of{inputs}") for inputs in (4, 1))
    config = write(tmp_path / "rig.toml", "".join(texts), (":4840", f":{free_port()}"))
    return "serve", "--config", config, "--port", free_port(), "--data-dir", tmp_path


def sign_in(page, secret):
    page.get_by_label("Token").fill(secret)
    page.keyboard.press("Enter")


def test_a_day_at_the_wall_screen(browser, serve, kalpha, tmp_path):
    operator, viewer = (
        kalpha("token", "create", role, "--role", role, "--data-dir", tmp_path).out.strip()
        for role in ("operator", "viewer")
    )
    with Service(*serve) as service, watched(browser, service.url) as page:
        service.api.headers["Authorization"] = f"Bearer {operator}"
        for inputs in (4, 1):
            number = service.api.post(
                "/snapshots/import", content=learned_model(inputs).model_dump_json()
            ).json()["id"]
            service.post("restore", f"of{inputs}", snapshot=number).raise_for_status()
        page.goto(f"{service.url}/#/events")
        expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
        expect(page.get_by_role("link", name="Trends")).to_be_hidden()
        assert serious_findings(page) == []
        sign_in(page, viewer)
        expect(page.locator("#alarms")).to_contain_text("Check that the PLC is on")
        expect(page.get_by_role("switch")).to_be_disabled()
        expect(page.get_by_role("button", name="Acknowledge")).to_be_hidden()
        page.get_by_role("button", name="Sign out").click()
        sign_in(page, operator)
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#alarms")).to_contain_text("Acknowledged by operator")
        assert page.evaluate("() => document.cookie") == ""

        page.get_by_role("link", name="Map", exact=True).click()
        expect(page.locator("#slices .js-plotly-plot")).to_have_count(4)
        page.get_by_label("The two inputs shown").select_option("Compressor × Condenser pressure")
        plotted(page, "#surface", "named('Kα').y[0] === 9")
        expect(page.locator("#map-caption")).to_contain_text("Source temperature is held at")
        page.get_by_role("link", name="Mean", exact=True).click()
        page.add_init_script(NO_WEBGL)
        page.reload()
        plotted(page, "#flat", "data[0].type === 'heatmap'")
        expect(page.get_by_role("link", name="3-D")).to_be_hidden()
        with page.expect_navigation():
            page.get_by_label("Rig", exact=True).select_option("of1")
        plotted(page, "#flat", "data[1].y?.length === 101 && Math.max(...data[1].y) > 1.02")
        assert serious_findings(page) == []

        assert page.problems == []
        page.evaluate("() => { window.unchanged = true }")
        service.interrupt()
        expect(page.locator("#link")).to_have_text("Stale")
        with Service(*serve):
            expect(page.locator("#link")).to_have_text("Disconnected")
            assert page.evaluate("() => window.unchanged")
            # The browser itself reports each attempt on a service that is down.
            page.problems[:] = [
                text
                for text in page.problems
                if "ERR_CONNECTION" not in str(text) and "WebSocket" not in str(text)
            ]
            page.close()
