"""The manual's code runs, its links hold, and it leaves out no key or reason."""

import re
import tomllib
from pathlib import Path

import blark
import numpy as np
import pytest

from kalpha.config import estimator, flow, opcua, operation, schema, signals
from kalpha.config.fields import Table
from kalpha.devices.opcua.ring import RingReader
from kalpha.devices.timeline import Loss, Timeline
from kalpha.evaporator.pauses import Reason
from kalpha.export import FORMATS
from kalpha.service.alarms import AlarmKind
from tests.support.structured_text import Block

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md")} | {
    "../README.md": (ROOT / "README.md").read_text(encoding="utf-8")
}
KEYS = {
    key
    for module in (estimator, flow, opcua, operation, schema, signals)
    for table in vars(module).values()
    if isinstance(table, type) and issubclass(table, Table) and table is not schema.Config
    for key in table.model_fields
}


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page])


def test_the_librarys_snippets_run(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("library.md", "python")), names)
    assert names["learned"].gp.residual_std != names["gp"].residual_std
    truth = np.tanh(2 * names["speeds"]) + 0.5 * names["speeds"]
    assert (abs(names["mean"] - truth) < 3 * names["std"]).all()
    assert (tmp_path / "friction.png").exists()


def test_the_plcs_side_of_the_ring_gives_every_cycle():
    (source,) = blocks("connect.md", "iecst")
    assert blark.parse_source_code(source).transform().items[0].name == "KalphaRing"
    (settings,) = (block for block in blocks("connect.md", "toml") if "opcua.ring" in block)
    names = tomllib.loads(settings)["rigs"]["lab"]["opcua"]["ring"]["signals"]
    plc, reader = Block(source.replace("LREAL#", "")), RingReader(names, Timeline(0.01))
    rows, frames = [[cycle / 7 + k for k in range(8)] for cycle in range(600)], []
    reader.read(list(plc.variables.Ring.values()), 0.0)
    for cycle, row in enumerate(rows, 1):
        ring = plc(Signals=row).Ring
        if cycle % 100 == 0:
            frames += reader.read(list(ring.values()), cycle / 100)
    assert [list(frame.values.values()) for frame in frames] == rows


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("configuration.md", [*KEYS, *signals.ROLES, *signals.OPTIONAL_ROLES, *signals.DERIVED]),
        ("algorithm.md", Reason),
        ("connect.md", Loss),
        ("maps.md", [*FORMATS, *AlarmKind]),
    ],
)
def test_a_page_has_every_name(page, names):
    assert [name for name in names if f"`{name}`" not in PAGES[page]] == []


def test_the_architecture_names_files_that_exist_and_every_folder():
    page, package = PAGES["architecture.md"], ROOT / "server" / "kalpha"
    files = re.findall(r"`([\w/]+\.(?:py|js))`", page)
    assert len(files) > 20
    assert [f for f in files if not ((package / f).exists() or (ROOT / f).exists())] == []
    assert [p for p in package.glob("*/__init__.py") if f"`{p.parent.name}`" not in page] == []


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        source = ROOT / "docs" / page
        target = source.parent / file if file else source
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
