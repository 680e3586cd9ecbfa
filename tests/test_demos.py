import math

import pytest
from support import G11, ROOT, SIGMAS, assert_same, paper_problem, python

import sace

DEMOS = {
    "temporal_convergence": (0.125, "published 0.934"),
    "spatial_convergence": (2**-6, "published 1.941"),
    "invariant_measure": (2, "W2 at least"),
    "sample_paths": (2**-11, "sample_0.pvd"),
    "l_shape": (0.125, "near the corner"),
    "cube": (2**-9, "volume"),
    "why_taming": (2**-4, "splitting"),
    "own_scheme": (2**-4, "CPU s a path"),
    "coarsening": (40, "the length grows like"),
    "spinodal": (200, "The domains grow like"),
}


def demo(name, *flags, **how):
    return python(ROOT / "demos" / f"{name}.py", *flags, **how)[0]


@pytest.mark.slow
def test_the_ergodicity_demo_in_serial_and_under_mpirun(tmp_path):
    flags = ["--samples", 6, "--end", 0.5, "--seed", 3]
    assert demo("ergodicity", *flags, cwd=tmp_path, ranks=2).count("± is the") == 1
    demo("ergodicity", *flags, "-o", tmp_path / "serial")
    result = sace.load_result(tmp_path / "results/ergodicity")
    assert_same(result, sace.load_result(tmp_path / "serial"))
    final = result.final("φ3", "multiplicative, mixed")
    assert (result.run["seed"], len(final), result.times[-1]) == (3, 6, 0.5)
    # The additive cases are the same as in a study of their own.
    alone = sace.ergodicity(
        paper_problem(diffusion=2),
        {"a": f"1.4*{G11}", "b": f"-1.4*{G11}"},
        step=2**-8,
        every=2**-5,
        end=0.5,
        samples=6,
        seed=3,
    )
    assert result.distance("additive, minus") == pytest.approx(alone.distance(), abs=1e-12)
    assert result.guaranteed_rate("multiplicative, minus") < result.guaranteed_rate(
        "additive, minus"
    )
    assert (tmp_path / "serial/figure.pdf").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", DEMOS)
def test_other_demos(tmp_path, name):
    end, printed = DEMOS[name]
    out = demo(name, "--samples", 2, "--end", end, "-o", tmp_path, ranks=2)
    assert printed in " ".join(out.split())
    assert (tmp_path / "figure.png").stat().st_size > 20_000


@pytest.mark.slow
def test_the_transition_times_near_the_law(tmp_path):
    demo("transition_times", "--samples", 200, "-o", tmp_path, ranks=2)
    time, error = sace.load_result(tmp_path / "passage-0.07").mean()
    assert abs(time - 151) < SIGMAS * math.hypot(error, 6)  # a separate spectral code's
    time, error = sace.load_result(tmp_path / "rare-0.0125").mean_time()
    assert abs(math.log(time / 1.69e9)) < SIGMAS * error / time
    assert (tmp_path / "figure.png").stat().st_size > 20_000


@pytest.mark.slow
def test_the_rates_of_nucleation_span_15_decades(tmp_path):
    demo("nucleation", "--samples", 20, "-o", tmp_path, ranks=2)
    fastest, slowest = (sace.load_result(tmp_path / it) for it in ("passage-0.1", "saddle"))
    assert slowest.rate * fastest.mean().value < 1e-15
    assert (tmp_path / "figure.png").stat().st_size > 20_000


@pytest.mark.slow
def test_the_rare_flip(tmp_path):
    assert "before mean < -0.9" in demo("rare_flip", "--samples", 500, "-o", tmp_path, ranks=2)
    assert (tmp_path / "figure.png").stat().st_size > 20_000


@pytest.mark.exhaustive
def test_a_paper_demo_stops_and_resumes(tmp_path):
    flags = ["--paper", "--samples", 8, "--resume", "-o"]
    demo("ergodicity", *flags, tmp_path / "parts", "--max-time", 0.5, status=75)
    for folder in ("parts", "whole"):
        demo("ergodicity", *flags, tmp_path / folder, ranks=2)
    parts, whole = (sace.load_result(tmp_path / f) for f in ("parts", "whole"))
    assert parts.times[-1] == 50
    assert_same(parts, whole)
