"""From a download that renumbers a PLC's nodes, through a restart, to the operator's button."""

from playwright.sync_api import expect

from tests.support.browser import watched
from tests.support.plc import Plc, node, numbered
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import Service, until


def test_nothing_is_learned_from_renumbered_nodes_until_they_are_accepted(browser, tmp_path):
    tags = demo_tags()
    # A spare sensor comes to take the last one's number.
    *others, last = tags
    spare = {"Spare": tags[last] | {"base": 22.0}}
    shifted = {name: tags[name] for name in others} | spare | {last: tags[last]}
    with Plc(tags=tags, numbered=100, cycle=50) as plc:
        ids = [(f'{node(name)}"', f'{numbered(100 + i)}"') for i, name in enumerate(tags)]
        moved = [(":4840", f":{plc.port}"), ("nsu=urn:kalpha:simulator;s=", node(""))]
        config = write(tmp_path / "rig.toml", DEMO, ('"10 ms"', '"50 ms"'), *moved, *ids)
        options = ("--config", config, "--data-dir", tmp_path)
        with Service("serve", *options, "--port", 0) as service:
            service.after_frames(5)
            assert service.post("nodes/accept").status_code == 404
            plc("download", {"tags": shifted})
            detail = until(lambda: service.alarms().get("changed_nodes"))["detail"]
            assert f"was Program/{last} and is now Program/Spare" in detail
            assert service.interrupt() == 0

        with (
            Service("serve", *options, "--port", 0) as service,
            watched(browser, service.url) as page,
        ):
            page.goto(f"{service.url}/#/events")
            expect(page.locator("#alarms")).to_contain_text("is now Program/Spare")
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator("#alarms")).to_contain_text("Acknowledged by")
            status = service.status()
            assert (status["frames"]["processed"], len(status["alarms"])) == (0, 1)

            page.locator("#alarms").get_by_role("button", name="Accept").click()
            page.locator("#ask-yes").click()
            service.after_frames(5)
            expect(page.locator("#alarms")).to_be_empty()
            (event,) = service.events(kind="accept_nodes")
            assert (event["actor"], "Program/Spare" in event["detail"]) == ("local", True)
    assert "Spare" in (tmp_path / "nodes" / "demo.json").read_text()
