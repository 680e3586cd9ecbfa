"""The linear systems of a space as PETSc holds them, on one rank or many.

They have a row for every dof. Fixed nodes and periodic images keep one that couples to nothing.

The library dolfinx_mpc has periodic constraints too. But it is compiled against one build of
DOLFINx, which our wheels do not offer, and here a constraint is just a copy from node to node.
"""

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.fem.jit import compile_form
from sace.fem.space import Space
from sace.model.meshes.cells import rows_of


class LinearSystem:
    """The link to PETSc, which moves fields between rows and vectors, and assembles matrices.

    On a periodic domain a matrix A becomes Pᵀ A P, where P copies each source to its images.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        owned = np.arange(space.owned)
        self._rows = owned[~space.unknowns.is_fixed[: space.owned]]
        self._dofs = space.dofs[self._rows]
        self._is_image = np.zeros(space.owned, dtype=bool)
        self._is_image[space.dofs[owned]] = space.unknowns.is_image[owned]
        self._work = self.vector()
        self._copies = self._keep(self._copying_matrix()) if space.boundary.is_periodic else None

    def _keep[P: PETSc.Object](self, thing: P) -> P:
        self._space.resources.callback(thing.destroy)
        return thing

    def _one_a_row(self, columns: np.ndarray, values: np.ndarray) -> PETSc.Mat:
        owned, comm = self._space.owned, self._space.comm
        rows = (np.arange(owned + 1, dtype=PETSc.IntType), columns.astype(PETSc.IntType), values)
        matrix = PETSc.Mat().createAIJ([(owned, None)] * 2, csr=rows, comm=comm)
        matrix.assemble()
        return matrix

    def _own_numbers(self) -> np.ndarray:
        return np.arange(*self._space.V.dofmap.index_map.local_range)

    def _copying_matrix(self) -> PETSc.Mat:
        space, numbers = self._space, self._own_numbers()
        row_of_dof = np.argsort(space.dofs)[: space.owned]
        wanted = space.unknowns.source_ids[row_of_dof][self._is_image]
        # A source may lie on any rank. Only those on the periodic sides are sent round.
        is_source = np.isin(space.ids[row_of_dof], np.concatenate(space.comm.allgather(wanted)))
        own = (space.ids[row_of_dof][is_source], numbers[is_source])
        ids, of_sources = map(np.concatenate, zip(*space.comm.allgather(own), strict=True))
        numbers[self._is_image] = of_sources[rows_of(ids, wanted)]
        return self._one_a_row(numbers, np.ones(space.owned))

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI((self._space.owned, None), comm=self._space.comm)
        vector.zeroEntries()
        return self._keep(vector)

    def matrix(self, form: ufl.Form, diagonal: float = 1.0, symmetric: bool = True) -> PETSc.Mat:
        """Assemble a matrix, with `diagonal` in the rows that are no unknowns."""
        matrix = self._keep(self._assembled(compile_form(form), diagonal))
        matrix.setOption(matrix.Option.SPD, symmetric and diagonal > 0)
        return matrix

    def changing_matrix(self, form: dolfinx.fem.Form) -> PETSc.Mat:
        """Assemble a matrix that `reassemble` keeps up with the coefficients of `form`."""
        return self._keep(self._assembled(form, 1.0))

    def reassemble(self, matrix: PETSc.Mat, form: dolfinx.fem.Form) -> None:
        from dolfinx.fem.petsc import assemble_matrix

        matrix.zeroEntries()
        if self._copies is None:
            assemble_matrix(matrix, form, bcs=self._space.unknowns.bcs)
        else:
            fresh = self._assembled(form, 1.0)
            matrix.axpy(1.0, fresh, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            fresh.destroy()
        matrix.assemble()

    def _assembled(self, form: dolfinx.fem.Form, diagonal: float) -> PETSc.Mat:
        from dolfinx.fem.petsc import assemble_matrix

        whole = assemble_matrix(form, bcs=self._space.unknowns.bcs, diag=diagonal)
        whole.assemble()
        if self._copies is None:
            return whole
        joined = whole.ptap(self._copies)
        matrix = self._one_a_row(self._own_numbers(), diagonal * self._is_image)
        matrix.axpy(1.0, joined, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        whole.destroy()
        joined.destroy()
        return matrix

    def put_load(self, load: np.ndarray, vector: PETSc.Vec) -> None:
        """Fill `vector` from the owned rows of `load`. An image's entry goes to its source."""
        target = vector if self._copies is None else self._work
        target.zeroEntries()
        target.array_w[self._dofs] = load[self._rows]
        if self._copies is not None:
            self._copies.multTranspose(self._work, vector)

    def put_values(self, values: np.ndarray, vector: PETSc.Vec) -> None:
        vector.zeroEntries()
        vector.array_w[self._dofs] = np.where(self._is_image[self._dofs], 0, values[self._rows])

    def take_values(self, vector: PETSc.Vec, values: np.ndarray) -> None:
        """Copy `vector` into the owned rows of `values` that are not fixed."""
        if self._copies is not None:
            self._copies.mult(vector, self._work)
            vector = self._work
        values[self._rows] = vector.array_r[self._dofs]

    def make_periodic(self, values: np.ndarray) -> None:
        """Give the images in each column of `values` the value of their source."""
        if self._copies is None:
            return
        vector = self._work.duplicate()
        for column in values.T:
            self.put_values(column, vector)
            self.take_values(vector, column)
        vector.destroy()
        self._space.update_ghosts(values)
