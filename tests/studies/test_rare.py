"""Adaptive multilevel splitting, against exact values and against plain sampling."""

import math

import chain
import numpy as np
import pytest
from chain import FLIP, MEAN, STEP
from support import SIGMAS, assert_same, run_main, stop_after

import sace
from sace.advice.taming import arrhenius_bias
from sace.output.tables import select


def flip(sigma, observable=MEAN, **changes):
    arguments = FLIP | {"end": 100, "samples": 1000} | changes
    return sace.rare(chain.problem(sigma), -0.8, observable, **arguments)


def assert_near(measured, exact):
    assert abs(measured.value - exact) < SIGMAS * measured.stderr < exact


@pytest.mark.parametrize(("sigma", "exact"), [(0.5, 0.0209405), (0.15, 5.7962e-10)])
def test_the_exact_probabilities_and_durations(sigma, exact):
    result, (probability, duration) = flip(sigma), chain.flip(sigma)
    assert probability == pytest.approx(exact, rel=1e-4)
    assert_near(result.probability(), exact)
    summary = result.run["summary"]
    assert (summary["probability"], summary["stderr"]) == result.probability()
    assert abs(summary["duration"] - duration) < SIGMAS * summary["duration_stderr"]
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("samples", [1000, pytest.param(30_000, marks=pytest.mark.exhaustive)])
@pytest.mark.timeout(900)
def test_the_exact_mean_time_of_a_rare_transition(samples):
    result = flip(0.2, samples=samples, rate=True, error_check=samples == 1000)
    assert_near(result.mean_time(), 1.22885e6)
    assert result.rate().value == pytest.approx(1 / result.mean_time().value)
    assert all(text.startswith("crossings between") for text in result.warnings)


@pytest.mark.slow
def test_a_coordinate_with_nothing_but_ties():
    stairs = " + ".join(f"where(u(0) > {level}, 1, 0)" for level in np.arange(-9, 9) / 10)
    result = flip(0.4, stairs, below=0.5, above=17.5, samples=4000)
    assert_near(result.probability(), chain.flip(0.4)[0])
    assert result.tables["splitting"]["killed"].max() > 0.3 * 4000


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_few_replicas_give_no_bias():
    found = [
        flip(0.5, samples=6, killed=0.3, seed=seed, error_check=False).probability().value
        for seed in range(600)
    ]
    assert abs(np.mean(found) - 0.0209405) < SIGMAS * np.std(found) / math.sqrt(len(found))


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_the_error_bars_cover_as_often_as_they_claim():
    exact, runs = chain.flip(0.3)[0], 200
    results = [flip(0.3, samples=200, seed=seed, error_check=False) for seed in range(runs)]
    values, errors = np.transpose([result.probability() for result in results])
    covered = [low <= exact <= high for low, high in (result.interval() for result in results)]
    assert np.mean(covered) > 0.95 - SIGMAS * math.sqrt(0.95 * 0.05 / runs)
    assert abs(values.mean() - exact) < SIGMAS * values.std() / math.sqrt(runs)
    excess = (values - exact) ** 2 - errors**2
    assert abs(excess.mean()) < SIGMAS * excess.std() / math.sqrt(runs)


def interval(strength):
    equation = sace.Equation("u - u^3", math.sqrt(2 * strength))
    domain, noise = sace.Box([2], 8), sace.WhiteNoise()
    return sace.Problem(domain, equation, noise, boundary="neumann", scheme="euler")


@pytest.mark.slow
def test_splitting_agrees_with_plain_sampling_on_an_spde():
    arguments = (interval(0.2), -0.8, "integral(u)/2")
    split = sace.rare(*arguments, **FLIP, end=100, samples=2000).probability()
    plain = sace.passage(*arguments, **FLIP, end=100, samples=30_000, seed=1).share("above")
    assert abs(split.value - plain.value) < SIGMAS * math.hypot(split.stderr, plain.stderr)
    assert max(split.stderr, plain.stderr) < 0.07 * plain.value


@pytest.mark.slow
def test_the_rate_agrees_with_plain_sampling_on_an_spde():
    problem, mean = interval(0.1), "integral(u)/2"
    split = sace.rare(problem, -0.8, mean, **FLIP, end=100, samples=8000, rate=True).mean_time()
    run = {"step": STEP, "end": 1e4, "samples": 1500, "seed": 1}
    plain = sace.passage(problem, -1, mean, above=0.8, **run).mean()
    assert abs(split.value - plain.value) < SIGMAS * math.hypot(split.stderr, plain.stderr)


