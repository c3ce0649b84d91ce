"""The demo's panel, from the sliders to the simulated rig and back."""

import json
import re

import pytest
from playwright.sync_api import expect

from kalpha.evaporator.compiling import NOTICE
from tests.support.browser import watched


def signals(status):
    return {signal["name"]: signal["value"] for signal in status["signals"]}


def test_a_newcomer_finds_a_verified_map_and_steers_the_rig(browser, demo):
    with watched(browser, demo.url) as page:
        page.goto(f"{demo.url}/#/cycle")
        manual = page.get_by_role("link", name="Manual")
        expect(manual).to_have_attribute("href", "manual/maps/#the-cycle")
        assert ' id="the-cycle"' in demo.root.get("/manual/maps/").text
        panel = page.get_by_role("region", name="The demo")
        expect(panel.locator("#earlier-run")).to_contain_text("Verified")
        expect(panel.get_by_role("img", name="steady points")).to_be_visible()
        expect(panel.locator("#cop")).to_have_text(re.compile(r"^[3-6]\.\d\d$"))
        expect(panel).to_contain_text("A programme runs the rig")

        def set_to(**values):
            for label, value in values.items():
                with page.expect_response("**/demo/controls"):
                    panel.get_by_role("slider", name=label).fill(value)

        set_to(Source="19")
        assert demo.root.get("/demo").json()["controls"]["speed"] is None
        assert demo.status()["drift"] is None
        set_to(Speed="47", Superheat="9.5", Frost="0.1")
        expect(panel).to_contain_text("47 Hz")
        status = demo.when(
            lambda status: (
                status["estimate"]
                and signals(status)["compressor"] == 47
                and signals(status)["source_temperature"] == pytest.approx(19, abs=0.1)
                and status["estimate"]["superheat"] == pytest.approx(9.5, abs=0.2)
                and status["drift"]
            )
        )
        assert status["drift"]["snapshot"] == 1

        panel.get_by_role("button", name="Back to automatic").click()
        demo.when(lambda status: signals(status)["compressor"] > 48)
        expect(panel.get_by_role("slider", name="Frost")).to_have_value("0")
        panel.get_by_role("link", name="Open the snapshot").click()
        expect(page.locator("#model-name")).to_have_text("Earlier run")


def test_the_page_says_that_the_first_start_compiles(browser, demo):
    def as_if_compiling(socket):
        def pass_on(message):
            update = json.loads(message)
            update["status"]["link"] = "connecting"
            update["status"]["connection"]["detail"] = f"the worker is {NOTICE}."
            socket.send(json.dumps(update))

        socket.connect_to_server().on_message(pass_on)

    with watched(browser, demo.url) as page:
        page.route_web_socket("**/live", as_if_compiling)
        page.goto(f"{demo.url}/#/signals")
        expect(page.locator("#notices")).to_contain_text("is compiling its filter")
        expect(page.locator("#learning-facts")).to_have_text("Compiling the filter")
