"""First passage times, against exact values and against the paths of a plain run."""

import math

import chain
import numpy as np
import pytest
from chain import FLIP, MEAN, STEP
from support import SIGMAS, assert_same, run_main

import sace
from sace.output.tables import select
from sace.sampling.walks.lanes import Lanes

MEAN_TIME = 39.395


def escape(sigma=0.5, **changes):
    arguments = {"above": 0.8, "step": STEP, "end": 1000, "samples": 2000, "quiet": True}
    return sace.passage(chain.problem(sigma), -1, MEAN, **arguments | changes)


def test_the_exact_mean_time():
    result = escape()
    mean, stderr = result.mean()
    assert abs(mean - MEAN_TIME) < SIGMAS * stderr and stderr < 1 and result.warnings == []
    assert (result.run["summary"]["mean"], result.run["summary"]["stderr"]) == (mean, stderr)
    assert result.times().mean() == pytest.approx(mean) and result.share("above").value == 1


def test_the_exact_probability_survival_and_quantiles():
    result = sace.passage(chain.problem(0.5), -0.8, MEAN, **FLIP, end=100, samples=20_000)
    share, stderr = result.share("above")
    assert abs(share - 0.0209405) < SIGMAS * stderr
    assert result.share("below").value == pytest.approx(1 - share)
    exact, curve = chain.survival(0.5, -0.8, -0.9, 0.8, 300), result.tables["survival"]
    early = (curve["time"] > 0) & (curve["time"] <= 3)
    expected = exact[np.round(curve["time"][early] / STEP).astype(int) - 1]
    assert np.all(abs(curve["share"][early] - expected) < SIGMAS * curve["stderr"][early])
    time, low, high = result.quantile(0.95)
    assert abs(time - STEP * (1 + np.argmax(exact <= 0.05))) < high - low  # four standard errors


def test_a_mean_is_never_taken_without_the_censored():
    result = escape(end=20, samples=400)
    row, (censored, stderr) = result.run["summary"], result.share("censored")
    assert abs(censored - chain.survival(0.5, -1, -2.5, 0.8, 2000)[-1]) < SIGMAS * stderr
    assert math.isnan(result.mean().value) and math.isnan(row["mean"]) and row["at_least"] < 20
    assert np.isnan(result.times()).mean() == censored and math.isnan(result.quantile(0.75).time)
    assert "unknown, at least" in str(result) and "censored" in result.warnings[0]


@pytest.mark.draws
def test_no_path_passes(tmp_path):
    result = escape(0.1, end=1, samples=3, output=tmp_path, paths=1)
    assert result.share("censored").value == 1 and "sace rare" in result.warnings[0]
    assert_same(sace.load_result(tmp_path), result, 0)
    assert result.path().times[-1] == 1


@pytest.mark.parametrize(
    "assembler", ["batched", pytest.param("assembled", marks=pytest.mark.slow)]
)
def test_a_saved_path_is_that_of_a_plain_run(assembler, tmp_path):
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("-u", 1), sace.WhiteNoise())
    run = {"step": STEP, "end": 2, "samples": 40, "paths": 2, "frame_every": STEP, "quiet": True}
    starts, centre = {"rest": 0, "noisy": sace.Uniform(-0.1, 0.1)}, {"centre": "u(0.5)"}
    result = sace.passage(
        problem, starts, centre, above=0.5, **run, output=tmp_path / "p", assembler=assembler
    )
    plain = sace.simulate(
        problem, starts, **run | {"samples": 2}, every=STEP, fields=False, output=tmp_path / "s"
    )
    for state in starts:
        path, whole = result.path(1, state), plain.path(1, state)
        assert path.times[-1] == result.times(state)[1]
        centres = [path.values(frame)[4] for frame in range(len(path.times))]
        assert max(centres[:-1]) <= 0.5 < centres[-1]
        np.testing.assert_allclose(path.values(-1), whole.values(len(path.times) - 1), atol=1e-12)


