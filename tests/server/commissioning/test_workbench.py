"""What the set-up page reads, shows and writes, through its routes."""

import asyncio
import os
import stat
from contextlib import closing

import httpx
import pytest
from pyarrow import csv, parquet

from kalpha.api.access import Access
from kalpha.api.setup import Ending, create_setup_app
from kalpha.commissioning.page.workbench import Workbench
from kalpha.store.database import Database, default_url
from tests.support.rigs import PLAIN, rig_of, steady, write, write_log

LOGIN = '[rigs.lab.opcua]\nendpoint = "opc.tcp://kalpha:tok3n@127.0.0.1"\nclient_key = "mine.txt"\n'


class InProcess(httpx.BaseTransport):
    def __init__(self, app):
        self._transport = httpx.ASGITransport(app)

    def handle_request(self, request):
        async def answer():
            response = await self._transport.handle_async_request(request)
            content = await response.aread()
            return httpx.Response(response.status_code, headers=response.headers, content=content)

        return asyncio.run(answer())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    write_log(folder / "log.csv", rig_of(PLAIN), [steady(speed=speed) for speed in (40, 50, 60)])
    return folder


@pytest.fixture
def page(folder, tmp_path):
    async def finish():
        return Ending()

    bench = Workbench(folder / "rig.toml", None, tmp_path, tmp_path, None)
    with closing(Database(default_url(tmp_path))) as database:
        app = create_setup_app(bench, Access(database, exposed=False, waived=False), finish)
        yield httpx.Client(transport=InProcess(app), base_url="http://127.0.0.1/api/v1")


def draft_of(page):
    return page.post("/setup/log", json={"name": "log.csv"}).raise_for_status().json()["draft"]


def save(page, draft):
    return page.post("/setup/save", json={"draft": draft, "overwrite": True})


def upload(page, name, offset=0):
    return page.put("/setup/upload", params={"name": name, "offset": offset}, content=b"1\n")


def test_saving_keeps_a_private_file_private_and_leaves_a_read_only_one(page, folder):
    config = write(folder / "rig.toml", PLAIN)
    config.chmod(0o400)
    draft = draft_of(page) | {"area": "7 m^2"}
    assert "is read-only" in save(page, draft).text
    assert config.read_text() == PLAIN
    config.chmod(0o600)
    save(page, draft).raise_for_status()
    assert ("7 m^2" in config.read_text(), stat.S_IMODE(config.stat().st_mode)) == (True, 0o600)


def test_no_secret_is_offered_as_a_log_or_served(page, folder):
    write(folder / "rig.toml", PLAIN + LOGIN)
    (folder / "other").mkdir()
    secrets = {
        "plc-password.txt": "tok3n\n",
        "other/plc-password-2.txt": "tok3n\n",
        "other/login.txt": "tok3n\r\n",
        "Passwords.csv": "plc,1\ntok3n,2\n",
        "mine.txt": "-----BEGIN PRIVATE KEY-----\ntok3n\n",
    }
    for name, content in secrets.items():
        (folder / name).write_text(content)
    (folder / "link.csv").symlink_to("mine.txt")
    start = page.get("/setup")
    assert (start.json()["logs"], "tok3n" in start.text) == (["log.csv"], False)
    for name in (*secrets, "link.csv"):
        assert page.post("/setup/log", json={"name": name}).status_code == 404


def test_uploads_have_a_limit_in_all_and_a_refused_one_is_removed(page, tmp_path):
    half = 2 * 10**9
    for name in ("a.csv", "b.csv"):
        upload(page, name).raise_for_status()
        os.truncate(tmp_path / "uploads" / name, half)  # a hole, which takes no room
    refused = upload(page, "b.csv", offset=half)
    assert (refused.status_code, "4 GB" in refused.text) == (422, True)
    assert page.get("/setup").json()["logs"] == ["log.csv", "a.csv"]
    assert [path.name for path in (tmp_path / "uploads").iterdir()] == ["a.csv"]
    codes = [upload(page, f"{number}.csv").status_code for number in range(200)]
    assert codes == [200] * 199 + [422]


@pytest.mark.parametrize(
    ("chosen", "is_gauge"), [("bar", False), ("bara", False), ("kPa", False), ("barg", True)]
)
def test_a_pressure_is_gauge_only_if_the_chosen_unit_says_so(page, folder, chosen, is_gauge):
    old = ('"p0", unit = "bar"', '"p0", unit = "bar", gauge = true')
    config = write(folder / "rig.toml", PLAIN, old)
    draft = draft_of(page)
    assert draft["signals"]["evaporator_pressure"]["unit"] == "barg"
    draft["signals"]["evaporator_pressure"]["unit"] = chosen
    save(page, draft).raise_for_status()
    signal = rig_of(config.read_text()).signals["evaporator_pressure"]
    assert signal.to_si(ambient=1e5)(0.0) == 1e5 * is_gauge


def test_only_a_text_log_in_its_own_place_is_offered_for_following(page, folder):
    def may_follow(name, **more):
        return page.post("/setup/log", json={"name": name, **more}).json()["may_follow"]

    page.put("/setup/upload?name=sent.csv&offset=0", content=(folder / "log.csv").read_bytes())
    parquet.write_table(csv.read_csv(folder / "log.csv"), folder / "log.parquet")
    assert [may_follow(name) for name in ("log.csv", "sent.csv", "log.parquet")] == [
        True,
        False,
        False,
    ]
    write(folder / "rig.toml", PLAIN + LOGIN)
    assert not may_follow("log.csv")
