"""From a PLC that is off, through the alarm and Apprise, to receivers on loopback."""

import json

from playwright.sync_api import expect

from tests.support.browser import watched
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, free_port, until
from tests.support.webhook import SECRET, Webhook


def test_an_alarm_and_its_end_arrive_beside_a_receiver_that_hangs(browser, tmp_path):
    port = free_port()
    with Webhook(None) as hanging, Webhook(500) as broken, Webhook() as hook:
        urls = json.dumps([hanging.url, broken.url, hook.url])
        text = f"[server]\nnotify = {urls}\n{DEMO}".replace(":4840", f":{port}")
        config = write(tmp_path / "rig.toml", text)
        with Service("serve", "--config", config, "--port", 0, "--data-dir", tmp_path) as service:
            until(lambda: hook.messages and hanging.requests)
            with Running("simulate", "--port", port), watched(browser, service.url) as page:
                page.goto(f"{service.url}/#/events")
                expect(page.locator("#notices")).to_contain_text("2. JSON. It answered with")
                until(lambda: len(hook.messages) > 1)
                assert service.after_frames(200)["frames"]["lost"] == 0
                assert hook.titles == ["demo: link alarm", "demo: link alarm has ended"]
                assert "Check that the PLC is on" in hook.messages[0]["message"]

                broken.status = 200
                page.get_by_role("button", name="Send a test").click()
                expect(page.locator("#receivers dd").nth(1)).to_contain_text("1 delivered")
                expect(page.locator("#receivers dd").nth(2)).to_contain_text("3 delivered")
                assert broken.titles == ["kalpha: a test (and 2 more)"]
                assert hanging.requests == 1  # it has hung all along

                routes = ("/notifications", "/rigs", "/events")
                seen = [service.api.get(path).text for path in routes]
                assert SECRET not in f"{seen} {service.model()} {page.content()}"
                page.close()
                assert service.interrupt() == 0
            assert SECRET not in service.output
