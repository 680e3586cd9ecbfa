"""The levels of a convergence study, from a file's [convergence] table and from defaults."""

from typing import Any

from sace.model import inputs
from sace.model.domain import Box, Domain
from sace.problem_files import schema
from sace.runtime.errors import InputError


def read_levels(
    tables: schema.Tables, refine: str | None, domain: Domain, step: float
) -> dict[str, Any]:
    """Return the arguments for a study in "time" or "space", by default the one that has levels."""
    in_time = schema.given(tables["convergence"], schema.TIME_LEVELS)
    in_space = schema.given(tables["convergence"], schema.SPACE_LEVELS)
    if refine is None and in_time and in_space:
        raise InputError(
            "convergence", "has levels both in time and in space; choose with --time or --space"
        )

    def without_reference(defaults: dict[str, Any]) -> dict[str, Any]:
        if "exact" not in tables["convergence"]:
            return defaults
        return {key: value for key, value in defaults.items() if not key.startswith("reference")}

    default = "space" if in_space else "time"
    if inputs.choice("refine", refine or default, ("time", "space")) == "time":
        return without_reference(_default_steps(in_time, step)) | in_time
    if "cells" not in in_space and "refinements" not in in_space:
        in_space = without_reference(_default_meshes(in_space, domain)) | in_space
    return in_space | {"step": tables["time"]["step"]}


def _default_steps(given: dict[str, Any], step: float) -> dict[str, Any]:
    """Return the time step and three halvings, with an eighth of the finest as the reference."""
    key = "convergence.steps"
    steps = given.get("steps", [step / n for n in (1, 2, 4, 8)])
    finest = min((inputs.positive(key, tau) for tau in inputs.listed(key, steps)), default=1)
    return {"steps": steps, "reference_step": finest / 8}


def _default_meshes(given: dict[str, Any], domain: Domain) -> dict[str, Any]:
    """Return the default meshes: a box's own and two coarser, against one four times finer."""
    takes_cells = "reference_refinements" not in given
    if takes_cells and isinstance(domain, Box) and len(set(domain.cells)) == 1:
        key = "convergence.reference_cells"
        side = inputs.integer(key, given.get("reference_cells", 4 * domain.cells[0]), 2)
        cells = [side // n for n in (16, 8, 4) if side % n == 0 and side >= 2 * n]
        if len(cells) > 1:
            return {"cells": cells, "reference_cells": side}
    return {"refinements": [0, 1]}
