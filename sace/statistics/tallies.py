"""Streaming statistics. Partial tallies merge in any order, across ranks and across restarts.

Added values always have the samples along their last axis. Tallies are our own so that a checkpoint
can hold them as plain arrays, in a format that no library's release can change.
"""

from collections.abc import Mapping

import numpy as np

type Arrays = Mapping[str, np.ndarray]


class Tally:
    nodal: tuple[str, ...] = ()
    """The arrays whose last axis is a rank's block of nodes. The rest agree within a group."""

    def arrays(self) -> Arrays:
        """Return the tally's whole state, as arrays by name."""
        raise NotImplementedError

    def absorb(self, other: Arrays) -> None:
        """Add the `arrays` of a tally of other samples."""
        raise NotImplementedError

    def clear(self) -> None:
        for array in self.arrays().values():
            array.fill(0)


class Moments(Tally):
    """The mean and variance at each output time, by Chan's update, which avoids cancellation."""

    def __init__(self, records: int, *shape: int, nodal: bool = False) -> None:
        self.count = np.zeros([records] + [1] * len(shape))
        self.mean = np.zeros((records, *shape))
        self.squares = np.zeros((records, *shape))
        self.nodal = ("mean", "squares") if nodal else ()

    def arrays(self) -> Arrays:
        return {"count": self.count, "mean": self.mean, "squares": self.squares}

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, start: int, values: np.ndarray) -> None:
        """Add `values`, which has a row for each output time from the index `start` on."""
        shifted = values - values[..., :1]  # so that equal samples have exactly no variance
        offset = shifted.mean(axis=-1)
        squares = np.square(shifted - offset[..., None]).sum(axis=-1)
        records = slice(start, start + len(values))
        self._merge(records, np.array(values.shape[-1]), values[..., 0] + offset, squares)

    def absorb(self, other: Arrays) -> None:
        self._merge(slice(None), other["count"], other["mean"], other["squares"])

    @np.errstate(invalid="ignore", over="ignore")
    def _merge(self, at: slice, count: np.ndarray, mean: np.ndarray, squares: np.ndarray) -> None:
        weight = count / np.maximum(self.count[at] + count, 1)
        delta = mean - self.mean[at]
        self.mean[at] += weight * delta
        self.squares[at] += squares + weight * self.count[at] * delta * delta
        self.count[at] += count

    def variance(self, at: slice | int = slice(None)) -> np.ndarray:
        """The sample variance, which one sample cannot give: it is NaN then."""
        return self.squares[at] / np.where(self.count[at] > 1, self.count[at] - 1, np.nan)

    def stderr(self) -> np.ndarray:
        return np.sqrt(self.variance() / self.count)


class GroupSums(Tally):
    """Sums over fixed groups of samples, for jackknife errors of anything made from means."""

    GROUPS = 20

    def __init__(self, records: int, quantities: int) -> None:
        self.count = np.zeros((records, 1, self.GROUPS))
        self.sums = np.zeros((records, quantities, self.GROUPS))

    def arrays(self) -> Arrays:
        return {"count": self.count, "sums": self.sums}

    @np.errstate(invalid="ignore", over="ignore")
    def add(self, start: int, values: np.ndarray, first_sample: int) -> None:
        member = self._membership(first_sample, values.shape[-1])
        self.count[start : start + len(values)] += member.sum(axis=0)
        self.sums[start : start + len(values)] += values @ member

    @np.errstate(invalid="ignore", over="ignore")
    def add_to_average(
        self, record: int, weights: np.ndarray, values: np.ndarray, first_sample: int
    ) -> None:
        """Add to the time average in row `record`. `values` has a row for each of the `weights`."""
        member, is_used = self._membership(first_sample, values.shape[-1]), weights > 0
        self.count[record] += weights.sum() * member.sum(axis=0)
        self.sums[record] += np.tensordot(weights[is_used], values[is_used], 1) @ member

    def _membership(self, first_sample: int, count: int) -> np.ndarray:
        """Return the matrix that has 1 at (sample, its group), and 0 elsewhere."""
        return np.eye(self.GROUPS)[(first_sample + np.arange(count)) % self.GROUPS]

    def absorb(self, other: Arrays) -> None:
        self.count += other["count"]
        self.sums += other["sums"]

    def pooled(self) -> "GroupSums":
        """Return the sums pooled over all output times, as a tally with one row."""
        pooled = GroupSums(1, self.sums.shape[1])
        pooled.absorb({name: array.sum(axis=0) for name, array in self.arrays().items()})
        return pooled

    @np.errstate(invalid="ignore")
    def means(self) -> np.ndarray:
        """Return the mean of all samples, then the means without each group, on the last axis."""
        used = self.count[0, 0] > 0

        def totals(by_group: np.ndarray) -> np.ndarray:
            total = by_group.sum(axis=-1, keepdims=True)
            return np.concatenate([total, total - by_group[..., used]], axis=-1)

        sums, count = totals(self.sums), totals(self.count)
        return sums / np.where(count > 0, count, np.nan)


@np.errstate(invalid="ignore")
def jackknife(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a value and its standard error, from a statistic of `GroupSums.means`."""
    rest = replicates[..., 1:]
    return replicates[..., 0], rest.std(axis=-1) * np.sqrt(rest.shape[-1] - 1)


class PerSample(Tally):
    """A running sum for each sample."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        # Pieces, which may repeat samples. The first is empty, and gives the types.
        self._samples = [np.zeros(0, dtype=int)]
        self._values = [np.zeros((0, *shape))]

    def clear(self) -> None:
        self._samples, self._values = self._samples[:1], self._values[:1]

    def add(self, first_sample: int, values: np.ndarray) -> None:
        samples = first_sample + np.arange(values.shape[-1])
        rows = np.moveaxis(values, -1, 0)
        if np.array_equal(samples, self._samples[-1]):
            self._values[-1] += rows
        else:
            self.absorb({"samples": samples, "values": rows})

    def absorb(self, other: Arrays) -> None:
        self._samples.append(other["samples"])
        self._values.append(other["values"].copy())

    def arrays(self) -> Arrays:
        samples = np.unique(np.concatenate(self._samples))
        values = np.zeros((len(samples), *self._shape))
        for own, piece in zip(self._samples, self._values, strict=True):
            values[np.searchsorted(samples, own)] += piece
        return {"samples": samples, "values": values}


class ForLater(PerSample):
    """Values that only a run to a later end time needs. They go into checkpoints alone."""

    def __init__(self, *shape: int, nodal: bool = False) -> None:
        super().__init__(*shape)
        self.nodal = ("values",) if nodal else ()
