"""A file that kalpha writes anew is open to no one who could not read it before."""

import os
import stat

import pytest

from kalpha.errors import KalphaError
from kalpha.files import write_bytes


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o755])
def test_a_file_keeps_its_mode_also_behind_a_link(tmp_path, mode):
    path, link = tmp_path / "rig.toml", tmp_path / "link.toml"
    path.touch()
    path.chmod(mode)
    os.utime(path, (0, 0))
    link.symlink_to(path)
    write_bytes(link, b"new")
    assert (path.read_bytes(), mode_of(path), link.is_symlink()) == (b"new", mode, True)
    assert path.stat().st_mtime > 0, "a backup must see the change"


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_file_keeps_its_owner_and_its_groups_rights_pass_to_no_other(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    path = tmp_path / "rig.toml"
    path.touch(0o640)
    os.chown(path, 1234, 5678)
    write_bytes(path, b"by root")
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (1234, 5678, 0o640)
    monkeypatch.setattr(os, "chown", refuse)
    write_bytes(path, b"by a user who is not in its group")
    assert mode_of(path) == 0o600


def test_a_private_file_is_private_whatever_was_there(tmp_path):
    path = tmp_path / "key"
    path.touch(0o644)
    write_bytes(path, b"new", private=True)
    assert mode_of(path) == 0o600


def test_a_read_only_file_stays_as_it_is(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(KalphaError, match=r"rig\.toml: is read-only"):
        write_bytes(path, b"new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
