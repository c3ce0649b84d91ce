"""Count the clicks and edits from the answered questions of `kalpha setup` to a first map.

Usage: python -m benchmarks.first_hour [plcs.json]

Each PLC of the file is served by node-opcua, with values that stand still. In Chromium, a user who
knows the rig corrects what is wrong, confirms each guess, and saves. After each action, a wrong tag
or unit that is not marked as a guess counts as shown as fitting.
"""

import json
import math
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, expect

from kalpha.config.signals import SignalConfig
from tests.support.browser import chromium
from tests.support.plc import Plc, node
from tests.support.running import Service
from tests.support.strangers import answer, learned

Keys = dict[str, Any]

FOLDER = "Program/"
# A tag further down the list than this is searched for, which is one more edit.
IN_SIGHT = 8
TYPES = {"REAL": "Float", "LREAL": "Double", "INT": "Int16", "DINT": "Int32", "BOOL": "Boolean"}
# The way to the flow for a rig that has this signal. The first counts.
WAYS = {
    "mass_flow": "meter",
    "source_outlet_temperature": "source",
    "condenser_water_inlet_temperature": "condenser",
    "electrical_power": "power",
}


def reads_alike(ours: Keys, truth: Keys) -> bool:
    """900 is the same in kPa and in 0.01 bar."""
    first, second = (
        SignalConfig(unit=each["unit"], scale=each.get("scale", 1)) for each in (ours, truth)
    )
    return all(
        math.isclose(*(s.to_si(101325.0)(s.reading(raw)) for s in (first, second)), abs_tol=1e-12)
        for raw in (0.0, 1.0)
    )


class User:
    def __init__(self, page: Page, service: Service, truth: dict[str, Keys]) -> None:
        self.page, self.service, self.truth = page, service, truth
        self.actions: list[str] = []
        self.shown_as_fitting: set[str] = set()
        self.look()

    def look(self) -> None:
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false", timeout=120_000)
        self.draft = self.service.api.get("/setup/opened").json()["draft"]
        for role, choice in self.draft["signals"].items():
            tone = self.page.locator(f"#at-{role}").get_attribute("data-tone")
            is_unmarked = choice["tag"] and tone in ("good", "idle")
            if is_unmarked and role in self.truth and self.mistake(role):
                self.shown_as_fitting.add(role)

    def mistake(self, role: str) -> str | None:
        choice, truth = self.draft["signals"].get(role), self.truth.get(role)
        if not truth:
            return "unwanted" if choice and self.is_marked(role) else None
        if not choice or choice["state"] == "open" or choice["tag"] != FOLDER + truth["tag"]:
            return "tag"
        return None if reads_alike(choice, truth) else "unit"

    def is_marked(self, role: str) -> bool:
        return self.page.locator(f"#at-{role}").get_attribute("data-tone") in ("warn", "bad")

    def do(self, what: str, action: Callable[..., object], *arguments: str) -> None:
        self.actions.append(what)
        action(*arguments)
        self.look()

    def next_role(self) -> str | None:
        """The one that the page has selected, if there is anything to do there."""
        ids = self.page.locator(".station").evaluate_all("all => all.map((each) => each.id)")
        roles: list[str] = [each.removeprefix("at-") for each in ids]
        waiting = [role for role in roles if self.mistake(role) or self.is_marked(role)]
        selected = str(self.page.locator(".station[aria-pressed=true]").get_attribute("id"))[3:]
        if waiting and selected not in waiting:
            self.do(f"select {waiting[0]}", self.page.locator(f"#at-{waiting[0]}").click)
            return waiting[0]
        return selected if waiting else None

    def settle(self, role: str) -> None:
        page, mistake, truth = self.page, self.mistake(role), self.truth.get(role, {})
        if mistake == "unwanted":
            self.do(f"refuse {role}", page.locator("#none").click)
        elif mistake == "tag":
            if FOLDER + truth["tag"] not in self.listed()[:IN_SIGHT]:
                self.do(f"search {role}", page.locator("#search").fill, truth["tag"])
            place = self.listed().index(FOLDER + truth["tag"])
            self.do(f"pick {role}", page.locator("#tags button").nth(place).click)
        elif mistake == "unit":
            self.correct_unit(role, truth)
        else:
            self.do(f"confirm {role}", page.locator("#confirm").click)

    def listed(self) -> list[str]:
        names: list[str] = self.page.locator("#tags button > span:first-child").evaluate_all(
            "all => all.map((s) => s.textContent.slice(0, s.textContent.length"
            " - s.lastChild.textContent.length))"
        )
        return names

    def correct_unit(self, role: str, truth: Keys) -> None:
        scale, menu = truth.get("scale", 1), self.page.locator("#unit")
        if self.draft["signals"][role]["scale"] != scale:
            self.page.locator("#scale").fill(str(scale))
            self.do(f"scale of {role}", self.page.keyboard.press, "Enter")
        else:
            offered = menu.locator("option").evaluate_all("all => all.map((each) => each.value)")
            unit = next(u for u in offered if reads_alike({"unit": u, "scale": scale}, truth))
            self.do(f"unit of {role}", menu.select_option, unit)

    def finish(self) -> None:
        way = next((way for role, way in WAYS.items() if role in self.truth), "displacement")
        if self.draft["flow"] != way:
            self.do("way to the flow", self.page.locator("#flow").select_option, way)
        while role := self.next_role():
            assert len(self.actions) < 60, self.actions
            self.settle(role)
        self.verdict = self.page.locator("#verdict").text_content()
        self.do("next", self.page.locator("#to-file").click)
        self.actions.append("save")
        self.page.locator("#save").click()


