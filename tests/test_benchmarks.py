import pytest
from support import ROOT, python


@pytest.mark.slow
def test_the_rivals_still_reproduce_our_paths():
    """The benchmark reaches into the package, so a change there can break it. No time is judged."""
    out, _ = python(ROOT / "benchmarks/compare.py", "--rounds", 1, "--no-py-pde", "single path")
    race = next(line for line in out.splitlines() if line.startswith("single path"))
    assert float(race.split()[-1]) < 1e-11
