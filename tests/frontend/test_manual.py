"""The manual's site: how it is built, where the pages link to it, and in a browser."""

import re
import shutil
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from playwright.sync_api import expect

import hatch_build
import kalpha
import rgpdkf
from kalpha.maps.verdict import Verdict
from tests.support.browser import watched
from tests.support.proxy import Proxy
from tests.support.running import Service, missing

ROOT = Path(__file__).parents[2]
FRONTEND = ROOT / "frontend"


@pytest.fixture(scope="module")
def site():
    if not (ROOT / "manual").is_dir():
        missing("The site of `make manual`")
    return ROOT / "manual"


def leads_somewhere(site, address):
    page, _, anchor = address.partition("#")
    file = site / page / "index.html"
    return file.exists() and (not anchor or f' id="{anchor}"' in file.read_text(encoding="utf-8"))


def test_the_navigation_and_the_first_page_list_every_page():
    settings = (ROOT / "zensical.toml").read_text(encoding="utf-8")
    listed = re.findall(r"[\w-]+\.md", str(tomllib.loads(settings)["project"]["nav"]))
    pages = {path.name for path in (ROOT / "docs").glob("*.md")} | set(hatch_build.TOP_PAGES)
    assert sorted(listed) == sorted(pages)
    first = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    assert {*re.findall(r"[\w-]+\.md", first), "index.md"} == pages


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    for folder in ("docs", "examples", "frontend", "server/kalpha", "estimator/rgpdkf"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("frontend/icon.svg", *hatch_build.TOP_PAGES):
        (tmp_path / name).touch()
    shutil.copy(ROOT / "zensical.toml", tmp_path)
    links = ["[a](#fine)", "[b](gone.md)", "[c](#nowhere)", "![d](gone.png)", "[e](../gone.py)"]
    (tmp_path / "docs" / "index.md").write_text("\n\n".join(["# Fine", *links]))
    with pytest.raises(hatch_build.BrokenManual) as refusal:
        hatch_build.build_manual(tmp_path, tmp_path / "site")
    broken = ["gone.md", "#nowhere", "gone.png", "gone.py"]
    assert [link for link in ["#fine", *broken] if link in str(refusal.value)] == broken
    assert not (tmp_path / "site").exists()


@pytest.mark.parametrize("package", [kalpha, rgpdkf])
def test_the_reference_has_every_public_name(site, package):
    name = package.__name__
    addresses = [f"reference-{name}/#{name}.{each}" for each in package.__all__]
    assert [address for address in addresses if not leads_somewhere(site, address)] == []


def test_each_view_and_each_verdict_links_to_its_page(site):
    files = [*FRONTEND.rglob("*.js"), *FRONTEND.glob("*.html")]
    sources = {path: path.read_text(encoding="utf-8") for path in files}
    written = set(re.findall(r"[\"`]manual/([^\"`]*)", "".join(sources.values())))
    statuses = get_args(Verdict.model_fields["status"].annotation)
    addresses = {each.replace("${status}", status) for each in written for status in statuses}
    assert "understanding/#contradicted" in addresses
    assert [address for address in addresses if not leads_somewhere(site, address)] == []
    views = re.findall(r'id="view-(\w+)"', sources[FRONTEND / "index.html"])
    linked = re.findall(r'\["(\w+)", "manual/', sources[FRONTEND / "js" / "manual.js"])
    assert sorted(linked) == sorted(views)


@pytest.fixture
def service(tmp_path):
    """Set-up serves the manual as the dashboard does, and starts much sooner."""
    with Service("setup", "--port", 0, cwd=tmp_path) as started:
        yield started


def test_it_is_read_and_searched_offline_under_a_proxys_prefix(site, browser, service):
    with Proxy(service.root.base_url.port, prefix="/lab") as proxy:
        url = f"http://127.0.0.1:{proxy.port}/lab/"
        with watched(browser, url, color_scheme="dark") as page:
            page.goto(f"{url}manual/maps")
            assert page.url == f"{url}manual/maps/"
            expect(page.locator("body")).to_have_attribute("data-md-color-scheme", "slate")
            page.get_by_title("Switch to light").click()
            expect(page.locator("body")).to_have_attribute("data-md-color-scheme", "default")
            page.locator(".md-search__button").click()
            page.get_by_role("combobox").fill("Apprise")
            page.get_by_role("option", name="Notifications", exact=True).click()
            expect(page).to_have_url(re.compile(rf"{url}manual/operating/.*#notifications"))
    assert service.root.get("/manual").headers["Location"] == "manual/"
    assert service.root.get("/manual/absent/").status_code == 404
    example = service.root.get("/manual/examples/kalpha.cmd")
    assert example.headers["Content-Type"].startswith("text/plain")
