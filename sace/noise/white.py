"""Space-time white noise, through its exact integrals against the basis functions."""

import functools
import math

import numpy as np
from scipy import sparse

from sace.fem.p2 import mass_degree
from sace.fem.rules import rule
from sace.fem.space import Space
from sace.fem.transfer import Transfer
from sace.kernels.lanes import bind_multiply
from sace.kernels.noise.normals import Draw
from sace.model import inputs, simplices
from sace.model.degrees import is_affine, polynomial
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import GRADIENT, Expr, symbol
from sace.model.mesh import Sphere
from sace.noise.increment import Increment, Noise
from sace.runtime.action import Action
from sace.runtime.errors import InputError
from sace.runtime.parallel import unlimited


class WhiteNoise(Noise):
    """Space-time white noise, whose covariance operator Q is the identity.

    No series is truncated, and the increment is always L2-projected: the covariance of its load
    vector is proportional to the scheme's mass matrix, whether that is lumped or consistent. In 2D
    and 3D the solution is only a distribution, so there the drift must be linear, and the diffusion
    must not depend on u.

    Args:
        lattice: Whether to accept any equation, as lattice models do. The mesh is then part of the
            model, and runs warn that the results have no limit as it is refined. False by default.
    """

    kind = "white"

    def __init__(self, *, lattice: bool = False) -> None:
        super().__init__("l2")
        self.lattice = inputs.boolean("noise.lattice", lattice)

    def describe(self, domain: Domain) -> dict[str, object]:
        return {"kind": self.kind, "lattice": True} if self.lattice else {"kind": self.kind}

    def check(self, domain: Domain, equation: Equation) -> None:
        if not self.lattice and (reason := why_no_limit(domain.cell_dim, equation)):
            raise InputError(
                "noise.kind",
                f"{reason}, and results would not converge as the mesh is refined. Use correlated "
                'noise, such as kind = "matern"; or, if the mesh is part of the model, set '
                "lattice = true",
            )

    def footprint(self, domain: Domain) -> tuple[int, int]:
        normals = domain.num_cells * (domain.cell_dim + 1)
        return normals, 4 * normals * (domain.cell_dim + 1)

    def suits_grids(self, is_alone: bool) -> bool:
        return is_alone

    def memory(self, domain: Domain, lanes: int, ranks: int, on_one_grid: bool) -> float:
        if on_one_grid:  # the load vectors, and the vectors of their mass solve
            return 48.0 * domain.num_nodes
        return super().memory(domain, lanes, 1, on_one_grid) / ranks  # each draws for its cells

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Increment]:
        finest = spaces[-1]
        modes, root = _root_of_mass(finest)
        draw = Draw(modes, np.arange(len(modes)), np.ones(len(modes)))

        def increment(space: Space) -> Increment:
            transfer, matrix = None, root
            if space is not finest:
                points, own_root = _as_part_of(space, finest, root)
                transfer = Transfer(space, points)
                matrix = _coarsened(own_root, transfer, space)

            def bind(normals: np.ndarray, out: np.ndarray) -> list[Action]:
                near, hand_back = transfer.bind_return(out) if transfer else (out, [])
                gather = functools.partial(space.update_ghosts, out, add=True)
                return [bind_multiply(matrix, normals, near), *hand_back, gather]

            return Increment(draw, max(len(modes), 1), bind, is_load=True)

        return [increment(space) for space in spaces]


def on_cells(spaces: list[Space]) -> list[Increment]:
    """Return the means of white noise on the cells of each space, in its `cell_order`.

    Tested with the gradients of the basis, as conserved noise is, their covariance is exactly the
    stiffness matrix. Each cell of the finest mesh has a normal, and a coarser cell sums its parts.
    """
    finest = spaces[-1]
    numbers, volumes = finest.cell_numbers, finest.cell_volumes

    def increment(space: Space) -> Increment:
        modes, parts, parents = numbers, volumes, np.arange(len(numbers))
        if space is not finest:  # whose cells may lie on other ranks
            own = (numbers, volumes, finest.points[finest.cells].mean(axis=1))
            modes, parts, centres = map(
                np.concatenate, zip(*unlimited(space.comm).allgather(own), strict=True)
            )
            inside, parents, _ = space.locate(centres)
            modes, parts = modes[inside], parts[inside]
        scales = np.sqrt(parts / np.bincount(parents, parts)[parents] / space.cell_volumes[parents])
        draw = Draw(modes, np.argsort(space.cell_order)[parents], scales)
        return Increment(draw, max(len(space.cells), 1), _unchanged, in_place=True)

    return list(map(increment, spaces))


def _unchanged(normals: np.ndarray, out: np.ndarray) -> list[Action]:
    return [] if normals is out else [functools.partial(np.copyto, out, normals)]


def why_no_limit(dim: int, equation: Equation) -> str | None:
    """Say why `equation` has no meaning under white noise, or return None if it has one."""
    rough = set(GRADIENT) if dim == 1 else {"u", *GRADIENT}
    # An integral that is linear in u smooths it, and may then enter in any way.
    smooth = {
        term: symbol("smooth")
        for term in (equation.drift + equation.diffusion).functionals()
        if is_affine(term, rough)
    }
    drift, diffusion = equation.drift.replaced(smooth), equation.diffusion.replaced(smooth)
    is_linear = is_affine(drift, rough) or _is_at_most(drift, 1)
    is_additive = diffusion.symbols().isdisjoint(rough) or _is_at_most(diffusion, 0)
    if dim == 1 and not (is_linear and is_additive):
        return (
            "under white noise the solution has no gradient, so a drift that is nonlinear in the "
            "gradient, or a diffusion that depends on the gradient, has no meaning without "
            "renormalisation"
        )
    if dim > 1 and not (is_linear and is_additive and not equation.taming_exponent):
        return (
            f"under white noise in {dim}D the solution is a distribution, not a function, so a "
            "nonlinear drift or a diffusion that depends on u has no meaning without "
            "renormalisation"
        )
    return None