@pytest.mark.slow
@pytest.mark.draws
def test_the_command_saves_reactive_paths(tmp_path, monkeypatch):
    monkeypatch.setattr("sace.Rare.draw_paths", lambda *_: [])
    (file := tmp_path / "p.toml").write_text(chain.FILE + "[output]\npaths = 2\nevery = 0.01\n")
    assert run_main("rare", file, "-o", tmp_path / "out", "--rate") == 0
    result = sace.load_result(tmp_path / "out")
    for number in range(2):
        path, trace = result.path(number), select(result.tables["traces"], path=number)
        values = np.array([path.values(frame)[0] for frame in range(len(path.times))])
        assert values == pytest.approx(trace["value"], abs=1e-12)
        assert values[0] == pytest.approx(-0.8) and values.min() >= -0.9
        assert values[:-1].max() <= 0.8 < values[-1]
        assert abs(np.diff(values)).max() < 6 * 0.5 * math.sqrt(STEP)  # no jump where it branches
        assert [path.times[-1]] == select(result.tables["reactive"], path=number)["duration"]
    assert result.run["summary"]["mean_time"] == result.mean_time().value
    assert (tmp_path / "out/figure.png").stat().st_size > 20_000


@pytest.mark.draws
def test_extinction(tmp_path):
    result = flip(0.1, "sign(u(0) - 0.8) - sign(-0.9 - u(0))", above=1, below=-1, output=tmp_path)
    assert result.probability().value == 0 and "extinction" in result.warnings[0]
    assert "extinction" in str(result)
    assert_same(sace.load_result(tmp_path), result, 0)


def test_few_ancestors_and_cut_paths_are_flagged():
    assert "ancestors" in flip(0.2, samples=20).warnings[0]
    short = flip(0.5, end=1.5)
    assert "time.end cut off" in short.warnings[-1]
    assert short.probability().value < 0.0209405 < 2 * short.run["summary"]["cut"]


@pytest.mark.slow
def test_what_taming_does_to_the_barrier_is_flagged(monkeypatch):
    tamed, step = chain.problem(0.15, "tamed"), 0.2
    result = sace.rare(tamed, -0.8, MEAN, **FLIP | {"step": step}, end=100, samples=8000)
    assert any("taming lowers the energy barrier" in text for text in result.warnings)
    monkeypatch.setattr(chain, "STEP", step)
    untamed = chain.flip(0.15)[0]
    monkeypatch.setattr(chain, "drift", lambda u: (u - u**3) / np.sqrt(1 + step * u**4))
    exact = chain.flip(0.15)[0]
    assert_near(result.probability(), exact)
    assert 0.5 < arrhenius_bias(tamed, step, probability=exact) / (exact / untamed - 1) < 2


def test_a_well_that_paths_never_reach_gives_no_rate():
    result = flip(0.2, below=-1.8, above=-0.7, end=0.5, samples=8, rate=True)
    assert math.isnan(result.rate().value) and "no rate" in result.warnings[-1]


def test_a_checkpoint_holds_one_state_for_each_replica(tmp_path, monkeypatch):
    sizes = []
    for polls in (30, 150):
        with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
            stop_after(patch, polls)
            flip(0.15, samples=64, output=tmp_path / str(polls))
        with np.load(tmp_path / str(polls) / "checkpoint.npz") as stored:
            nodal = [stored[name] for name in stored if name.endswith("/0")]
            sizes.append(sum(array.size for array in nodal) / 3)
    assert min(sizes) >= 64 and max(sizes) <= 2 * 64


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"below": None}, "passage.below"),
        ({"killed": 1}, "rare.killed"),
        ({"samples": 1}, "monte_carlo.samples"),
        ({"sigma": 0}, "noise"),
        ({"observable": "u(0) + t/9", "rate": True}, "rare.rate"),
        ({"paths": 1}, "output"),
    ],
)
def test_what_cannot_work_is_refused_by_name(change, key):
    with pytest.raises(sace.InputError) as caught:
        flip(**{"sigma": 0.5} | change)
    assert caught.value.key == key


def test_replicas_cannot_be_added(tmp_path):
    flip(0.5, samples=10, output=tmp_path)
    with pytest.raises(sace.InputError, match="10 replicas"):
        flip(0.5, samples=20, output=tmp_path, resume=True)
