"""Which ranks take which points."""

from collections.abc import Iterator
from typing import NamedTuple

from sace.fem.blocks import split_evenly


class Share(NamedTuple):
    """The ranks of one `group` take its `points` one after another."""

    group: int
    points: list[int]


def shares(points: list[int], ranks: int, ranks_per_sample: int, rank: int) -> Iterator[Share]:
    """This `rank`'s share in each stage, of which there are two at most.

    While there are points enough, each runs on the fewest ranks, which need no other. The rest are
    too few for that, and divide all ranks among them.
    """
    units, unit = ranks // ranks_per_sample, rank // ranks_per_sample
    rounds, left = divmod(len(points), units)
    if rounds:
        # Back and forth, since the cost often grows along a key.
        places = (n * units + (units - 1 - unit if n % 2 else unit) for n in range(rounds))
        yield Share(unit, [points[place] for place in places])
    if left:
        group = sum(unit >= bound for bound in split_evenly(units, left)[1:])
        yield Share(group, [points[rounds * units + group]])
