"""A problem file, and the studies that it can be put through."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from sace.cli import schema
from sace.cli.toml_text import read_toml
from sace.model import inputs
from sace.model.domain import Box
from sace.model.initial import read_states
from sace.model.inputs import Number
from sace.model.observables import DEFAULT, Observables
from sace.runtime.errors import InputError, suggestion
from sace.studies import convergence, invariant, multilevel, simulation
from sace.studies.check import Check, check
from sace.studies.job import Options
from sace.studies.result import Convergence, Ergodicity, Estimate, Simulation, Wasserstein
from sace.studies.setting import Clock


def load_problem(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> "ProblemFile":
    """Read and check a problem file. `overrides` replace its keys: ``{"time.end": 10}``."""
    return ProblemFile(Path(path), overrides or {})


class ProblemFile:
    """The file's `problem`, `initial` states and `observables`, and all its `tables`.

    Each method is one of the commands, and takes the options that all studies take.
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path = path
        with self._named_in_errors():
            self.tables = tables = schema.read_tables(read_toml(path), overrides)
            self.problem = schema.read_problem(tables, path.parent)
            self.initial = {n: schema.read_initial(n, v) for n, v in tables["initial"].items()}
            self.observables = tables["observables"] or dict(DEFAULT)
            self._time = {key: schema.required(tables, f"time.{key}") for key in ("step", "end")}
            self._clock = Clock.read(**self._time)
            read_states(self.initial, self.problem.domain.dim)
            Observables(self.observables, self.problem.domain.dim)

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.file = str(self.path)
            raise

    def _given(self, table: str, *keys: str) -> dict[str, Any]:
        return {key: self.tables[table][key] for key in keys if key in self.tables[table]}

    def _sampling(self) -> dict[str, Any]:
        schema.required(self.tables, "monte_carlo.samples")
        return self.tables["monte_carlo"]

    def _simulation(self) -> dict[str, Any]:
        arguments = self.tables["time"] | self._sampling() | self.tables["output"]
        return arguments | {"observables": self.observables}

    def check(self, ranks: int | None = None) -> Check:
        with self._named_in_errors():
            samples = self._sampling()["samples"]
            return check(self.problem, self.initial, **self._time, samples=samples, ranks=ranks)

    def simulate(self, **options: Unpack[Options]) -> Simulation:
        with self._named_in_errors():
            return simulation.simulate(self.problem, self.initial, **self._simulation(), **options)

    def ergodicity(self, **options: Unpack[Options]) -> Ergodicity:
        with self._named_in_errors():
            return simulation.ergodicity(
                self.problem, self.initial, **self._simulation(), **options
            )

    def converge(self, refine: str | None = None, **options: Unpack[Options]) -> Convergence:
        """`refine` is "time" or "space"; by default, what [convergence] names levels for."""
        with self._named_in_errors():
            arguments = self._levels(refine) | self._given(
                "convergence", "windows", "moments", "order"
            )
            study: Any = (
                convergence.converge_in_time
                if "steps" in arguments
                else convergence.converge_in_space
            )
            return study(
                self.problem, self.initial, observables=self.observables, **arguments, **options
            )

    def invariant_measure_error(
        self, refine: str | None = None, **options: Unpack[Options]
    ) -> Wasserstein:
        with self._named_in_errors():
            arguments = self._levels(refine) | self._given("convergence", "projections")
            arguments |= self._given("time", "burn_in")
            return invariant.invariant_measure_error(
                self.problem, self.initial, **arguments, **options
            )

    def _levels(self, refine: str | None) -> dict[str, Any]:
        in_time, in_space = (
            self._given("convergence", *k) for k in (schema.TIME_LEVELS, schema.SPACE_LEVELS)
        )
        if refine is None and in_time and in_space:
            raise InputError(
                "convergence", "has levels in time and in space; add --time or --space"
            )
        shared = self._sampling() | self._given("time", "end") | self._given("output", "every")
        if (
            inputs.choice("refine", refine or ("space" if in_space else "time"), ("time", "space"))
            == "time"
        ):
            key = "convergence.steps"
            steps = in_time.get("steps", [self._clock.step / n for n in (1, 2, 4, 8)])
            finest = min(
                (inputs.positive(key, step) for step in inputs.listed(key, steps)), default=1
            )
            return shared | {"steps": steps, "reference_step": finest / 8} | in_time
        if not in_space.keys() & {"cells", "refinements"}:
            in_space = self._default_meshes(in_space) | in_space
        return shared | self._given("time", "step") | in_space

    def _default_meshes(self, given: dict[str, Any]) -> dict[str, Any]:
        """On a box, its mesh and two coarser ones, against one that is four times finer."""
        box = self.problem.domain
        if (
            isinstance(box, Box)
            and len(set(box.cells)) == 1
            and "reference_refinements" not in given
        ):
            key = "convergence.reference_cells"
            side = inputs.integer(key, given.get("reference_cells", 4 * box.cells[0]), 2)
            cells = [side // n for n in (16, 8, 4) if side % n == 0 and side >= 2 * n]
            if len(cells) > 1:
                return {"cells": cells, "reference_cells": side}
        return {"refinements": [0, 1]}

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
        """What is not given here comes from [estimate]."""
        table = self.tables["estimate"]
        with self._named_in_errors():
            arguments = (
                self._time
                | self._given("monte_carlo", "seed")
                | self._given("estimate", "max_levels")
            )
            if rmse is None and relative_rmse is None:
                rmse, relative_rmse = table.get("rmse"), table.get("relative_rmse")
            if invariant or inputs.boolean("estimate.invariant", table.get("invariant", False)):
                arguments["burn_in"] = self.tables["time"].get("burn_in", self._clock.end / 2)
            return multilevel.estimate(
                self.problem,
                _one("initial", initial or table.get("initial"), self.initial),  # type: ignore[arg-type]
                _one("observable", observable or table.get("observable"), self.observables),
                rmse=rmse,
                relative_rmse=relative_rmse,
                **arguments,
                **options,
            )


def _one[T](key: str, name: object, choices: dict[str, T]) -> dict[str, T]:
    if name is None and len(choices) == 1:
        return choices
    if str(name) not in choices or name is None:
        what = f"choose one with --{key}" if name is None else f"there is no {name!r}"
        raise InputError(f"estimate.{key}", f"{what}; {suggestion(str(name or ''), choices)}")
    return {str(name): choices[str(name)]}
