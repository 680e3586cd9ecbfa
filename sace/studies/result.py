"""What studies return: tables and a record, the same whether just computed or loaded."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi4py import MPI

import numpy as np

from sace.output import folder as store
from sace.output import ownership, records, summaries
from sace.output.fields import FieldSeries
from sace.output.pictures import draw_paths
from sace.output.progress import say
from sace.output.tables import Table, distinct, select
from sace.runtime.errors import InputError, SaceError, suggestion
from sace.runtime.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type PathLike = str | os.PathLike[str]


class Measured(NamedTuple):
    value: float
    stderr: float


class Rate(NamedTuple):
    """A fitted order with its sampling error, and a 95% interval that also covers the misfit."""

    value: float
    stderr: float
    low: float
    high: float


@dataclass(eq=False)
class Result:
    """`tables` are the CSV files as NumPy columns, `run` is run.json. Print it for a summary."""

    tables: dict[str, Table] = field(repr=False)
    run: dict[str, Any] = field(repr=False)
    folder: Path | None = None
    on_root: bool = field(default=True, repr=False)
    """Every rank holds the result, and only the first writes files."""

    @property
    def notes(self) -> list[str]:
        """The warnings, and after them what else the run noted."""
        return self.run["notes"]

    @property
    def warnings(self) -> list[str]:
        """What can make this answer wrong. Release 0.1 did not sort its notes, so all count."""
        return self.run.get("warnings", self.notes)

    @property
    def remarks(self) -> list[str]:
        """What the theory does not promise for this problem."""
        return self.run.get("remarks", [])

    def __str__(self) -> str:
        return printable(summaries.summary(self.run, self.tables))

    def plot(self, path: PathLike | None = None) -> Figure | None:
        """Draw the study's figure into the file `path`, or on the screen."""
        return plot_together({"": self}, path)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables, the figure and run.json, but no checkpoint or ParaView files."""
        target = Path(folder)
        if not self.on_root:
            return
        with ownership.claimed(target, self.run | {"tables": list(self.tables)}, overwrite):
            if not self._is_at_home(target):
                ownership.clear(target)
            write_result(self, target)

    def _is_at_home(self, folder: Path) -> bool:
        """Whether the checkpoints and fields in `folder` are this result's own."""
        job = records.current_job(folder)
        is_own = bool(self.folder and self.folder.exists() and folder.samefile(self.folder))
        return is_own and job is not None and records.difference(self.run, job) is None

    def _rows(self, table: str, **names: str | None) -> Table:
        """The rows with the given names. A name may be None where there is only one."""
        rows = self.tables[table]
        for column, name in names.items():
            choices = distinct(rows[column])
            if name not in choices and (name is not None or len(choices) > 1):
                what = "name one" if name is None else f"there is no {name!r}"
                raise InputError(column, f"{what}; {suggestion(name or '', choices)}")
            rows = select(rows, **{column: name or choices[0]})
        return rows

    def _rate(self, **names: str | None) -> Rate:
        row = self._rows("rates", **names)
        return Rate(*(float(row[column][0]) for column in ("rate", "stderr", "low", "high")))


