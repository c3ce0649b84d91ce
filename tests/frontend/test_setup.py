"""From an empty folder to a first map, by the page of `kalpha setup`."""

import hashlib
import json
import tomllib

import pytest
from playwright.sync_api import expect

from tests.support import strangers
from tests.support.browser import serious_findings, watched
from tests.support.plc import Plc, node
from tests.support.running import Service
from tests.support.strangers import answer, learned

LAPTOP = {"width": 1366, "height": 768}


def settled(page, shots, name):
    """Wait for the page's work, and keep its picture in the test's folder."""
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    page.screenshot(path=shots / f"{name}.png")
    assert page.evaluate("document.documentElement.scrollWidth") <= LAPTOP["width"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "empty").mkdir()
    return tmp_path / "empty"


def test_from_an_unknown_plc_to_a_learning_rig(browser, folder, tmp_path):
    with (
        Plc(tags=strangers.german_tags(), cycle=100, slots=2, password="geheim") as plc,
        Service("setup", "--port", 0, cwd=folder) as service,
        watched(browser, service.url, viewport=LAPTOP) as page,
    ):
        page.goto(service.url)
        page.get_by_label("Address").fill(f"127.0.0.1:{plc.port}")
        page.get_by_role("button", name="Connect").click()
        expect(page.locator("#fingerprints")).to_contain_text(
            hashlib.sha256(plc.certificate).hexdigest()
        )
        page.get_by_label("I trust this server").check()
        page.get_by_label("User").fill("kalpha")
        page.get_by_label("Password", exact=True).fill("geheim")
        settled(page, tmp_path, "1-source")
        page.get_by_role("button", name="Log in").click()

        page.locator("#refrigerant").fill("R290", timeout=60_000)
        page.get_by_label("Gauge").check()
        page.reload()
        expect(page.get_by_label("Gauge")).to_be_checked()
        expect(page.locator("#refrigerant")).to_have_value("R290")
        settled(page, tmp_path, "2-questions")
        assert serious_findings(page) == []
        answer(page, "R290", "metric", compressor={"min": "1200,5", "max": 6000, "unit": "rpm"})

        page.locator("#at-evaporator_pressure").click()
        settled(page, tmp_path, "2-signals")
        expect(page.locator("#at-evaporator_pressure")).to_contain_text("bar gauge · guess")
        expect(page.locator("#role-doubt")).to_contain_text("bar absolute would fit too")
        expect(page.locator("#facts")).to_contain_text("Superheat6.0 K")
        expect(page.locator("#verdict")).to_have_text("2 guesses to confirm")
        expect(page.locator("#signals [data-tone=good]")).to_have_count(0)
        assert serious_findings(page) == []
        page.locator("#confirm").click()
        expect(page.locator("#role")).to_have_text("Condenser pressure")
        page.locator("#confirm").click()
        expect(page.locator("#verdict")).to_have_text("The physics fit")

        page.locator("#at-evaporator_pressure").click()
        page.locator("#unit").select_option("bara")
        expect(page.locator("#facts")).to_contain_text("Superheat14.")
        page.locator("#unit").select_option("barg")

        page.locator("#at-outlet_temperature").click()
        page.get_by_label("Search").fill("halle1 temp")
        page.locator("#tags button").click()
        expect(page.locator("#at-outlet_temperature")).to_contain_text("rTemperatur")
        expect(page.locator("#verdict")).to_have_text("The physics look wrong")
        settled(page, tmp_path, "2-mistake")
        page.get_by_label("Search").fill("sauggas")
        page.locator("#tags button").filter(has_not_text="Max").click()
        expect(page.locator("#verdict")).to_have_text("The physics fit")
        plc("value", {"Kaeltekreis.rSauggastemperatur": 4})
        expect(page.locator("#facts")).to_contain_text("Superheat7.0 K")

        page.get_by_role("button", name="Next").click()
        for label, typed in ("Rig's name", "Prüfstand 3"), ("Area", "6,5 m²"), ("Alpha", "110"):
            page.get_by_label(label).fill(typed)
            page.keyboard.press("Enter")
        settled(page, tmp_path, "3-file")
        before = page.locator("#text").input_value()
        page.reload()
        expect(page.locator("#text")).to_have_value(before)
        expect(page.get_by_label("Rig's name")).to_have_value("Prüfstand 3")
        page.go_back()
        expect(page.locator("#verdict")).to_be_visible()
        expect(page.locator("#verdict")).to_have_text("The physics fit")
        page.set_viewport_size({"width": 390, "height": 800})
        page.screenshot(path=tmp_path / "2-phone.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.set_viewport_size(LAPTOP)
        page.go_back()
        expect(page.get_by_label("Metric")).to_be_visible()
        page.get_by_role("button", name="Find the signals").click()
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#text")).to_have_value(before)
        assert not (folder / "rig.toml").exists()
        page.get_by_role("button", name="Save and start learning").click()
        expect(page.locator("#views")).to_be_visible(timeout=90_000)
        page.close()  # its 3-D view would only slow the rest down
        service.when(lambda status: learned(status["frames"]) > 5, "Prüfstand_3")

    text = (folder / "rig.toml").read_text(encoding="utf-8")
    rig = tomllib.loads(text)["rigs"]["Prüfstand_3"]
    assert (rig["evaporator"]["area"], rig["evaporator"]["alpha"]) == ("6.5 m^2", "110 W/m^2/K")
    assert rig["gp"]["inputs"][0]["range"] == [1200.5, 6000]
    assert {role: (s["node"], s["unit"]) for role, s in rig["signals"].items()} == {
        "evaporator_pressure": (node("Kaeltekreis.rSaugdruck"), "barg"),
        "condenser_pressure": (node("Kaeltekreis.rHochdruck"), "MPaa"),
        "outlet_temperature": (node("Kaeltekreis.rSauggastemperatur"), "degC"),
        "liquid_temperature": (node("Kaeltekreis.rTempVorEEV"), "K"),
        "source_temperature": (node("IO.AI_07"), "degC"),
        "mass_flow": (node("Kaeltekreis.rMassenstrom"), "kg/h"),
        "compressor": (node("Kaeltekreis.rVerdichterDrehzahl"), "rpm"),
    }
    assert (rig["opcua"]["counter"], rig["cycle"]) == (node("Counter"), "100 ms")
    assert (folder / rig["opcua"]["server_certificate"]).read_bytes() == plc.certificate
    assert "geheim" not in text
    assert (folder / rig["opcua"]["password_file"]).stat().st_mode & 0o077 == 0


def test_from_an_unknown_log_to_a_report_and_then_a_change_to_the_file(browser, folder, tmp_path):
    log, config = strangers.english_log(tmp_path / "<b>run 7.csv"), folder / "rig.toml"
    with (
        Service("setup", "--port", 0, cwd=folder) as service,
        watched(browser, service.url, viewport=LAPTOP) as page,
    ):
        page.goto(service.url)
        settled(page, tmp_path, "1-source")
        page.get_by_label("from anywhere").set_input_files(log)
        answer(page, "R32")
        expect(page.locator("#verdict")).to_have_text("The values are unusual")
        page.get_by_role("button", name="R32").click()
        answer(page, "R134a", pressures="gauge")
        page.locator("#at-evaporator_pressure").click()
        expect(page.locator("#title")).to_have_text(log.name)
        settled(page, tmp_path, "2-signals")
        expect(page.locator("#at-evaporator_pressure")).to_contain_text("kPa gauge")
        page.get_by_label("Mass flow").select_option("condenser")
        expect(page.locator("#verdict")).to_have_text("Not complete yet")
        settled(page, tmp_path, "2-no-meter")
        page.get_by_label("Mass flow").select_option("meter")
        expect(page.locator("#verdict")).to_have_text("The physics fit")
        page.get_by_role("button", name="Next").click()
        settled(page, tmp_path, "3-file")
        assert serious_findings(page) == []
        page.get_by_role("button", name="Save and replay").click()
        expect(page.locator("#summary")).to_contain_text("The report is in", timeout=120_000)
        settled(page, tmp_path, "4-done")
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Open the report").click()
        expect(opened.value.locator(".js-plotly-plot").first).to_be_visible()
        opened.value.screenshot(path=tmp_path / "5-report.png")
        opened.value.close()
        assert json.loads((folder / "model.json").read_text())["data"]["frames"] > 500

        config.write_text(before := f"# mine\n{config.read_text('utf-8')}", "utf-8")
        page.get_by_role("button", name="4 Map and file").click()
        page.get_by_label("Area").fill("7 m^2")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Save and replay").click()
        expect(page.get_by_role("dialog")).to_be_visible()
        settled(page, tmp_path, "6-overwrite")
        page.get_by_role("button", name="Leave it").click()
        assert page.locator("#text").input_value().startswith("# mine\n")
        assert config.read_text("utf-8") == before

        refused = service.api.post("/setup/log", json={"name": str(log)})
        assert refused.status_code == 404  # it is not in the folder
        foreign = service.api.get("/setup", headers={"Origin": "http://localhost:1"})
        assert foreign.status_code == 403


def test_several_tables_of_points_and_another_way_to_the_flow(browser, folder, tmp_path):
    lines = strangers.english_log(tmp_path / "run.csv").read_text("utf-8").splitlines()
    heading, *points = (line.partition(",")[2] for line in (lines[0], *lines[1::40]))
    for name, rows in ("a.csv", points[:7]), ("b.csv", points[7:]):
        (folder / name).write_text("\n".join([heading, *rows]), "utf-8")
    with (
        Service("setup", "--port", 0, cwd=folder) as service,
        watched(browser, service.url, viewport=LAPTOP) as page,
    ):
        page.goto(service.url)
        page.get_by_label("In this folder").select_option(["a.csv", "b.csv"])
        settled(page, tmp_path, "1-source")
        page.get_by_role("button", name="Read").click()
        expect(page.locator("#title")).to_have_text("a.csv and 1 more", timeout=60_000)
        answer(page, "R134a")
        page.get_by_label("Mass flow").select_option("polynomial")
        page.get_by_label("C1 to C10").fill("0.04; 1e-3, 0 0 0 0 0 0 0 0")
        page.keyboard.press("Enter")
        expect(page.locator("#facts")).to_contain_text("Heat taken in", timeout=60_000)
        settled(page, tmp_path, "2-polynomial")
        page.get_by_role("button", name="Next").click()
        expect(page.get_by_label("Each row is a settled test point")).to_be_checked()
        settled(page, tmp_path, "3-file")
        rig = tomllib.loads(page.locator("#text").input_value())["rigs"]["lab"]
        assert rig["steady_rows"]
        assert rig["evaporator"]["derived_flow"]["coefficients"][:3] == [0.04, 0.001, 0]


def test_a_log_that_is_followed_ends_in_the_dashboard_and_its_new_rows_arrive(browser, folder):
    log = strangers.english_log(folder / "run.csv")
    lines = log.read_text("utf-8").splitlines(keepends=True)
    log.write_text("".join(lines[:101]), "utf-8")
    with (
        Service("setup", "--port", 0, "--log", "run.csv", cwd=folder) as service,
        watched(browser, service.url, viewport=LAPTOP) as page,
    ):
        page.goto(service.url)
        answer(page, "R134a", "us", "gauge", 1, {"min": 1500, "max": 6000, "unit": "rpm"})
        page.get_by_role("button", name="Next").click()
        page.get_by_label("Keep following this file").check()
        page.get_by_role("button", name="Save and start learning").click()
        expect(page.locator("#views")).to_be_visible(timeout=90_000)
        page.close()
        with log.open("a", encoding="utf-8") as file:
            file.writelines(lines[101:201])
        service.when(lambda status: learned(status["frames"]) > 150, "lab")
    rig = tomllib.loads((folder / "rig.toml").read_text("utf-8"))["rigs"]["lab"]
    assert rig["devices"] == {"logger": {"kind": "file", "path": "run.csv"}}
    assert {signal["device"] for signal in rig["signals"].values()} == {"logger"}
    assert rig["gp"]["inputs"][0]["range"] == [1500, 6000]


def test_the_installations_tokens_hold_for_setup_too(kalpha, folder):
    data = ("--data-dir", folder / "data")
    made = (kalpha("token", "create", r, "--role", r, *data) for r in ("viewer", "operator"))
    viewer, operator = ({"Authorization": f"Bearer {token.out.strip()}"} for token in made)
    with Service("setup", "--port", 0, *data, cwd=folder) as service:
        codes = [
            service.api.put("/setup/upload?name=a.csv&offset=0", headers=headers).status_code
            for headers in ({}, viewer, operator)
        ]
        assert codes == [401, 403, 200]
        elsewhere = service.api.put("/setup/upload?name=../a.csv&offset=0", headers=operator)
        assert "is not the name of a file" in elsewhere.text
        assert service.interrupt() == 0
