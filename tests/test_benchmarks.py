import pytest
from support import ROOT, python


@pytest.mark.exhaustive
def test_the_rivals_still_reproduce_our_paths():
    """The benchmark reaches into the package, so a change there can break it. No time is judged."""
    out, _ = python(ROOT / "benchmarks/compare.py", "--rounds", 1, "--no-py-pde", "single path")
    race = next(line for line in out.splitlines() if line.startswith("single path"))
    assert float(race.split()[-1]) < 1e-11


@pytest.mark.slow
def test_the_error_bars_cover_the_known_answers():
    out, _ = python(ROOT / "benchmarks/error_bars.py", "--problems", 30, timeout=600)
    name, values, sampling_alone, all_three, _ = out.splitlines()[-1].split()
    assert (name, values) == ("all", "60")
    assert float(sampling_alone[:-1]) < 90 <= float(all_three[:-1])


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_the_error_bars_cover_the_known_passage_times_and_rates():
    out, _ = python(ROOT / "benchmarks/threshold_bars.py", "--problems", 22, timeout=800)
    name, values, sampling_alone, all_three, *_ = out.splitlines()[-1].split()
    assert name == "all" and int(values) > 22
    assert float(sampling_alone[:-1]) < 90 <= float(all_three[:-1])


@pytest.mark.exhaustive
def test_everyday_runs_hear_nothing_of_their_data_or_their_step():
    out, _ = python(ROOT / "benchmarks/false_alarms.py", "--problems", 15, timeout=280)
    assert "of 15 runs" in out and "too fast" not in out and "unstable" not in out
