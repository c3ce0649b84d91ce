"""The wheel on Windows' own Python, under Wine. `make test-windows` installs both.

The browser and the PLC run outside, on this machine.
"""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import strangers
from tests.support.browser import chromium
from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import Running, Service, until

ROOT = Path(__file__).parents[2]
WINDOWS = Path(sys.prefix, "windows")
PYTHON = ("wine", str(WINDOWS / "python" / "python.exe"))
# Wine cannot hand Python a Linux file for its output, so that goes through a pipe.
PIPED = ("bash", "-c", 'exec "$@" </dev/null > >(trap "" INT; cat) 2>&1', "-")
WINE = {
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",  # no .NET or browser; our C runtime
    "LC_ALL": "C.UTF-8",  # for the names of files. Windows' code page is 1252 all the same
}
RECORDING = ROOT / "tests" / "stored" / "recording-2.parquet"

expect.set_options(timeout=120_000)


class OnWindows(Service):
    python = (*PIPED, *PYTHON)


@pytest.fixture(scope="module", autouse=True)
def wine():
    """Its folder has a link to the root, which a linter would follow if it were in the checkout."""
    with pytest.MonkeyPatch.context() as patch, TemporaryDirectory() as folder:
        patch.setenv("WINEPREFIX", folder)
        for name, value in WINE.items():
            patch.setenv(name, value)
        subprocess.run(["wine", "winecfg", "-v", "win10"], check=True, stderr=subprocess.DEVNULL)
        # On a busy machine, compiling takes longer than a test waits for a service.
        compiling = "from kalpha.worker.process import _warm_up; _warm_up()"
        subprocess.run([*PYTHON, "-c", compiling], input=b"", capture_output=True, check=True)
        yield
        subprocess.run(["wineserver", "--kill"], check=False)  # that of our WINEPREFIX alone
        subprocess.run(["wineserver", "--wait"], check=False)


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """The folder with its model and report, and what it printed."""
    folder = tmp_path_factory.mktemp("Prüfstand 3")
    (folder / "log.parquet").write_bytes(RECORDING.read_bytes())
    return folder, on_windows(folder, "replay", "log.parquet", "--report", "report.html")


