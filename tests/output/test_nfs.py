"""fields.nc on a model of Linux's NFS client, which asks this kernel for the real locks and flags.

The rules are those of `nfs_can_extend_write` and `do_setlk` in its source. No NFS runs here.
"""

import errno
import fcntl
import os
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import paper_problem

import sace
from sace.output import array_file
from sace.output.array_file import Pen

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's locks")
PAGE = 4096


@pytest.fixture
def file(tmp_path):
    how = {"step": 0.01, "end": 0.01, "samples": 2, "error_check": False, "quiet": True}
    sace.simulate(paper_problem(4), 0, **how, arrays=True, output=tmp_path)
    return array_file.find(tmp_path / "fields.nc")


def is_locked(descriptor):
    return "lock:" in Path(f"/proc/self/fdinfo/{descriptor}").read_text()


def both_writes_survive(file, monkeypatch):
    """Two hosts that have cached the whole file each write the first frame of a sample."""
    cached, pwrite = file.path.read_bytes(), os.pwrite

    def widened(descriptor, data, offset):
        if is_locked(descriptor) or fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DSYNC:
            return pwrite(descriptor, data, offset)
        end = offset + len(data)
        before, after = cached[offset - offset % PAGE : offset], cached[end : end + -end % PAGE]
        pwrite(descriptor, before + data + after, offset - len(before))
        return len(data)

    monkeypatch.setattr(os, "pwrite", widened)
    pens = [Pen(file), Pen(file)]
    file.progress()  # closing another descriptor would drop a plain POSIX lock
    for sample, pen in enumerate(pens):
        pen.write("u", sample, 0, 0, np.full(25, sample + 1.0))
        pen.mark(sample, 1, 0)
    for pen in pens:
        pen.close()
    with h5py.File(file.path) as data:
        frames = data["u"][:, 0, 0].reshape(2, 25)
    return (frames == [[1], [2]]).all() and not file.progress().any()


def refuse_locks(monkeypatch, number):
    def refusing(descriptor, command, *more, real=fcntl.fcntl):
        if command == fcntl.F_OFD_SETLK:
            raise OSError(number, os.strerror(number))
        return real(descriptor, command, *more)

    monkeypatch.setattr(fcntl, "fcntl", refusing)


def test_the_model_loses_plain_writes(file, monkeypatch):
    monkeypatch.setattr(array_file, "open_shared", lambda path: os.open(path, os.O_WRONLY))
    assert not both_writes_survive(file, monkeypatch)


def test_hosts_keep_each_others_writes(file, monkeypatch):
    assert both_writes_survive(file, monkeypatch)


def test_they_do_so_without_a_lock_service(file, monkeypatch):
    refuse_locks(monkeypatch, errno.ENOLCK)
    assert both_writes_survive(file, monkeypatch)


@pytest.mark.parametrize("refusal", [None, errno.ENOSYS])
def test_writes_are_not_synchronous_without_need(file, monkeypatch, refusal):
    if refusal:
        refuse_locks(monkeypatch, refusal)
    descriptor = array_file.open_shared(file.path)
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    os.close(descriptor)
    assert not flags & os.O_DSYNC


def test_a_host_drops_its_cached_pages_before_it_reads_what_others_wrote(file, monkeypatch):
    def from_cache_unless_locked(stream, kind, count, offset, real=np.fromfile):
        is_fresh = not isinstance(stream, Path) and is_locked(stream.fileno())
        return real(stream, kind, count, offset=offset) if is_fresh else np.full(count, -1)

    monkeypatch.setattr(np, "fromfile", from_cache_unless_locked)
    assert file.progress().tolist() == [1, 1]


def test_the_lock_lets_readers_in(file):
    """On NFS, the flock that HDF5 takes becomes a POSIX lock on the whole file."""
    pen = Pen(file)
    with file.path.open("rb") as reader, h5py.File(file.path) as data:
        fcntl.lockf(reader, fcntl.LOCK_SH | fcntl.LOCK_NB)
        assert len(data["u"]) == 2
    pen.close()
