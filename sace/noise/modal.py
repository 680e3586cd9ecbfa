"""Noise from a table of modes: the domain's eigenfunctions, or the user's own."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from sace.fem import quadrature
from sace.fem.eigen import eigenpairs
from sace.fem.space import Space
from sace.fem.transfer import Transfer
from sace.model import inputs
from sace.model.domain import Domain
from sace.model.equation import Equation
from sace.model.expression import COORDINATES, Expr
from sace.model.inputs import Formula, Number
from sace.noise.eigenvalues import checked_eigenvalues, dropped_share, share
from sace.noise.increment import Increment, Modes, Noise, modes_of, spread_of, tabulated
from sace.runtime.errors import InputError


class EigenNoise(Noise):
    """Noise W = Σ √q e β, whose modes e are the eigenfunctions of the Laplacian on the domain.

    Here the β are independent Brownian motions, and q is the eigenvalue of the covariance for the
    mode e.

    The eigenfunctions satisfy the problem's boundary conditions, with all Dirichlet values and
    fluxes set to 0. If there is neither a Dirichlet nor a Robin condition, the first eigenfunction
    is constant, and its lambda is 0.

    Args:
        modes: The number of eigenfunctions, counted from the lowest eigenvalue.
        eigenvalues: The eigenvalues q, as a formula in the index k, which starts at 1, and in the
            Laplacian's eigenvalue lambda.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

    Example:
        >>> noise = sace.EigenNoise(modes=24, eigenvalues="20 * lambda^-2")
    """

    kind = "eigen"

    def __init__(self, modes: int, eigenvalues: Formula, *, projection: str = "nodal") -> None:
        super().__init__(projection)
        self.modes = inputs.integer("noise.modes", modes, 1)
        self.eigenvalues = inputs.formula("noise.eigenvalues", eigenvalues, ("k", "lam"))

    def describe(self, domain: Domain) -> dict[str, object]:
        return super().describe(domain) | {
            "modes": self.modes,
            "eigenvalues": str(self.eigenvalues),
        }

    def footprint(self, domain: Domain) -> tuple[int, int]:
        return self.modes, 4 * self.modes * domain.num_nodes  # with SLEPc's work space

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Increment]:
        if multilevel:
            return [self._from_finest([space])[0] for space in spaces]
        available = spaces[-1].unknowns.count
        if self.modes > available:
            reason = (
                f"the mesh has only {available} eigenfunctions; use fewer modes, or refine the mesh"
            )
            raise InputError("noise.modes", reason)
        return self._from_finest(spaces)

    def _from_finest(self, spaces: list[Space]) -> list[Increment]:
        finest = spaces[-1]
        lam, modes = eigenpairs(finest.with_laplacian(), self.modes)
        q = checked_eigenvalues(self.eigenvalues, k=np.arange(1.0, len(lam) + 1), lam=lam)

        def continued(k: np.ndarray) -> np.ndarray:  # by Weyl's law
            beyond = (lam[-1] or finest.domain.box_eigenvalue) * (k / len(lam)) ** (
                2 / finest.cell_dim
            )
            last_known = np.minimum(k, len(lam)).astype(int)
            known = lam[last_known - 1]
            return self.eigenvalues(k=k, lam=np.where(k > len(lam), beyond, known))

        dropped = dropped_share(continued, q.shape)
        increments = []
        for space in spaces:
            if space is finest:  # the modes lie in the space, so both projections agree
                increment = tabulated(modes, q)
            elif self.projection == "l2":
                loads = Transfer(space, finest.points).loads(finest.mass @ modes)
                increment = tabulated(space.update_ghosts(loads, add=True), q, is_load=True)
            else:
                increment = tabulated(Transfer(finest, space.points).values(modes), q)
            short = np.sqrt(lam) * space.domain.h > np.pi
            unresolved = share(q[short].sum(), q.sum())
            seen = functools.partial(_modes_from, finest, modes, q, space, increment.is_load)
            increments.append(
                dataclasses.replace(increment, dropped=dropped, unresolved=unresolved, modes=seen)
            )
        spread = functools.partial(spread_of, finest, modes, q)
        increments[-1] = dataclasses.replace(increments[-1], spread=spread)
        return increments


def _modes_from(
    finest: Space, modes: np.ndarray, q: np.ndarray, space: Space, is_load: bool
) -> Modes:
    values = modes if space is finest else Transfer(finest, space.points).values(modes)
    return modes_of(space, values, q, is_load)


class ModalNoise(Noise):
    """Noise W = Σ √q e β, whose modes e are formulas that you give.

    Here the β are independent Brownian motions. The modes need not be orthogonal or normalised.

    Args:
        modes: The modes e, as formulas in x, y, z.
        eigenvalues: The weights q, as a list with one entry for each mode, or as a formula in the
            index k, which starts at 1.
        projection: How the noise increment is put on the mesh: "nodal" (default) takes its values
            at the nodes, and "l2" takes its L2 projection.

    Example:
        >>> noise = sace.ModalNoise(["x*(1 - x)", "sin(2*pi*x)"], eigenvalues=[1, 0.25])
    """

    kind = "modes"

    def __init__(
        self,
        modes: Sequence[Formula],
        eigenvalues: Sequence[Number] | Formula,
        *,
        projection: str = "nodal",
    ) -> None:
        super().__init__(projection)
        self._modes = inputs.listed("noise.modes", modes)
        if not self._modes:
            raise InputError("noise.modes", "give at least one mode")
        key, count = "noise.eigenvalues", len(self._modes)
        if inputs.is_list(eigenvalues):
            values = inputs.listed(key, eigenvalues, count)
            self._as_read: list[object] = [inputs.number(key, q, minimum=0) for q in values]
            self.eigenvalues = np.array(self._as_read)
        else:
            formula = inputs.formula(key, eigenvalues, ["k"])  # type: ignore[arg-type]
            self._as_read = [formula]
            self.eigenvalues = checked_eigenvalues(formula, k=np.arange(1.0, count + 1))

    def _formulas(self, dim: int) -> list[Expr]:
        return [inputs.formula("noise.modes", mode, COORDINATES[:dim]) for mode in self._modes]

    def check(self, domain: Domain, equation: Equation) -> None:
        self._modes_as_read = self._formulas(domain.dim)

    def describe(self, domain: Domain) -> dict[str, object]:
        modes = [str(mode) for mode in self._formulas(domain.dim)]
        return super().describe(domain) | {"modes": modes, "eigenvalues": self.eigenvalues.tolist()}

    def footprint(self, domain: Domain) -> tuple[int, int]:
        return len(self._modes), 3 * len(self._modes) * domain.num_nodes

    def fields(self, spaces: list[Space], multilevel: bool = False) -> list[Increment]:
        return [self._increment(space) for space in spaces]

    def _increment(self, space: Space) -> Increment:
        functions = [quadrature.at_points(mode) for mode in self._formulas(space.dim)]

        def table(points: np.ndarray) -> np.ndarray:
            return np.column_stack([function(points) for function in functions])

        q, degree = self.eigenvalues, quadrature.smooth_degree(space)
        values = table(space.points)
        loads = quadrature.load(space, table, degree, len(q))
        if np.isinf(space.largest(values) + space.largest(loads)):
            raise InputError("noise.modes", "a mode is not finite everywhere in the domain")
        # A sine wave with two nodes a period loses about half its square to interpolation, or all.
        squares = quadrature.load(space, lambda points: table(points) ** 2, degree, len(q))
        # These sum to ‖e − its interpolant‖².
        misses = squares + values * (space.times_mass(values) - 2 * loads)
        norms = space.comm.allreduce(squares.sum(axis=0))
        is_short = space.comm.allreduce(misses.sum(axis=0)) > 0.4 * norms
        unresolved = share((q * norms)[is_short].sum(), q @ norms)
        if self.projection == "l2":
            increment = tabulated(space.update_ghosts(loads, add=True), q, is_load=True)
        else:
            increment = tabulated(values, q)
        spread = functools.partial(spread_of, space, values, q)
        seen = functools.partial(modes_of, space, values, q, increment.is_load)
        return dataclasses.replace(
            increment, dropped=0.0, unresolved=unresolved, spread=spread, modes=seen
        )
