"""A problem file, and the studies that it can be put through."""

import contextlib
import copy
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from sace.jobs.options import Options
from sace.jobs.result import Result
from sace.model import inputs
from sace.model.inputs import Number
from sace.model.observables import Observables, default_observables
from sace.problem_files import objects, schema
from sace.problem_files.initial import read_initial
from sace.problem_files.levels import read_levels
from sace.problem_files.sweeps import flattened
from sace.problem_files.toml_text import read_toml
from sace.runtime.errors import InputError, suggestion
from sace.scheme.own import Scheme, name_of
from sace.studies.check.report import Check
from sace.studies.check.study import check
from sace.studies.common.cases import read_cases
from sace.studies.common.clock import Clock
from sace.studies.convergence.result import Convergence
from sace.studies.convergence.study import converge_in_space, converge_in_time
from sace.studies.ergodicity.result import Ergodicity
from sace.studies.ergodicity.study import ergodicity
from sace.studies.estimate.result import Estimate
from sace.studies.estimate.study import estimate
from sace.studies.invariant.result import Wasserstein
from sace.studies.invariant.study import invariant_measure_error
from sace.studies.passage.result import Passage
from sace.studies.passage.study import passage
from sace.studies.rare.result import Rare
from sace.studies.rare.study import rare
from sace.studies.saddle.result import Saddle
from sace.studies.saddle.study import saddle
from sace.studies.simulation.result import Simulation
from sace.studies.simulation.setup import read_error_check
from sace.studies.simulation.structure.request import Structure
from sace.studies.simulation.study import simulate
from sace.studies.sweep.grid import read_grid
from sace.studies.sweep.result import Sweep
from sace.studies.sweep.study import run_sweep


