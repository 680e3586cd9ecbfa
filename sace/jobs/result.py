"""What studies return: tables and run.json, the same whether just computed or loaded."""

from __future__ import annotations

import functools
import importlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from mpi4py import MPI

from sace.output import folder as store
from sace.output import ownership, records
from sace.output.progress import say
from sace.output.records import family
from sace.output.summary import Paragraph, as_html
from sace.output.tables import Table, distinct, select
from sace.output.typeset import typeset
from sace.runtime.errors import InputError, SaceError, suggestion
from sace.statistics.averages import NORMAL_FACTOR

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

type PathLike = str | os.PathLike[str]
type Panel = Callable[[Axes, dict[str, Any], dict[str, Table]], None]
"""A function that draws a result's `run` and `tables` into axes, and touches nothing else."""
_KINDS: dict[str, type[Result]] = {}


class Estimated(NamedTuple):
    """One number of a result. Its 95% error bar is `factor` standard errors."""

    initial: str
    observable: str
    quantity: str
    mean: float
    stderr: float
    factor: float = NORMAL_FACTOR


def swept_studies() -> list[str]:
    return [name for name, kind in _KINDS.items() if kind._numbers is not Result._numbers]


@dataclass(eq=False)
class Result:
    """The base class of what the studies and `load_result` return. Print one for its summary.

    Where a method takes the name of an initial condition or of an observable, you may leave that
    name out if there is only one.

    Attributes:
        tables: The CSV files by name, each as a dictionary of NumPy columns.
        run: The contents of run.json: the resolved problem, seed, versions, timings and notes.
        folder: The folder that holds the result, or None.
        on_root: Every rank holds the result, but only the one where this is true writes files.
    """

    tables: dict[str, Table] = field(repr=False)
    run: dict[str, Any] = field(repr=False)
    folder: Path | None = None
    on_root: bool = field(default=True, repr=False)

    _study: ClassVar[records.Study | None] = None
    """The study's name and tables. Stating them registers a subclass, so that its folders load."""
    _figures: ClassVar[str | None] = None
    """The module with the study's `draw` and `PANELS`. It is imported late: Matplotlib is slow."""

    def __init_subclass__(cls) -> None:
        if study := vars(cls).get("_study"):
            records.STUDIES[study.name], _KINDS[study.name] = study, cls

    def _summary(self) -> Sequence[Paragraph]:
        """Return the study's one table that `str` and a notebook show."""
        raise NotImplementedError

    def _details(self) -> Sequence[Paragraph]:
        """Return what a verbose summary adds."""
        return []

    def _keys(self, table: str) -> Sequence[str]:
        """Return the columns that tell the rows of `table` apart: xarray's dimensions."""
        known = self._study.tables | self._study.further_tables if self._study else {}
        return [key for key in known.get(table, ()) if key in self.tables[table]]

    def _numbers(self) -> Iterator[Estimated]:
        """Yield the numbers that a sweep tabulates. A study that lacks this cannot be swept."""
        raise NotImplementedError

    def _draw(self, figure: SubFigure) -> None:
        """Draw the study's whole figure."""
        if self._figures is None:
            raise NotImplementedError
        importlib.import_module(self._figures).draw(figure, self.run, self.tables)

    def _panels(self) -> Mapping[str, Panel]:
        """Return the panels that can be drawn alone, by name, the main one first."""
        return importlib.import_module(self._figures).PANELS if self._figures else {}

    @property
    def notes(self) -> list[str]:
        """The run's warnings, followed by its harmless notes."""
        return self.run["notes"]

    @property
    def warnings(self) -> list[str]:
        """The reasons why this answer may be wrong. In a result of release 0.1, all its notes."""
        return self.run.get("warnings", self.notes)

    @property
    def remarks(self) -> list[str]:
        """The remarks on what the paper's theorems do not promise for this problem."""
        return self.run.get("remarks", [])

    def summary(self, format: str = "text", *, verbose: bool = False) -> str:
        """The table of estimates that `print` shows, with what its ± means and a line of advice.

        Args:
            format: "text" (default), "markdown" or "latex". Users' names are escaped.
            verbose: Whether to add the details, such as the error from each source (False).
        """
        return typeset([*self._summary(), *(self._details() if verbose else ())], format)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._summary(), self.warnings)

    def to_pandas(self, table: str | None = None) -> pandas.DataFrame:
        """A copy of one of `tables` as a DataFrame, with the rows and columns of its CSV file.

        `table` names the table. The default is the study's main table, such as "observables".
        """
        import pandas

        return pandas.DataFrame(self.tables[self._table_name(table)], copy=True)

    def to_xarray(self, table: str | None = None) -> xarray.Dataset:
        """A copy of one of `tables` as a Dataset, with its key columns as dimensions.

        `table` names the table, as for `to_pandas`. Where the table has no row, numbers are NaN and
        text is empty. The attribute "problem" holds the problem as JSON.
        """
        from sace.output.frames import dataset

        name = self._table_name(table)
        return dataset(self.tables[name], self._keys(name), self.run)

    def _table_name(self, table: str | None) -> str:
        if table is None:
            return next(iter(self._study.tables if self._study else self.tables))
        return _one_of("table", table, list(self.tables))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: Axes | None = None,
        panel: str | None = None,
        observable: str | None = None,
        initial: str | None = None,
        label: str | None = None,
    ) -> Figure | Axes | None:
        """Draw the study's figure. Any argument other than `path` asks for just one of its panels.

        Args:
            path: The file to write, whose suffix names the format. By default the figure is shown.
            ax: Your own Matplotlib axes to draw into. Then nothing is shown or written.
            panel: The panel's name; by default the main one. An unknown name lists the choices.
            observable: The observable to draw; by default the first.
            initial: The initial condition to draw. By default a panel shows all, or the first.
            label: The legend's name for this result, where several are drawn into one `ax`.

        Returns:
            The Matplotlib figure, or `ax` if that is given. Other ranks than 0 get None.
        """
        given = {"observable": observable, "initial": initial}
        names = {column: name for column, name in given.items() if name is not None}
        if ax is None and panel is None and label is None and not names:
            return plot_together({"": self}, path)
        from sace.output import figures, legends

        if ax is not None:
            figures.check_axes(ax, path)
        paint = self._painter(panel, names)
        if not self.on_root:
            return None
        if label is not None:
            states = list(self.run["problem"]["initial"])
            paint = functools.partial(legends.paint_with_label, paint, str(label), states)
        if ax is None:
            painters = {"": lambda part: paint(part.subplots())}
            return figures.draw(painters, None if path is None else Path(path))
        figures.draw_into(ax, paint)
        return ax

    def _painter(self, panel: str | None, names: Mapping[str, str]) -> Callable[[Axes], None]:
        panels = self._panels()
        if not panels:
            raise InputError("panel", "this result can only draw its figure as a whole")
        draw = panels[next(iter(panels)) if panel is None else _one_of("panel", panel, [*panels])]
        tables = self._tables_of(names)
        return lambda axes: draw(axes, self.run, tables)

    def _tables_of(self, names: Mapping[str, str]) -> dict[str, Table]:
        """Return the tables with only the rows that have these `names`, given by column."""
        main, tables = self.tables[self._table_name(None)], dict(self.tables)
        for column, name in names.items():
            _one_of(column, name, distinct(main[column]) if column in main else [])
            for key, table in tables.items():
                if column in table:
                    tables[key] = select(table, **{column: name})
        return tables

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables, the figure and run.json into `folder`, but no checkpoint or fields.

        A folder that holds results is refused, unless `overwrite` is true.
        """
        target = Path(folder)
        if not self.on_root:
            return
        with ownership.claimed(target, self.run | {"tables": list(self.tables)}, overwrite):
            if self._is_at_home(target):
                write_result(self, target)
                return
            ownership.discard_staged(target)
            write_result(self, target / ownership.STAGING)
            ownership.replace_by_staged(target)

    def _is_at_home(self, folder: Path) -> bool:
        """Whether the checkpoints and fields in `folder` are this result's own."""
        job = records.current_job(folder)
        is_own = bool(self.folder and self.folder.exists() and folder.samefile(self.folder))
        return is_own and job is not None and records.difference(self.run, job) is None

    def _rows(self, table: str, **names: str | None) -> Table:
        """Return the rows with the given names. A name may be None where there is only one."""
        rows = self.tables[table]
        for column, name in names.items():
            choices = distinct(rows[column])
            if name is None and len(choices) == 1:
                name = choices[0]
            elif name not in choices:
                what = "name one" if name is None else f"there is no {name!r}"
                raise InputError(column, f"{what}; {suggestion(name or '', choices)}")
            rows = select(rows, **{column: name})
        return rows


