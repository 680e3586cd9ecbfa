"""Coefficients that belong to a mesh: by group of cells, as an array, or as a tensor."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sace.model import inputs
from sace.model.data import OnCells, linear_element
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, Expr, apply, constant
from sace.model.mesh import Mesh
from sace.model.meshes.defects import show_point
from sace.model.meshes.parts import Part, called
from sace.runtime.errors import InputError

type Read = Callable[[str, Any], Expr]
"""A function of a key and what is written under it, which returns the formula."""


def coefficient(values: Any, domain: Domain) -> Expr:
    """Turn data on a mesh into a formula, which can stand wherever one in x, y, z can.

    The data keep their place on refined meshes. To combine them with other terms, give them a name
    in `Parameters`.

    Args:
        values: A dictionary with a number or a formula for each group of cells, by name or number,
            where "all" is the rest; an array with a value for each node or each cell of the mesh,
            or shaped like the nodes or the cells of a box; or a scalar DOLFINx Function.
        domain: The domain whose mesh the data belong to.

    Returns:
        A formula.

    Example:
        >>> source = sace.coefficient([0, 0, 5, 1], sace.UnitInterval(4))
        >>> float(source(x=0.6))
        5.0
    """
    if not isinstance(domain, Domain):
        raise InputError("domain", f"expected a sace domain, not {type(domain).__name__}")
    return read_coefficient("coefficient", values, domain)


def needs_mesh(given: object) -> bool:
    """Return whether `given` is a table by group or an array, which only a mesh gives a meaning."""
    return isinstance(given, Mapping) or (inputs.is_list(given) and not callable(given))


def read_coefficient(key: str, given: Any, domain: Domain, read: Read | None = None) -> Expr:
    def plain(key: str, value: Any) -> Expr:
        return inputs.formula(key, value, (*COORDINATES[: domain.dim], "t"))

    if isinstance(given, Mapping):
        return _by_group(key, given, domain, read or plain)
    return _of_array(key, given, domain) if needs_mesh(given) else (read or plain)(key, given)


def _by_group(key: str, given: Mapping[Any, Any], domain: Domain, read: Read) -> Expr:
    regions = domain.regions if isinstance(domain, Mesh) else {}
    home = domain.unrefined() if isinstance(domain, Mesh) else domain
    names = [str(name).strip() for name in given]
    entries = [read(f"{key}.{name}", value) for name, value in given.items()]
    formulas = list(dict.fromkeys(entries))
    choice = np.full(home.num_cells, -1)
    for name, formula in zip(names, entries, strict=True):
        if name.lower() != "all":
            cells, own = regions[_region(f"{key}.{name}", name, regions)], formulas.index(formula)
            if shared := np.count_nonzero((choice[cells] >= 0) & (choice[cells] != own)):
                reason = f"{shared} of its cells get another value from an earlier group"
                raise InputError(f"{key}.{name}", f"{reason}; give each cell one value")
            choice[cells] = own
    for name, formula in zip(names, entries, strict=True):
        if name.lower() == "all":
            choice[choice < 0] = formulas.index(formula)
    if len(bare := np.flatnonzero(choice < 0)):
        lacking = [str(part) for part, cells in regions.items() if np.any(choice[cells] < 0)]
        place = show_point(home.locator.corners[bare[0]].mean(axis=0))
        groups = f", in {', '.join(lacking[:10])}" if lacking else ""
        raise InputError(
            key,
            f"{len(bare)} cells have no value, the first near {place}{groups}; give their groups "
            "one, or the rest one with all = ...",
        )
    if np.all(choice == choice[0]):
        return formulas[choice[0]]
    # All numbers share one leaf, so that thousands of grains cost no more than two.
    total = OnCells(home.locator, np.array([it.value for it in formulas])[choice]).as_formula()
    for own, formula in enumerate(formulas):
        if not formula.is_number:
            is_own = OnCells(home.locator, (choice == own).astype(float)).as_formula()
            total = apply("if_less", 0.5, is_own, formula, total)
    return total


def _region(key: str, name: str, regions: Mapping[Part, np.ndarray]) -> Part:
    if found := called(key, name, list(regions)):
        return found
    known = ", ".join(["all", *map(str, regions)])
    raise InputError(key, f"the mesh has no such group of cells. Its groups are: {known}")


def _of_array(key: str, given: Any, domain: Domain) -> Expr:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(key, "expected a formula, or an array of numbers") from None
    if not np.isfinite(values).all():
        raise InputError(key, "the array holds values that are not finite")
    at_nodes: list[tuple[int, ...]] = [(domain.num_nodes,)]
    on_cells: list[tuple[int, ...]] = [(domain.num_cells,)]
    if isinstance(domain, Box):
        at_nodes.append(tuple(n + 1 for n in domain.cells))
        on_cells.append(domain.cells)
    if values.shape in at_nodes:
        corners = values.ravel(order="F")[domain.arrays()[1]]
        return OnCells(domain.locator, corners, linear_element(domain.cell_dim)).as_formula()
    if values.shape in on_cells:  # a brick's simplices follow each other
        by_cell = values.ravel(order="F").repeat(domain.num_cells // values.size)
        return OnCells(domain.locator, by_cell).as_formula()
    nodes, cells = (" or ".join(map(str, dict.fromkeys(it))) for it in (at_nodes, on_cells))
    raise InputError(
        key,
        f"the array has the shape {values.shape}, but the mesh needs {nodes} for its nodes, or "
        f"{cells} for its cells",
    )


def is_tensor(given: Any) -> bool:
    """Return whether `given` is a list of at most three short rows."""
    if isinstance(given, Mapping) or not needs_mesh(given) or not 0 < len(given) <= 3:
        return False
    return all(inputs.is_list(row) and not callable(row) and len(row) <= 3 for row in given)


def read_tensor(key: str, given: Any, dim: int) -> Expr:
    if [len(row) for row in given] != [dim] * dim:
        raise InputError(key, f"on this domain a tensor has {dim} rows of {dim} entries")
    entries = [inputs.formula(key, entry, COORDINATES[:dim]) for row in given for entry in row]
    if entries == [entries[0] if i == j else constant(0) for i, j in np.ndindex(dim, dim)]:
        return entries[0]
    doubts = tuple(doubt for entry in entries for doubt in entry.doubts)
    return Expr("tensor", tuple(entries), doubts=doubts)