class Simulation(Result):
    @property
    def times(self) -> np.ndarray:
        return np.unique(self.tables["observables"]["time"])

    def mean(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """The mean over samples at `times`."""
        return self._rows("observables", observable=observable, initial=initial)["mean"]

    def stderr(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        return self._rows("observables", observable=observable, initial=initial)["stderr"]

    def final(self, observable: str | None = None, initial: str | None = None) -> np.ndarray:
        """Each sample's value at the end."""
        return self._rows("final", observable=observable, initial=initial)["value"]

    def time_average(self, observable: str | None = None, initial: str | None = None) -> Measured:
        if "averages" not in self.tables:
            raise InputError("time.burn_in", "time averages are taken only after a burn-in")
        row = self._rows("averages", observable=observable, initial=initial)
        return Measured(float(row["mean"][0]), float(row["stderr"][0]))

    def path(self, sample: int = 0, initial: str | None = None) -> FieldSeries:
        return self._series(f"sample_{sample}", "", initial, "output.paths")

    def mean_field(self, initial: str | None = None) -> FieldSeries:
        return self._series("statistics", "mean ", initial, "output.fields")

    def variance_field(self, initial: str | None = None) -> FieldSeries:
        return self._series("statistics", "variance ", initial, "output.fields")

    def draw_paths(self) -> list[Path]:
        """Snapshots and an animation of the first saved paths, by pyvista, in `folder`/pictures."""
        index = self._index("sample_0", "output.paths")
        return draw_paths(index.parents[1]) if self.on_root else []

    def _index(self, series: str, key: str) -> Path:
        if self.folder is not None:
            self._refuse_replaced(self.folder, series)
        index = self.folder and self.folder / "paraview" / f"{series}.pvd"
        if not (index and index.exists()):
            raise InputError(key, f"this run saved no series {series}, or its files are gone")
        return index

    def _refuse_replaced(self, folder: Path, series: str) -> None:
        # More samples leave each path as it was, but not the mean and variance.
        records.refuse_replaced(folder, self.run, same_samples=series == "statistics")

    def _series(self, series: str, prefix: str, initial: str | None, key: str) -> FieldSeries:
        name = self._rows("observables", initial=initial)["initial"][0]
        index = self._index(series, key)
        verify = functools.partial(self._refuse_replaced, index.parents[1], series)
        return FieldSeries(index, prefix + name, verify)


class Ergodicity(Simulation):
    def distance(self, other: str | None = None) -> np.ndarray:
        """The RMS L2 distance at `times` between the paths from the first state and `other`."""
        return self._rows("distance", other=other)["rms"]

    def decay_rate(self, other: str | None = None) -> Measured:
        """The r of the fit exp(−r t) to `distance`."""
        return Measured(self._decay(other, "rate"), self._decay(other, "stderr"))

    def guaranteed_rate(self, other: str | None = None) -> float:
        """The r that the paper's section 5 proves; NaN where it proves none."""
        return self._decay(other, "guaranteed")

    def _decay(self, other: str | None, key: str) -> float:
        value = self.run["summary"]["decay"][self._rows("distance", other=other)["other"][0]][key]
        return math.nan if value is None else value


class Convergence(Result):
    def beside(self, published: Mapping[str, float]) -> Convergence:
        """This result, printed and plotted with rates from elsewhere, by initial state."""
        return replace(self, run=self.run | {"published_rates": dict(published)})

    def rate(self, initial: str | None = None, window: str = "whole", quantity: str = "L2") -> Rate:
        """`window` is "whole", "late" or as "[1, 2]"; `quantity` as "L2", "L4" or "weak NAME"."""
        return self._rate(initial=initial, window=window, quantity=quantity)

    def errors(
        self,
        initial: str | None = None,
        window: str | tuple[float, float] = "whole",
        quantity: str = "L2",
    ) -> Table:
        """The columns size (τ or h), error and stderr, on a named window or any (start, end)."""
        if isinstance(window, str):
            rows = self._rows("windows", initial=initial, window=window, quantity=quantity)
            return {column: rows[column] for column in ("size", "error", "stderr")}
        rows = self._rows("errors", initial=initial, quantity=quantity)
        inside = (rows["time"] >= window[0]) & (rows["time"] <= window[1])
        levels = [np.flatnonzero(inside & (rows["size"] == s)) for s in distinct(rows["size"])]
        if not all(map(len, levels)):
            raise InputError("window", f"some level has no record in {window}; widen it")
        worst = [records[rows["error"][records].argmax()] for records in levels]
        return {column: rows[column][worst] for column in ("size", "error", "stderr")}

    def constants(self, initial: str | None = None, window: str = "whole") -> Table:
        """C on [0, T], or for "late" on [T/2, T], against T in the column end."""
        return self._rows("constants", initial=initial, window=window)


class Wasserstein(Result):
    def bound(self, side: str, initial: str | None = None) -> Table:
        """The columns size, error and stderr of the "lower" or "upper" bound on W2."""
        rows = self._rows("wasserstein", initial=initial, quantity=side)
        return {column: rows[column] for column in ("size", "error", "stderr")}

    def rate(self, side: str, initial: str | None = None) -> Rate:
        return self._rate(initial=initial, quantity=side)


class Estimate(Result):
    @property
    def value(self) -> float:
        return self.run["summary"]["value"]

    @property
    def stderr(self) -> float:
        """The sampling error."""
        return self.run["summary"]["stderr"]

    @property
    def bias(self) -> float:
        """The estimated size of the error in h and τ; infinite if the levels cannot tell."""
        return summaries.bias(self.run)

    @property
    def rmse(self) -> float:
        return math.hypot(self.stderr, self.bias)


_KINDS: dict[str, type[Result]] = {
    "simulation": Simulation,
    "ergodicity": Ergodicity,
    "convergence": Convergence,
    "invariant measure": Wasserstein,
    "estimate": Estimate,
}


def load_result(folder: PathLike) -> Any:
    """The result in `folder`, of the class that its study returned."""
    run, tables = store.load(Path(folder))
    kind = _KINDS[records.family(run)]
    return kind(tables, run, Path(folder), MPI.COMM_WORLD.rank == 0)


def plot_together(results: Mapping[str, Result], path: PathLike | None = None) -> Figure | None:
    """Several results' figures as one, each under its title; otherwise as `Result.plot`."""
    if not all(result.on_root for result in results.values()):
        return None
    from sace.output import figures

    parts = {title: (result.run, result.tables) for title, result in results.items()}
    return figures.draw(parts, None if path is None else Path(path))


def write_result(result: Result, folder: Path) -> None:
    with store.saving(folder, result.run, result.tables):
        try:
            result.plot(folder / "figure.png")
        except SaceError:
            raise
        except Exception as error:  # the numbers matter more
            say(f"note: the figure could not be drawn ({error!r}); the tables are complete")