def test_a_finished_lane_takes_a_new_sample(monkeypatch):
    step, lanes = Lanes.step, []
    monkeypatch.setattr(Lanes, "step", lambda self: lanes.append(self.batch.lanes) or step(self))
    result = escape(0.8, samples=1000, error_check=False)
    # Batches that wait for their slowest path would be a quarter full.
    assert result.times().sum() / STEP > 0.8 * sum(lanes)


def test_more_samples_keep_the_first(tmp_path):
    escape(0.8, samples=10, output=tmp_path)
    assert_same(escape(0.8, samples=50, output=tmp_path, resume=True), escape(0.8, samples=50), 0)


def test_a_time_without_noise_and_a_threshold_that_moves():
    decay = sace.Problem(
        sace.UnitInterval(2), sace.Equation("-u"), boundary="neumann", scheme="euler"
    )
    result = sace.passage(decay, 1, "integral(u) - t", below=0, step=1e-4, end=5, quiet=True)
    assert result.mean() == pytest.approx((0.567143, 0), abs=2e-4)  # exp(−t) = t


def test_a_passage_of_few_steps_is_flagged():
    assert "too few to time it" in escape(above=-0.99, below=-1.01, samples=50).warnings[0]


def test_a_run_away_is_no_passage():
    with pytest.raises(sace.RunawayError):
        sace.passage(chain.problem(0.5), 20, "atan(u(0))", above=2, step=STEP, end=1, samples=4)


def test_an_observable_without_a_value_is_refused():
    with pytest.raises(sace.InputError, match="has no value at time"):
        sace.passage(chain.problem(2), 0.01, "sqrt(u(0))", above=2, step=STEP, end=1, samples=40)


@pytest.mark.parametrize("study", ["passage", "rare"])
@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("initial.near=0.9", "passage.above"),
        ("initial.near=-1", "passage.below"),
        ("initial.near={ uniform = [-1, -0.7] }", "in sample"),
        ("passage.below=0.9", "must be less than passage.above"),
        ("passage.observable=mm", "there is no 'mm'"),
        ("observables.m=t", "does not depend on u"),
    ],
)
def test_bad_thresholds_get_status_2_and_lose_nothing(study, setting, named, tmp_path, capsys):
    (file := tmp_path / "p.toml").write_text(chain.FILE)
    words = [study, file, "-o", tmp_path / "out", "--overwrite", "-q"]
    assert run_main(*words, "--set", "passage.above=-0.7") == 0
    before = sace.load_result(tmp_path / "out")
    assert run_main(*words, "--set", setting) == 2
    assert named in capsys.readouterr().err
    assert_same(sace.load_result(tmp_path / "out"), before, 0)


@pytest.mark.draws
def test_the_command_with_two_states_of_odd_names(tmp_path):
    (file := tmp_path / "p.toml").write_text(chain.FILE.replace("near =", '"=$a" = 0\n"b,c" ='))
    assert run_main("passage", file, "-o", tmp_path / "out") == 0
    result = sace.load_result(tmp_path / "out")
    assert result.run["summary"]["mean"] == result.mean("=$a").value > result.mean("b,c").value
    assert set(select(result.tables["times"], initial="=$a")["outcome"]) == {"above", "below"}
    assert (tmp_path / "out/figure.png").stat().st_size > 20_000


@pytest.mark.exhaustive
def test_the_intervals_cover_as_often_as_they_claim():
    exact = np.r_[1, chain.survival(0.8, -1, -3, 0.8, 20_000)]
    mean, median, runs = STEP * exact.sum(), STEP * np.argmax(exact <= 0.5), 200
    results = [escape(0.8, samples=200, seed=seed, error_check=False) for seed in range(runs)]
    means = [abs(r.mean().value - mean) < 1.96 * r.mean().stderr for r in results]
    medians = [r.quantile(0.5).low <= median <= r.quantile(0.5).high for r in results]
    for covered in (means, medians):
        assert np.mean(covered) > 0.95 - SIGMAS * math.sqrt(0.95 * 0.05 / runs)
