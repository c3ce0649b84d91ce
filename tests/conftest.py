import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
os.environ["COOLPROP_DISABLE_SUPERANCILLARIES_ENTIRELY"] = "1"

import gc
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings

from kalpha import cli
from tests.support.postgres import Postgres
from tests.support.running import Service

pytest.register_assert_rewrite("tests.support.linked")  # so that its failures show their values
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

collect_ignore = ["windows"]  # `make test-windows` names that folder

# A test is slow if it has one of these fixtures, or its module one of these names.
SLOW_FIXTURES = {"demo", "postgres", "browser"}
SLOW_NAMES = {"Running", "Plc", "Linked", "subprocess", "compile_in"}
# These start nothing, but are studies over many simulated runs.
STUDIES = {
    *("test_paper", "test_trust", "test_coil", "test_tuning_and_drift", "test_experiment"),
    *("test_table", "test_inputs_and_frost"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what `make quick` leaves out."""
    for item in items:
        names = vars(item.module)
        if (
            SLOW_FIXTURES & set(item.fixturenames)
            or SLOW_NAMES & set(names)
            or names.get("Service") is Service
            or item.path.stem in STUDIES
        ):
            item.add_marker("slow")


def pytest_itemcollected(item):
    """For `--dist loadgroup`. A file's tests share their fixtures, so they stay in one process.

    So do all of the frontend: a page and its rig use the processor for as long as they are open,
    and several at once would only hold each other up.
    """
    folder = item.path.parent.name
    group = folder if folder == "frontend" else f"{folder}.{item.path.stem}"
    item.add_marker(pytest.mark.xdist_group(group))


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def kalpha(monkeypatch, capsys, tmp_path):
    """Run a command that ends by itself. Any exception that it lets through fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["kalpha", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        gc.unfreeze()  # a command freezes what it has loaded, since its process ends with it
        return Result(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    with Service("demo", "--port", 0, "--data-dir", folder) as service:
        service.data_dir = folder
        service.after_frames(100)
        service.earlier_run()  # so that it is snapshot 1
        yield service


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
