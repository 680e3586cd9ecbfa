"""Eigenpairs of the diffusion operator with its boundary conditions, alike under every partition.

They come from SLEPc, or from LAPACK on tiny meshes. Probe functions of the position fix their
signs, and the bases of multiple eigenvalues.
"""

import contextlib

import dolfinx
import numpy as np
import scipy.linalg

from sace.fem.linear_system import LinearSystem
from sace.fem.solvers import configure
from sace.fem.space import Space
from sace.runtime.errors import SolverError

# Every rank must import SLEPc, even if only some use it: the import adds a collective call at exit.
with contextlib.suppress(ImportError):
    import slepc4py.SLEPc  # noqa: F401

_CLUSTER = 1e-4
"""Eigenvalues this close, relatively, count as one: rounding mixes their eigenvectors."""

_DENSE = 400  # nodes up to which LAPACK finds all pairs, which Krylov methods cannot


def eigenpairs(space: Space, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest `count` eigenvalues, and L2-orthonormal eigenfunctions as columns."""
    available = space.unknowns.count
    wanted = min(count + 8 + count // 8, available)  # spares, so that no cluster is cut
    dense = space.domain.num_nodes <= _DENSE or 3 * wanted > available
    diffusivity = space.largest(space.diffusivity.at(space.points))
    scale = space.domain.box_eigenvalue * diffusivity  # the size of the low eigenvalues
    values, vectors = space.exact_eigenpairs(wanted) or (
        _by_lapack(space, wanted) if dense else _by_slepc(space, wanted, scale)
    )
    if not space.boundary.is_fixed:  # the constant's eigenvalue is 0 but for rounding
        values[values < 1e-10 * values.max(initial=scale)] = 0
    _canonicalise(space, values, vectors, diffusivity)
    return values[:count], np.ascontiguousarray(vectors[:, :count])


def _by_lapack(space: Space, count: int) -> tuple[np.ndarray, np.ndarray]:
    all_ids = np.unique(np.concatenate(space.comm.allgather(space.ids[space.unknowns.rows])))
    expansion = space.unknowns.expansion(all_ids)
    local = [(expansion.T @ a @ expansion).toarray() for a in (space.stiffness, space.mass)]
    stiffness, mass = space.comm.allreduce(np.array(local))
    values, found = space.comm.bcast(scipy.linalg.eigh(stiffness, mass))
    return values[:count], expansion @ found[:, :count]


def _by_slepc(space: Space, count: int, scale: float) -> tuple[np.ndarray, np.ndarray]:
    from slepc4py import SLEPc

    # Scaled to eigenvalues near 1 on a domain of any size. Fixed rows get infinite ones.
    system = LinearSystem(space)
    stiffness = system.matrix(space.stiffness_form)
    mass = system.matrix(dolfinx.fem.Constant(space.mesh, scale) * space.mass_form, 0.0)
    eps, vector = SLEPc.EPS().create(space.comm), system.vector()
    try:
        eps.setOptionsPrefix("eigen_")
        eps.setOperators(stiffness, mass)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setDimensions(count)
        eps.setTolerances(1e-13, 1000)
        eps.setTarget(0.0 if space.boundary.is_fixed else -0.1)  # where 0 may be an eigenvalue
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.getST().setType(SLEPc.ST.Type.SINVERT)
        configure(eps.getST().getKSP(), space)
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() < count:
            raise SolverError(f"SLEPc found only {eps.getConverged()} of {count} eigenfunctions")
        values, vectors = np.empty(count), np.zeros((space.size, count))
        for i in range(count):
            values[i] = eps.getEigenpair(i, vector).real * scale
            system.take_values(vector, vectors[:, i])
    finally:
        eps.destroy()
    return values, space.update_ghosts(vectors * np.sqrt(scale))


def _canonicalise(
    space: Space, values: np.ndarray, vectors: np.ndarray, diffusivity: float
) -> None:
    """Fix each sign, and each basis of a multiple eigenvalue, by smooth lopsided probe functions.

    Probes depend on position alone, so other partitions get the same modes, and finer meshes
    nearly the same.
    """
    x = (space.points - space.domain.origin) / space.domain.size
    breaks = np.flatnonzero(np.diff(values) > _CLUSTER * values[1:]) + 1
    for cluster in np.split(np.arange(len(values)), breaks):
        # Bumps as narrow as the cluster's modes, at points that no symmetry relates.
        numbers = np.arange(1, 4 * len(cluster) + 5)[:, None]
        centres = 0.1 + 0.8 * (numbers * np.sqrt([2, 3, 5])[: space.dim] % 1)
        squared_frequency = values[cluster[0]] / diffusivity or space.domain.box_eigenvalue
        sharpness = squared_frequency * space.domain.size**2 / 4
        bumps = np.column_stack([1 / (1 + (x - c) ** 2 @ sharpness) ** 2 for c in centres])
        mixture = np.cos(numbers**2 * np.arange(1, len(cluster) + 1))  # as good as random
        probes = bumps @ mixture
        overlap = space.comm.allreduce(vectors[:, cluster].T @ (space.mass @ probes))
        q, r = np.linalg.qr(overlap)
        vectors[:, cluster] = vectors[:, cluster] @ (q * np.where(np.diag(r) < 0, -1, 1))