def _is_at_most(formula: Expr, degree: int) -> bool:
    """Return whether `formula` is a polynomial in u alone that cancels to `degree` or less."""
    coefficients = polynomial(formula)
    return coefficients is not None and len(coefficients) <= degree + 1


def root_on_a_cell(dim: int, is_lumped: bool) -> np.ndarray:
    """Return a root of the reference cell's mass matrix, which is a multiple of I + 11ᵀ or of I."""
    n = dim + 1
    if is_lumped:
        return np.eye(n) / math.sqrt(math.factorial(n))
    return (np.eye(n) + (math.sqrt(n + 1) - 1) / n) / math.sqrt(math.factorial(n + 1))


def _as_part_of(
    coarse: Space, fine: Space, root: sparse.csr_array
) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the `fine` nodes and the `root`, as if the fine cells were pieces of `coarse` ones.

    On a sphere they lie outside of those, and under a symmetry they have other weights. A
    multilevel sum needs the coarse noise to have exactly its own law all the same.
    """
    domain, points = coarse.domain, fine.points
    if domain.is_cartesian or fine.degree > 1:
        return points, root
    pieces = fine.domain.num_cells // domain.num_cells
    nodes, cells = domain.arrays()
    of_parents = domain.scales(nodes, cells)
    if isinstance(domain, Sphere):
        while len(cells) < fine.domain.num_cells:
            nodes, cells = simplices.refine(nodes, cells)
        points = nodes[fine.ids]
    parents = domain.locator(points[fine.cells].mean(axis=1)).cells
    factors = np.sqrt(of_parents[parents] / pieces / fine.element_scales(fine.cells))
    return points, sparse.csr_array(root * factors.repeat(fine.cell_dim + 1))


def _root_of_mass(space: Space) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the normals' numbers and G with G Gᵀ = M.

    For P1, each corner of each cell has a normal. For P2, each point of an exact rule has one.
    """
    corners = space.elements[:, : space.cell_dim + 1]
    by_id = np.argsort(space.ids[corners])  # an order that no partition changes
    if space.degree == 1:
        nodes, local = (
            np.take_along_axis(corners, by_id, 1),
            root_on_a_cell(space.cell_dim, space.is_lumped),
        )
    else:
        basis, weights = rule(space.dim, mass_degree(space.domain))
        places = basis[:, np.argsort(by_id)].swapaxes(0, 1)
        points = (places @ space.points[corners]).reshape(-1, space.dim)
        weights = weights * space.pointwise_weight.at(points).reshape(-1, len(weights))
        nodes = space.elements
        local = (space.shape_functions(places) * np.sqrt(weights)[..., None]).swapaxes(1, 2)
    n, numbers = local.shape[-1], space.cell_numbers
    # All three are shaped (cell, basis function, normal).
    values = np.sqrt(space.element_scales(nodes[:, : corners.shape[1]]))[:, None, None] * local
    rows = np.broadcast_to(nodes[:, :, None], values.shape)
    columns = np.broadcast_to(np.arange(len(nodes) * n).reshape(-1, 1, n), values.shape)
    entries = (values.ravel(), (rows.ravel(), columns.ravel()))
    modes = (numbers[:, None] * n + np.arange(n)).ravel()
    matrix = sparse.csr_array(entries, shape=(space.size, len(modes)))
    matrix.eliminate_zeros()
    return modes, matrix


def _coarsened(root: sparse.csr_array, transfer: Transfer, coarse: Space) -> sparse.csr_array:
    """Return a root of the coarse mass matrix, from the fine one's normals to the `transfer`."""
    values, dim = transfer.matrix, coarse.cell_dim
    if not coarse.is_lumped:
        # A coarse basis function is a sum of fine ones, and so is its integral.
        return sparse.csr_array(values.T @ root)
    # Lumped load entries are independent, so each normal may serve only one: the nearest node's.
    by_normal = sparse.csc_array(root)
    corners = by_normal.indices.reshape(-1, dim + 1)
    nearness = 10 * values[corners.ravel()]
    for others in corners.T:  # they settle ties, towards the side on which the cell lies
        nearness += values[others.repeat(dim + 1)]
    # Neither rounding nor the order of the rows may settle those that remain.
    nearness.data, by_id = nearness.data.round(6), np.argsort(transfer.ids)
    nearest = by_id[np.ravel(nearness[:, by_id].sorted_indices().argmax(axis=1))]
    gathered = transfer.returned(np.bincount(nearest, by_normal.data**2, values.shape[1]))
    sums = coarse.update_ghosts(np.column_stack([coarse.node_volumes, gathered]), add=True)
    volumes, gathered = transfer.fetched(sums)[nearest].T
    entries = (by_normal.data * np.sqrt(volumes / gathered), (nearest, np.arange(len(nearest))))
    return sparse.csr_array(entries, (values.shape[1], len(nearest)))