def _one_of(key: str, name: str, choices: list[str]) -> str:
    if name not in choices:
        raise InputError(key, f"there is no {name!r}; {suggestion(str(name), choices)}")
    return name


def plot_together(results: Mapping[str, Result], path: PathLike | None = None) -> Figure | None:
    """Draw the figures of several results as one, each under its title.

    Args:
        results: The results by title.
        path: The file to write, whose suffix names the format. By default the figure is shown.

    Returns:
        The Matplotlib figure on rank 0, and None on the others.
    """
    if not all(result.on_root for result in results.values()):
        return None
    from sace.output import figures

    painters = {title: result._draw for title, result in results.items()}
    return figures.draw(painters, None if path is None else Path(path))


def write_result(result: Result, folder: Path) -> None:
    with store.saving(folder, result.run, result.tables):
        try:
            result.plot(folder / "figure.png")
        except SaceError:
            raise
        except Exception as error:  # the numbers matter more
            say(f"note: the figure could not be drawn ({error!r}); the tables are complete")


def load_result(folder: PathLike) -> Any:
    """Load the result that a study stored, with this release of sace or an earlier one.

    Args:
        folder: The study's `output` folder, or the folder to which its result was saved.

    Returns:
        The result that the study returned: a `Simulation`, `Ergodicity`, `Convergence`,
            `Wasserstein`, `Estimate`, `Passage`, `Rare`, `Saddle` or `Sweep`.

    Raises:
        InputError: If the run is unfinished, or a table is damaged.

    Example:
        >>> problem = sace.Problem(sace.UnitInterval(8), sace.Equation(0, 1), sace.WhiteNoise())
        >>> result = sace.simulate(problem, 0, step=0.01, end=0.1, samples=10, output="heat")
        >>> str(sace.load_result("heat")) == str(result)
        True
    """
    run, tables = store.load(Path(folder))
    kind = _KINDS[family(run)]
    return kind(tables, run, Path(folder), MPI.COMM_WORLD.rank == 0)
