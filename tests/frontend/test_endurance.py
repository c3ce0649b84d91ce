"""A page on a wall screen, which nobody is there to load again."""

import re

import pytest
from playwright.sync_api import expect

from kalpha.resources import TEMPLATE
from tests.support.browser import draw_surfaces, plotted, watched
from tests.support.running import until

LIGHT_VIEW = "#/signals"


@pytest.fixture
def page(browser):
    with browser.new_page() as opened:
        yield opened


@pytest.mark.parametrize(
    ("path", "answer", "cause"),
    [
        ("**/views/events.js", None, "main.js, or a part of it, did not load"),
        ("**/plotly.min.js", None, "plotly.min.js, or a part of it, did not load"),
        ("**/api/v1/rigs", {"json": {}}, "is not a function"),
        ("**/api/v1/rigs", {"status": 503, "json": {"detail": "It is down."}}, "It is down."),
    ],
)
def test_a_page_that_cannot_start_says_why_and_tries_again(page, demo, path, answer, cause):
    page.route(path, lambda route: route.fulfill(**answer) if answer else route.abort())
    page.goto(f"{demo.url}/{LIGHT_VIEW}")
    expect(page.get_by_text(cause)).to_be_visible()
    page.unroute(path)
    expect(page.get_by_text(cause)).to_be_hidden()
    expect(page.locator("#link")).to_have_text("Connected")


def test_a_page_without_live_data_says_why_and_waits_longer_each_time(page, demo):
    sockets = []
    page.clock.install()
    page.route_web_socket("**/live", lambda socket: sockets.append(socket))
    page.goto(f"{demo.url}/{LIGHT_VIEW}")
    until(lambda: page.title() and sockets)
    page.clock.pause_at(page.evaluate("Date.now() / 1000 + 3"))
    page.clock.run_for(60_000)
    expect(page.locator("#notices")).to_contain_text("has sent no live data yet")
    assert 2 <= len(sockets) <= 5  # at even waits, twelve
    sockets[-1].close()
    expect(page.locator("#notices")).to_contain_text("a proxy passes WebSockets on")
    page.route_web_socket("**/live", lambda socket: socket.connect_to_server())
    page.clock.resume()
    expect(page.locator("#link")).to_have_text("Connected")
    expect(page.locator("#notices")).not_to_contain_text("keeps trying")


def test_the_3d_scene_is_replaced_now_and_then_and_keeps_its_camera(browser, demo):
    def often(route):
        source = route.fetch().text()
        route.fulfill(
            body=re.sub(r"(DRAWINGS_A_SCENE = )\d+", r"\g<1>3", source),
            content_type="text/javascript",
        )

    def draw_until_replaced():
        context = "plot._fullLayout.scene._scene.glplot.gl"
        page.evaluate(f"() => {{ old = new WeakRef({context}) }}")
        until(lambda: draw_surfaces(page, 1) or page.evaluate(f"() => old.deref() !== {context}"))

    def eye():
        return plotted(page, "#plot", "layout.scene._scene.getCamera().eye")

    with watched(browser, demo.url) as page:
        page.route("**/plots/plot.js", often)
        page.goto(f"{demo.url}/{LIGHT_VIEW}")
        draw_surfaces(page, 1)
        before = eye()
        page.mouse.move(100, 75)
        page.mouse.down()
        page.mouse.move(130, 75, steps=3)
        until(lambda: eye() != pytest.approx(before, abs=0.01))
        page.mouse.up()
        draw_until_replaced()
        turned = eye()
        assert turned != pytest.approx(before, abs=1e-6)
        draw_surfaces(page, 1)
        assert eye() == pytest.approx(turned)
        until(lambda: page.request_gc() or page.evaluate("() => !old.deref()"), timeout=20)


def test_an_open_page_follows_new_settings_which_the_demo_holds_in_memory(browser, demo):
    """The last here, since it changes the demo."""
    template = TEMPLATE.read_bytes()
    with watched(browser, demo.url) as page:
        page.goto(f"{demo.url}/#/map/mean")
        expect(page.locator("#truth-choice")).to_be_visible()
        axis = {"signal": "superheat", "unit": "K", "range": [2, 14], "points": 4}
        answer = demo.api.put("/rigs/demo/settings", json={"gp": {"inputs": [axis]}}).json()
        assert (answer["applied"], answer["file"], TEMPLATE.read_bytes()) == (True, None, template)
        expect(page.locator("#kalpha-facts")).to_have_text(re.compile(r"W/K at [\d.]+\sK$"))
        expect(page.locator("#truth-choice")).to_be_hidden()
    assert demo.api.get("/rigs/demo/settings").json()["gp"]["inputs"] == [axis]
