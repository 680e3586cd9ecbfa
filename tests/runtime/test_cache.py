"""A cache that was purged, is another's, or cannot run code must cost a compile at most."""

import os

import pytest
from support import SMALL, assert_same, command, private_mounts

import sace
from sace.fem import jit
from sace.runtime.cache import cached


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """Fetches an entry, and gives its folder and the number of builds so far."""
    monkeypatch.setenv("SACE_CACHE_DIR", str(tmp_path / "cache"))
    builds = []

    def build(folder):
        builds.append(folder)
        (folder / "code").write_text("whole")

    def load(folder):
        assert (folder / "code").read_text() == "whole"
        return folder, len(builds)

    return lambda: cached("test", str(tmp_path), build, load)


@pytest.mark.parametrize(
    "harm",
    [
        lambda folder: (folder / "code").unlink(),
        lambda folder: (folder / "code").write_text("wh"),
        lambda folder: [path.unlink() for path in folder.iterdir()],
    ],
)
def test_a_purged_entry_is_built_again(entry, harm):
    folder, _ = entry()
    assert entry() == (folder, 1)
    harm(folder)
    assert entry() == entry() == (folder, 2)


def test_users_never_share_an_entry(entry, monkeypatch):
    theirs, _ = entry()
    monkeypatch.setattr(os, "getuid", lambda: theirs.stat().st_uid + 1)
    ours, builds = entry()
    assert ours != theirs and builds == 2 and (theirs / "code").exists()


def test_a_cache_that_cannot_be_written_falls_back(entry, tmp_path):
    (tmp_path / "cache").write_text("no folder")
    assert tmp_path not in entry()[0].parents


def test_forms_are_keyed_by_flags_and_processor(monkeypatch):
    keys = {jit._toolchain.__wrapped__()}
    monkeypatch.setenv("CFLAGS", "-march=native -DOTHER")
    keys.add(jit._toolchain.__wrapped__())
    monkeypatch.setattr(jit, "processor", lambda: {"model name": "another"})
    keys.add(jit._toolchain.__wrapped__())
    assert len(keys) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "assembler", ["batched", pytest.param("assembled", marks=pytest.mark.exhaustive)]
)
def test_real_runs_on_a_purged_and_on_a_noexec_cache(tmp_path, assembler):
    cache, file = tmp_path / "cache", tmp_path / "p.toml"
    file.write_text(SMALL)
    env, expected = os.environ | {"SACE_CACHE_DIR": str(cache)}, sace.load_problem(file).simulate()

    def run(**how):
        flags = ["-o", tmp_path / "out", "--overwrite", "--assembler", assembler]
        command("run", file, *flags, env=env, ranks=2, **how)
        assert_same(sace.load_result(tmp_path / "out"), expected, 1e-10)

    run()
    for library in cache.rglob("*.so"):
        library.unlink()
    run()
    run(prefix=private_mounts('mount -t tmpfs -o noexec none "$SACE_CACHE_DIR" && "$@"'))
