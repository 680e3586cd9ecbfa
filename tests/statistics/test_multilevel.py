import numpy as np
import pytest

from sace.statistics.multilevel import Levels


def levels_with(corrections):
    """Levels without noise, whose means are these."""
    averages = [np.tile([0, mean], (16, 1)) for mean in [1.0, *corrections]]
    return Levels(averages, costs=np.ones(len(averages)))


@pytest.mark.parametrize("decay", [1.2, 1.5, 2, 3, 4])
def test_the_bias_is_the_tail_of_the_corrections(decay):
    levels = levels_with([0.1, 0.1 / decay])
    assert levels.bias(goal=1) == pytest.approx(sum(0.1 / decay**n for n in range(2, 400)))


@pytest.mark.parametrize("corrections", [(0.01, 0.01), (0.01, 0.02), (0.0, 0.02)])
def test_corrections_that_do_not_shrink_never_converge(corrections):
    levels = levels_with(corrections)
    assert levels.bias(goal=0.1) == np.inf and "unknown" in levels.shortfall(0.1)
    assert len(levels.next_round(0.1, most_levels=7)) == 4