def load_problem(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> "ProblemFile":
    """Read and check a problem file, such as the one that `sace init` writes.

    Args:
        path: The path of the TOML file.
        overrides: Values to use in place of those in the file, such as {"time.end": 10}. By default
            there are none.

    Returns:
        A `ProblemFile`, whose methods run the studies.

    Raises:
        InputError: If the file is not valid. The message names the file, the key and the remedy.

    Example:
        >>> file = sace.load_problem("problem.toml", {"monte_carlo.samples": 4, "output.paths": 0})
        >>> list(file.initial), len(file.simulate().final("l2", "rest"))
        (['bump', 'rest'], 4)
    """
    return ProblemFile(Path(path), overrides or {})


class ProblemFile:
    """A problem file that `load_problem` has read from a path, with `overrides`, and checked.

    Each method runs the study of one command. Its `options` are the arguments that
    `help(sace.simulate)` lists under Running, and all other arguments of the study come from the
    file.

    Attributes:
        path: The path of the file.
        problem: The `Problem` that the file defines.
        initial: The file's initial conditions, by name.
        observables: The file's observables, by name.
        tables: All tables of the file, with the overrides applied. The formulas in them can use the
            file's parameters.
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path = path
        with self._named_in_errors():
            self._content = read_toml(path)
        self._resolve(overrides)

    def _with(self, overrides: Mapping[str, Any]) -> "ProblemFile":
        """Return a copy with more overrides. The file may have been edited, so it is not reread."""
        other = copy.copy(self)
        other._resolve({**self._overrides, **overrides})
        return other

    def _with_schemes(self, schemes: list[Scheme], compares: bool) -> "ProblemFile":
        """Return the file with the `schemes` of the command line.

        In a study that `compares`, they join those that the file lists, or take the place of those
        of their names.
        """
        table, by_name = self.tables["convergence"], {name_of(it): it for it in schemes}
        if len(by_name) < len(schemes):
            raise InputError("--scheme", "two schemes have the same name; give each its own")
        if len(schemes) > 1 and not compares:
            raise InputError("--scheme", "only sace converge compares schemes; give one here")
        reference = by_name.pop(str(table.get("reference_scheme")), None) if compares else None
        overrides: dict[str, Any] = {"convergence.reference_scheme": reference} if reference else {}
        if compares and ("schemes" in table or len(schemes) > 1):
            with self._named_in_errors():
                names = inputs.listed("convergence.schemes", table.get("schemes", []))
            known = {name_of(it): it for it in schemes}
            joined = dict.fromkeys([*map(str, names), *by_name])
            overrides["convergence.schemes"] = [known.get(name, name) for name in joined]
        elif by_name:
            overrides["scheme.method"] = schemes[0]
        return self._with(overrides)

    def _resolve(self, overrides: Mapping[str, Any]) -> None:
        path, self._overrides = self.path, dict(overrides)
        with self._named_in_errors():
            written = schema.read_tables(self._content, overrides)
            self._swept = written["sweep"]
            tables, domain = objects.with_parameters(written, path.parent)
            self.tables, self.problem = tables, objects.read_problem(tables, domain)
            self.initial = {
                name: read_initial(name, value, self.problem, path.parent)
                for name, value in tables["initial"].items()
            }
            self.observables = tables["observables"] or default_observables(self.problem.equation)
            if tables["time"] or not tables["saddle"]:
                Clock.read(**self._time)
            # Only to refuse bad formulas now, rather than in a study.
            read_cases(self.problem, self.initial)
            Observables(self.observables, self.problem.domain.dim, self.problem.equation)
            read_error_check(tables["scheme"].get("error_check", "auto"))

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.file = str(self.path)
            raise

    @property
    def _time(self) -> dict[str, Any]:
        return {key: schema.required(self.tables, f"time.{key}") for key in ("step", "end")}

    def _given(self, table: str, *keys: str) -> dict[str, Any]:
        return schema.given(self.tables[table], keys)

    def _simulation(self) -> dict[str, Any]:
        arguments = (
            self._time | self.tables["time"] | self.tables["monte_carlo"] | self.tables["output"]
        )
        if self.tables["structure"]:
            arguments["structure"] = Structure(**self.tables["structure"])
        return arguments | self._given("scheme", "error_check") | {"observables": self.observables}

    def _refuse_arrays(self) -> None:
        """Refuse to save arrays in a study that has many levels, or paths of unequal length."""
        for key, off in (("arrays", ("false",)), ("keep_states", ("false", "auto"))):
            if str(self.tables["output"].get(key, False)).strip().lower() not in off:
                reason = (
                    "works only in sace run and sace ergodicity; set it to false for this study"
                )
                raise InputError(f"output.{key}", reason)

    def _thresholds(self) -> dict[str, Any]:
        self._refuse_arrays()
        output, name = self.tables["output"], self.tables["passage"].get("observable")
        return {
            "observable": _one("passage.observable", name, self.observables, "name one of them"),
            "frame_every": output.get("frame_every", output.get("every")),
            **self._given("passage", "above", "below"),
            **self._given("output", "paths"),
            **self._given("scheme", "error_check"),
            **self.tables["monte_carlo"],
            **self._time,
        }

    def _ladder(self, refine: str | None) -> dict[str, Any]:
        self._refuse_arrays()
        arguments = read_levels(
            self.tables, refine, self.problem.domain, Clock.read(**self._time).step
        )
        arguments |= self.tables["monte_carlo"]
        return arguments | self._given("time", "end") | self._given("output", "every")

    def check(self, ranks: int | None = None) -> Check:
        """Call `sace.check` on this file.

        The cost is estimated for `ranks` MPI ranks, by default as many as are running now.
        """
        with self._named_in_errors():
            samples = self.tables["monte_carlo"].get("samples")
            return check(self.problem, self.initial, **self._time, samples=samples, ranks=ranks)

    def simulate(self, **options: Unpack[Options]) -> Simulation:
        """Call `sace.simulate` on this file, with the given `options`."""
        with self._named_in_errors():
            return simulate(self.problem, self.initial, **self._simulation(), **options)

    def ergodicity(self, **options: Unpack[Options]) -> Ergodicity:
        """Call `sace.ergodicity` on this file, with the given `options`."""
        with self._named_in_errors():
            return ergodicity(self.problem, self.initial, **self._simulation(), **options)

    def converge(self, refine: str | None = None, **options: Unpack[Options]) -> Convergence:
        """Call `sace.converge_in_time` or `sace.converge_in_space`, with the given `options`.

        `refine` is "time" or "space". By default it is the one for which the file's [convergence]
        table has levels.
        """
        with self._named_in_errors():
            keys = ("windows", "moments", "order", *schema.COMPARISON)
            arguments = self._ladder(refine) | self._given("convergence", *keys)
            arguments["observables"] = self.observables
            if "steps" in arguments:
                return converge_in_time(self.problem, self.initial, **arguments, **options)
            return converge_in_space(self.problem, self.initial, **arguments, **options)

    def invariant_measure_error(
        self, refine: str | None = None, **options: Unpack[Options]
    ) -> Wasserstein:
        """Call `sace.invariant_measure_error`, with `refine` and `options` as for `converge`."""
        with self._named_in_errors():
            for key in self._given("convergence", *schema.COMPARISON):
                reason = "does not apply to the error of the invariant measure; remove it"
                raise InputError(f"convergence.{key}", reason)
            arguments = self._ladder(refine) | self._given("convergence", "projections")
            arguments |= self._given("time", "burn_in")
            return invariant_measure_error(self.problem, self.initial, **arguments, **options)

    def passage(self, **options: Unpack[Options]) -> Passage:
        """Call `sace.passage` with the thresholds in [passage], and the given `options`."""
        with self._named_in_errors():
            return passage(self.problem, self.initial, **self._thresholds(), **options)

    def rare(self, *, rate: bool = False, **options: Unpack[Options]) -> Rare:
        """Call `sace.rare` on this file, with the given `options`.

        If `rate` is true, the transition rate is estimated too, whatever the [rare] table says.
        """
        with self._named_in_errors():
            arguments = self._thresholds() | self.tables["rare"] | self._given("time", "burn_in")
            if rate:
                arguments["rate"] = True
            return rare(self.problem, self.initial, **arguments, **options)

    def saddle(self, **options: Unpack[Options]) -> Saddle:
        """Call `sace.saddle` between the states that [saddle] names, with the given `options`."""
        with self._named_in_errors():
            self._refuse_arrays()
            states: dict[str, Any] = {}
            for role in ("from", "to", *self._given("saddle", "via")):
                key = f"saddle.{role}"
                state = _one(key, schema.required(self.tables, key), self.initial, "")
                if state.keys() <= states.keys():
                    raise InputError(key, "names a state a second time; give each role its own")
                states |= state
            arguments = self._given("saddle", "energy") | self._given("monte_carlo", "seed")
            arguments |= self._given("scheme", "error_check")
            return saddle(self.problem, states, **arguments, **options)

    def estimate(
        self,
        *,
        rmse: Number | None = None,
        relative_rmse: Number | None = None,
        observable: str | None = None,
        initial: str | None = None,
        invariant: bool = False,
        **options: Unpack[Options],
    ) -> Estimate:
        """Call `sace.estimate` with the given `options`, and with defaults from [estimate].

        Args:
            rmse: The root mean square error to reach.
            relative_rmse: The root mean square error to reach, as a fraction of the value.
            observable: The name of the observable, if the file has several.
            initial: The name of the initial condition, if the file has several.
            invariant: Whether to take the expectation under the invariant measure. It is then found
                from time averages, which start at the file's burn-in time or else half-way.
        """
        table = self.tables["estimate"]
        initial, observable = initial or table.get("initial"), observable or table.get("observable")
        with self._named_in_errors():
            self._refuse_arrays()
            arguments = self._time | self._given("monte_carlo", "seed")
            arguments |= self._given("estimate", "max_levels")
            if rmse is None and relative_rmse is None:
                rmse, relative_rmse = table.get("rmse"), table.get("relative_rmse")
            if invariant or inputs.boolean("estimate.invariant", table.get("invariant", False)):
                end = inputs.number("time.end", arguments["end"])
                arguments["burn_in"] = self.tables["time"].get("burn_in", end / 2)
            arguments |= {"rmse": rmse, "relative_rmse": relative_rmse}
            case = _one("estimate.initial", initial, self.initial, "choose one with --initial")
            remedy = "choose one with --observable"
            formula = _one("estimate.observable", observable, self.observables, remedy)
            return estimate(self.problem, case, formula, **arguments, **options)

    def sweep(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        study: str | None = None,
        **options: Unpack[Options],
    ) -> Sweep:
        """Call `sace.sweep` with the given `options`, and with defaults from [sweep].

        Args:
            values: Lists or ranges of values for keys of the file, such as {"equation.epsilon":
                [0.1, 0.2]}.
            study: The study to run at each point: "run" (default), "ergodicity", "passage", "rare",
                "estimate" or "saddle".
        """
        with self._named_in_errors():
            table = flattened(self._swept)
            name = table.pop("study", "run")
            method = _SWEPT_STUDIES[inputs.choice("sweep.study", study or name, _SWEPT_STUDIES)]
            grid = read_grid(table if values is None else values)
            for key in grid:
                if str(key).lower() in map(str.lower, self._overrides):
                    raise InputError(key, "is both set and swept; leave out one of the two")

            def run(point: dict[str, Any], own: dict[str, Any]) -> Result:
                return method(self._with(point), **own)

            return run_sweep(run, grid, options)


_SWEPT_STUDIES: dict[str, Callable[..., Result]] = {
    "run": ProblemFile.simulate,
    "ergodicity": ProblemFile.ergodicity,
    "passage": ProblemFile.passage,
    "rare": ProblemFile.rare,
    "estimate": ProblemFile.estimate,
    "saddle": ProblemFile.saddle,
}


def _one(key: str, name: object, choices: dict[str, Any], remedy: str) -> Any:
    """Return the entry `name` of `choices` as a dictionary. A lone entry need not be named."""
    if name is None:
        if len(choices) == 1:
            return choices
        raise InputError(key, f"{remedy}; {suggestion('', choices)}")
    if str(name) not in choices:
        raise InputError(key, f"there is no {name!r}; {suggestion(str(name), choices)}")
    return {str(name): choices[str(name)]}
