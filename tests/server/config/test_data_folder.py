"""Which data folder is used, from wherever kalpha is started."""

import os

import pytest

from kalpha.config.loading import load_server
from kalpha.config.rewriting import rewrite
from tests.support.rigs import PLAIN, write


@pytest.fixture
def config(tmp_path, monkeypatch):
    """It is in another folder than the working directory."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "etc").mkdir()
    return write(tmp_path / "etc" / "rig.toml", PLAIN)


def test_the_default_is_what_it_is_written_out(config):
    written = write(config.with_name("b.toml"), f'[server]\ndata_dir = "kalpha-data"\n{PLAIN}')
    assert load_server(config) == load_server(written)
    assert load_server(config).data_dir == config.parent / "kalpha-data"


def test_commands_find_it_from_elsewhere_and_say_when_it_is_new(kalpha, config, monkeypatch):
    assert (
        "etc/kalpha-data/kalpha.db is new" in kalpha("token", "create", "a", "--config", config).err
    )
    monkeypatch.chdir(config.parents[2])
    assert "is new" not in kalpha("token", "create", "bo", "--config", config).err
    assert len(kalpha("token", "list", "--config", config).out.splitlines()) == 3


@pytest.mark.parametrize("content", ["kalpha.db", "recordings", "certificates"])
def test_an_installation_in_the_working_directory_is_kept(config, tmp_path, content):
    (tmp_path / "kalpha-data" / "demo").mkdir(parents=True)  # that alone is none
    assert load_server(config).data_dir == config.parent / "kalpha-data"
    (tmp_path / "kalpha-data" / content).touch()
    assert load_server(config).data_dir == tmp_path / "kalpha-data"


def test_a_file_in_a_read_only_folder_has_it_in_the_working_directory(config, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: path != config.parent)  # root may write
    assert load_server(config).data_dir == config.parents[1] / "kalpha-data"


def test_a_copy_in_another_folder_keeps_the_data(config, tmp_path):
    (config.parent / "kalpha-data" / "recordings").mkdir(parents=True)
    copy = tmp_path / "tuned.toml"
    write(copy, rewrite(config, copy, "lab", {}, []))
    assert load_server(copy).data_dir == config.parent / "kalpha-data"