def served(tag: Keys) -> Keys:
    kind = TYPES.get(tag["type"].upper(), tag["type"])
    return {"type": kind, "base": tag["value"], "description": tag.get("description")}


def set_up(browser: Browser, described: Keys) -> None:
    tags, truth = {tag["name"]: served(tag) for tag in described["tags"]}, described["truth"]
    with (
        tempfile.TemporaryDirectory() as folder,
        Plc(tags=tags, cycle=100, slots=2) as plc,
        Service("setup", "--port", 0, cwd=folder) as service,
        browser.new_page(viewport={"width": 1440, "height": 900}) as page,
    ):
        page.set_default_timeout(120_000)
        page.goto(service.url)
        page.get_by_label("Address").fill(f"127.0.0.1:{plc.port}")
        page.get_by_role("button", name="Connect").click()
        answer(page, **described["answers"])
        user = User(page, service, truth)
        user.finish()
        page.locator("#views").wait_for()
        page.close()
        service.when(lambda status: learned(status["frames"]) > 5, "lab")
        rig = tomllib.loads(Path(folder, "rig.toml").read_text("utf-8"))["rigs"]["lab"]
    written = {role: keys for role, keys in rig["signals"].items() if role in truth}
    for role, keys in written.items():
        assert keys["node"] == node(truth[role]["tag"]), role
        assert reads_alike(keys, truth[role]), role
    limits = described["answers"]["compressor"]
    assert rig["gp"]["inputs"][0]["range"] == [limits["min"], limits["max"]]
    print(f"{described['name']}: {len(tags)} tags, {len(user.actions)} clicks and edits")
    print("  " + ", ".join(user.actions))
    print(f"  Wrong, and shown as fitting: {', '.join(sorted(user.shown_as_fitting)) or 'none'}")
    print(f"  At the end: {user.verdict}; the rig learns")
    for role in rig["signals"].keys() ^ truth.keys():
        print(f"  {role} is only in the {'truth' if role in truth else 'file'}")


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("plcs.json")
    with chromium() as browser:
        for described in json.loads(path.read_text("utf-8")):
            set_up(browser, described)
