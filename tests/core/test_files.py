"""Files appear whole or not at all."""

import errno
import fcntl
import os
import stat
import subprocess
import sys

import pytest

import tpaillier as tp
from tpaillier.core.io.files import NewFile, write_file, write_files
from tpaillier.core.io.formats import Format
from tpaillier.core.public_key import PUBLIC_KEY_FORMAT, KeyHeader


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_file(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(tp.Error, match="No space left"):
        write_file(tmp_path / "a", b"new", replace=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_without_hard_links_a_file_is_still_never_overwritten(tmp_path, monkeypatch):
    def refuse(source, target):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "link", refuse)
    write_file(tmp_path / "a", b"old", secret=True)
    with pytest.raises(tp.Error, match="never overwritten"):
        write_file(tmp_path / "a", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_a_set_of_files_is_written_whole_or_not_at_all(tmp_path):
    with pytest.raises(tp.Error, match="cannot write"):
        write_files(tmp_path / "keys", [NewFile("a", b"1", True), NewFile("missing/b", b"2", False)])
    assert not list(tmp_path.iterdir())


def test_a_newer_format_asks_for_an_upgrade():
    newer = Format(PUBLIC_KEY_FORMAT.kind, 2, KeyHeader).dumps(KeyHeader(15))
    with pytest.raises(tp.FormatError, match="upgrade tpaillier"):
        tp.PublicKey.from_bytes(newer)


def failing_for_folders(number, fsync=os.fsync):
    def sync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))
        fsync(descriptor)

    return sync


def test_a_file_system_that_cannot_sync_folders_still_saves(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_for_folders(errno.EINVAL))
    write_files(tmp_path / "keys", [NewFile("a", b"1", True)])
    assert [path.name for path in (tmp_path / "keys").iterdir()] == ["a"]


def test_a_save_that_fails_at_the_last_sync_leaves_no_secret(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_for_folders(errno.EIO))
    with pytest.raises(tp.Error, match="Input/output error"):
        write_files(tmp_path, [NewFile("a", b"1", True)])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("number", "fallbacks"), [(None, 0), (errno.ENOTSUP, 2), (errno.EIO, None)])
def test_macos_flushes_the_drive_where_it_can(tmp_path, monkeypatch, number, fallbacks):
    full, plain = [], []

    def control(descriptor, command):
        full.append(command)
        if number:
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", plain.append)
    if fallbacks is None:
        with pytest.raises(tp.Error, match="Input/output error"):
            write_file(tmp_path / "a", b"1")
    else:
        write_file(tmp_path / "a", b"1")
        assert (full, len(plain)) == ([51, 51], fallbacks)


def test_a_draft_is_erased_once_its_writer_is_dead_and_not_before(tmp_path):
    script = "import os, sys; from tpaillier.core.io import files; os.replace = lambda *_: input('held\\n'); "
    script += "files.write_file(sys.argv[1], b'share', secret=True, replace=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "a"], **pipes) as writer:
        writer.stdout.readline()
        write_file(tmp_path / "b", b"", secret=True)
        assert [path.read_bytes() for path in tmp_path.glob(".*")] == [b"share"]
        writer.kill()
    write_file(tmp_path / "c", b"", secret=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b", "c"]
