"""Passage times and splitting with every other feature, on seeded random problems."""

import itertools
import random
import time

import chain
import numpy as np
import pytest
import threshold_problems
from random_problems import STEP
from support import (
    assert_same,
    finish,
    kill,
    python,
    seeds,
    start,
    stop_after,
    wait_for,
)
from threshold_problems import STEPS, STUDIES

import sace


def assert_same_with_path(result, expected, tolerance=1e-8):
    assert_same(result, expected, tolerance)
    if (expected.folder / "paraview").exists():
        found, wanted = result.path(), expected.path()
        np.testing.assert_array_equal(found.times, wanted.times)
        np.testing.assert_allclose(found.values(-1), wanted.values(-1), 0, tolerance)


@pytest.mark.parametrize("seed", seeds(range(1), range(1, 8), range(8, 20)))
def test_passage_times_are_those_of_plain_runs(seed, tmp_path):
    file, values = threshold_problems.write(seed, tmp_path)
    result, given = file.passage(output=tmp_path / "out"), file.tables["passage"]
    is_beyond = (values > given["above"]) | (values < given["below"])
    expected = np.where(is_beyond.any(axis=1), STEP * (1 + is_beyond.argmax(axis=1)), np.nan)
    np.testing.assert_array_equal(result.times(), expected)
    assert len(set(result.tables["times"]["outcome"])) > 1
    assert result.path().times[-1] == np.nan_to_num(expected[0], nan=STEPS * STEP)


@pytest.mark.parametrize("seed", seeds((), range(20, 23), range(23, 28)))
def test_all_back_ends_agree_and_resume_each_other(seed, for_large, tmp_path, monkeypatch):
    file, _ = threshold_problems.write(seed, tmp_path, explicit=True)
    for name in STUDIES:
        study, folder = getattr(file, name), tmp_path / name
        expected = study(output=folder / "whole", assembler="assembled")
        with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
            stop_after(patch, 2)
            study(output=folder / "parts", assembler="assembled")
        assert_same_with_path(study(output=folder / "parts", resume=True, **for_large), expected)
        assert_same_with_path(study(output=folder / "batched"), expected)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("ranks", "chosen"),
    [
        (2, range(30, 33)),
        pytest.param(2, range(33, 38), marks=pytest.mark.exhaustive),
        pytest.param(3, range(38, 42), marks=pytest.mark.exhaustive),
    ],
)
def test_every_layout_agrees(ranks, chosen, tmp_path):
    files = {tmp_path / f"{n}.toml": threshold_problems.write(n, tmp_path)[0] for n in chosen}
    python(threshold_problems.__file__, *files, ranks=ranks, timeout=800)
    for (path, file), study in itertools.product(files.items(), STUDIES):
        serial = getattr(file, study)(output=path.with_suffix(f".{study}"))
        for split in (1, ranks):
            found = sace.load_result(path.with_suffix(f".{study}-{split}"))
            assert_same_with_path(found, serial)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["passage", "rare"])
@pytest.mark.parametrize("polls", [11, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_a_run_that_is_stopped_again_and_again(study, polls, tmp_path, monkeypatch):
    """With a scheme whose first steps are special, and through the cycles of a rate."""
    (path := tmp_path / "p.toml").write_text(chain.FILE + "[rare]\nrate = true\nkilled = 0.5\n")
    changes = {
        "scheme.error_check": False,
        "scheme.method": "midpoint",
        "initial.far": 0,
        "time.burn_in": 0.5,
    }
    run = getattr(
        sace.load_problem(path, changes | {"output.paths": 1, "output.every": 0.5}), study
    )
    monkeypatch.setattr("sace.sampling.walks.walker._WORK", 1500 if study == "passage" else 20_000)
    for stops in itertools.count():
        with monkeypatch.context() as patch:
            stop_after(patch, polls)
            try:
                result = run(output=tmp_path / "out", resume=True, quiet=True)
                break
            except sace.Stopped:
                assert stops < 999
    assert stops > 2
    whole = run(output=tmp_path / "whole", quiet=True)
    assert_same(result, whole, 0)
    for frame in range(len(whole.path(0, "far").times)):
        assert all(result.path(0, "far").values(frame) == whole.path(0, "far").values(frame))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "settings"),
    [
        pytest.param(
            "passage",
            {"monte_carlo.samples": 16_000, "passage.below": -9},
            marks=pytest.mark.exhaustive,
        ),
        ("rare", {"monte_carlo.samples": 2000, "equation.diffusion": 0.15, "rare.rate": "true"}),
    ],
)
def test_kills_on_changing_ranks(study, settings, tmp_path):
    (path := tmp_path / "p.toml").write_text(chain.FILE)
    out, rng = tmp_path / "out", random.Random(0)
    words = ["-m", "sace", study, path, "-q", *(f"--set={k}={v}" for k, v in settings.items())]
    resuming = [*words, "-o", out, "--resume", "--checkpoint-every", 0.2]

    def written():
        return max((file.stat().st_mtime for file in out.glob("checkpoint.npz")), default=0)

    for ranks in (2, None, 3, 2):
        before, process = written(), start(*resuming, ranks=ranks)
        wait_for(lambda before=before: written() > before, process)
        time.sleep(rng.uniform(0.2, 0.8))
        kill(process)
    assert not (out / "run.json").exists()
    finish(start(*resuming, ranks=2))
    python(*words, "-o", tmp_path / "whole")
    assert_same(sace.load_result(out), sace.load_result(tmp_path / "whole"), 0)
