"""A later end on resume gives what one run to that end would."""

import numpy as np
import pytest
from support import SMALL, assert_same, assert_same_fields, run_main, seeds, stop_after, went_on

import sace
from sace.sampling.batch import Batch

PROBLEM = sace.Problem(
    sace.Box([3], 8), sace.Equation("u - u^3 + sin(5*t)", 0.5), sace.CosineNoise(4, "1/(1 + k^2)"),
    boundary="neumann", scheme="euler",
)  # fmt: skip
STATES = {"up": 1, "rough": sace.Uniform(-1, 1)}


def run(end, study=sace.simulate, **given):
    defaults = {"step": 0.001, "samples": 5, "error_check": False, "quiet": True}
    return study(PROBLEM, STATES, end=end, **defaults | given)


@pytest.fixture
def steps(monkeypatch):
    """The tick of every step that is taken."""
    taken, advance = [], Batch.advance
    monkeypatch.setattr(Batch, "advance", lambda it, **k: (taken.append(it.tick), advance(it, **k)))
    return taken


def carried(ends, folder, steps, **given):
    """The last result, and the first tick that its run took."""
    for end in ends:
        steps.clear()
        result = run(end, output=folder / "parts", resume=True, **given)
    first = min(steps)
    whole = run(ends[-1], output=folder / "whole", **given)
    assert result.run["problem"] == whole.run["problem"]
    assert_same(result, whole)
    return result, whole, first


@pytest.mark.parametrize(
    ("ends", "given"),
    [
        ((0.01, 0.02), {}),
        ((0.013, 0.031), {"every": 0.005, "burn_in": 0.002}),  # neither end is a record
        ((0.2, 0.6, 1.3), {"burn_in": 0.101}),  # the records thin out, twice
        ((0.1, 0.2), {"study": sace.ergodicity}),  # whose burn-in moves
        ((0.1, 0.15), {"study": sace.ergodicity}),
        ((0.6, 0.7), {"every": 0.001, "burn_in": 0}),
        ((0.02, 0.1), {"structure": sace.Structure(histogram=[-1, 1], spectrum=True)}),
        ((0.02, 0.041), {"error_check": True, "burn_in": 0.004}),
    ],
)
def test_only_the_new_steps_are_taken(ends, given, tmp_path, steps):
    result, _, first = carried(ends, tmp_path, steps, **given)
    assert went_on(result)
    assert first == round(1000 * ends[-2]) or given.get("error_check")
    assert sace.load_result(tmp_path / "parts").times[-1] == ends[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds((), range(10), range(10, 40)))
def test_any_ends_and_burn_ins_agree(seed, tmp_path, steps):
    rng = np.random.default_rng(seed)
    ends = np.cumsum(rng.integers(3, 900, 3)) / 1000
    given = {"study": rng.choice([sace.simulate, sace.ergodicity]), "samples": 2}
    if rng.random() < 0.7:
        given["burn_in"] = rng.integers(1000 * ends[0]) / 1000
    if rng.random() < 0.4:
        given["every"] = rng.integers(1, 30) / 1000
    result, _, first = carried(ends.tolist(), tmp_path, steps, **given)
    assert went_on(result) == (first > 0) != any("from time 0" in note for note in result.notes)


@pytest.mark.slow
def test_frames_that_thin_out_leave_no_stale_file(tmp_path, steps):
    result, whole, first = carried((0.203, 0.3, 0.521), tmp_path, steps, paths=1, samples=2)
    assert first == 300
    assert_same_fields(result, whole)
    for series in ("sample_0", "statistics"):
        files = list((tmp_path / "parts" / "paraview" / series).iterdir())
        assert len(files) == len(whole.path(initial="up").times)


def test_states_that_are_too_large_are_announced_and_made_again(tmp_path, steps, monkeypatch):
    monkeypatch.setattr("sace.studies.simulation.observers._SMALL", 100)
    short = run(0.01, output=tmp_path / "parts")
    assert any("output.keep_states = true" in note for note in short.notes)
    result, _, first = carried([0.02], tmp_path, steps)
    assert first == 0 and any("were not kept" in note for note in result.notes)

    result, _, first = carried((0.01, 0.02), tmp_path / "asked", steps, keep_states=True)
    assert first == 10 and not any("not kept" in note for note in result.notes)


def test_states_are_not_kept_for_only_some_samples(tmp_path, steps):
    run(0.01, samples=2, keep_states=False, output=tmp_path / "parts")
    more = run(0.01, output=tmp_path / "parts", resume=True)
    assert any("does not hold the final states" in note for note in more.notes)
    assert carried([0.02], tmp_path, steps)[2] == 0


def test_an_unfinished_run_can_be_given_a_later_end(tmp_path, steps, monkeypatch):
    given = {"samples": 40, "burn_in": 0.002}
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 15)
        run(0.01, output=tmp_path / "parts", **given)
    assert went_on(carried([0.02], tmp_path, steps, **given)[0])


def test_a_later_end_can_be_given_up(tmp_path, steps, monkeypatch):
    short = run(0.01, output=tmp_path / "parts")
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 15)
        run(0.05, output=tmp_path / "parts", resume=True)
    assert_same(run(0.01, output=tmp_path / "parts", resume=True), short)
    carried([0.02], tmp_path, steps)


def test_other_changes_are_refused_by_name(tmp_path):
    folder = {"output": tmp_path, "resume": True}
    short = run(0.02, every=0.002, burn_in=0.004, **folder)
    for key, end, changes in [
        ("time.end", 0.01, {}),
        ("time.burn_in", 0.04, {"burn_in": 0.006}),
        ("output.every", 0.04, {"every": 0.001}),
        ("monte_carlo.seed", 0.04, {"seed": 1}),
    ]:
        with pytest.raises(sace.InputError) as refusal:
            run(end, **{"every": 0.002, "burn_in": 0.004} | changes, **folder)
        assert refusal.value.key == key
    assert_same(sace.load_result(tmp_path), short)


def test_another_study_refuses_a_later_end(tmp_path):
    given = {"steps": [0.004, 0.002], "reference_step": 0.001, "samples": 2, "output": tmp_path}
    sace.converge_in_time(PROBLEM, 1, end=0.008, **given)
    with pytest.raises(sace.InputError, match=r"time\.end.*end time of a run"):
        sace.converge_in_time(PROBLEM, 1, end=0.016, resume=True, **given)


def test_the_command_carries_on(tmp_path):
    (file := tmp_path / "problem.toml").write_text(SMALL)
    later = ("--set", "time.end=0.25")
    assert run_main("run", file, "-o", tmp_path / "parts") == 0
    assert run_main("run", file, "-o", tmp_path / "parts", "--resume", *later) == 0
    assert run_main("run", file, "-o", tmp_path / "whole", *later) == 0
    parts, whole = (sace.load_result(tmp_path / name) for name in ("parts", "whole"))
    assert went_on(parts)
    assert_same(parts, whole)
    assert parts.run["taming"]["bump"] == pytest.approx(whole.run["taming"]["bump"])