def on_windows(folder, *arguments):
    """What a command writes into a pipe."""
    command = [*PYTHON, "-m", "kalpha", *arguments]
    done = subprocess.run(command, cwd=folder, input=b"", capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode("utf-8", errors="replace")


def write_config(folder, plc):
    nodes = ("nsu=urn:kalpha:simulator;s=", node(""))
    write(folder / "rig.toml", f"[server]\nport = 0\n{DEMO}", (":4840", f":{plc.port}"), nodes)


def learns(status):
    return status["learned_seconds"] > 1


def complaints(service):
    words = ("ERROR", "Traceback", "Exception")
    return [line for line in service.output.splitlines() if any(word in line for word in words)]


def test_a_replay_gives_the_same_map_as_here(replayed, kalpha, tmp_path):
    assert kalpha("replay", RECORDING).code == 0
    theirs, ours = (
        json.loads((folder / "model.json").read_bytes()) for folder in (replayed[0], tmp_path)
    )
    assert theirs["data"]["frames"] == ours["data"]["frames"] > 0
    for name, values in ours["grid_values"].items():
        np.testing.assert_allclose(theirs["grid_values"][name], values, rtol=1e-9)
    assert "Kα" in (replayed[0] / "report.html").read_text("utf-8")


def test_a_pipe_gets_every_letter(tmp_path):
    assert "Kα" in on_windows(tmp_path, "--help")


@pytest.mark.parametrize("form", ["c", "st", "mo", "json"])
def test_an_export_has_the_same_text_as_here(replayed, kalpha, tmp_path, form):
    folder = replayed[0]
    on_windows(folder, "export", "model.json", "--format", form, "--out", "map")
    assert kalpha("export", folder / "model.json", "--format", form, "--out", "map").code == 0
    theirs, ours = (  # the last digits of a number may differ
        re.sub(rb"-?\d[\d.]*([eE][-+]?\d+)?", b"0", (each / "map").read_bytes())
        for each in (folder, tmp_path)
    )
    assert theirs == ours


def test_setup_ends_in_the_dashboard(browser, tmp_path):
    with (
        Plc(tags=strangers.german_tags(), cycle=100, slots=2) as plc,
        OnWindows("setup", "--port", 0, cwd=tmp_path) as service,
        browser.new_page() as page,
    ):
        page.goto(service.url)
        page.get_by_label("Address").fill(f"127.0.0.1:{plc.port}")
        page.get_by_role("button", name="Connect").click()
        strangers.answer(page, "R290")
        page.get_by_role("button", name="Next").click()
        page.get_by_role("button", name="Save and start learning").click()
        expect(page.locator("#link")).to_have_text("Connected")
        service.when(learns, "lab")
        assert (service.interrupt(), complaints(service)) == (0, [])


def test_serve_learns_exports_stops_cleanly_and_goes_on(browser, tmp_path):
    serve = ("serve", "--config", "rig.toml")
    with Plc(tags=demo_tags()) as plc:
        write_config(tmp_path, plc)
        with OnWindows(*serve, cwd=tmp_path) as service, browser.new_page() as page:
            service.when(learns)
            page.goto(f"{service.url}/#/models/{service.snapshot()['id']}")
            page.get_by_label("Export format").select_option("fmu")
            with page.expect_download() as download:
                page.get_by_role("button", name="Download", exact=True).click()
            names = zipfile.ZipFile(download.value.path()).namelist()
            assert {name.partition("/")[0] for name in names} == {"modelDescription.xml", "sources"}
            expect(page.locator("#toast")).to_contain_text("only source code", timeout=10_000)
            learned = service.status()["learned_seconds"]
            with service.stalled_client():
                assert (service.interrupt(), complaints(service)) == (0, [])
        with OnWindows(*serve, cwd=tmp_path) as service:
            assert service.status()["learned_seconds"] >= learned
            assert [event["kind"] for event in service.events(kind=["start", "stop"])] == [
                "start",
                "stop",
                "start",
            ]


def test_the_manuals_script_starts_it_again_after_a_failure_and_keeps_a_log(tmp_path):
    class ByTheScript(Running):
        python = (*PIPED, "wine", "cmd", "/c", "kalpha.cmd")

    def logged(pattern):
        log = tmp_path / "kalpha.log"
        return log.exists() and re.search(pattern, log.read_text("utf-8"))

    shutil.copy(ROOT / "examples" / "kalpha.cmd", tmp_path)
    shutil.copytree(WINDOWS / "python", tmp_path / "Scripts")
    for name in ("kalpha", "dependencies"):  # where that Python looks for them
        (tmp_path / name).symlink_to(WINDOWS / name)
    with Plc(tags=demo_tags()) as plc, ByTheScript(cwd=tmp_path):
        until(lambda: logged("rig.toml: cannot be read"))
        write_config(tmp_path, plc)
        until(lambda: logged("demo: connected to"), timeout=180)


FOLLOWING = """
import _winapi
from pathlib import Path
from kalpha.devices.file import disk

log = Path("log.csv")
log.write_bytes(b"rows")
alone = _winapi.CreateFile("log.csv", _winapi.GENERIC_WRITE, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
try:
    disk.read(log, 0, 4)
except PermissionError:
    print("locked")
_winapi.CloseHandle(alone)
with disk._open(log) as file:
    log.rename("yesterday.csv")
    print(file.read(4).decode())
"""


def test_a_followed_log_may_be_locked_by_its_writer_and_renamed_while_it_is_read(tmp_path):
    (tmp_path / "following.py").write_text(FOLLOWING)
    done = subprocess.run([*PYTHON, "following.py"], cwd=tmp_path, input=b"", capture_output=True)
    assert done.stdout.split() == [b"locked", b"rows"], done.stderr
