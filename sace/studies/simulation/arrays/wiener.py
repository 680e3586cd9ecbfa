"""The Wiener process itself, of which the time steps only ever see increments."""

import math

import numpy as np

from sace.backends.base import MeshNoise
from sace.kernels.native import lane_array
from sace.kernels.noise.normals import Position
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble

ARRAYS = 4
"""The number of arrays of one field's size that a `WienerPath` takes for a batch."""


def nodal_noises(ensemble: Ensemble) -> list[MeshNoise]:
    """Return the processes on the finest mesh, each with an increment that gives nodal values."""
    first, *others = ensemble.noises[ensemble.finest]
    return [first._replace(increment=ensemble.nodal_noise()), *others]


class WienerPath:
    """W at the nodes for the samples of a `batch`, from one of the `nodal_noises`.

    It draws the normals again, from time 0 on. So it costs the time steps nothing, needs no
    checkpoint, and rounds alike after a restart.
    """

    def __init__(self, batch: Batch, on_mesh: MeshNoise) -> None:
        noise, space = on_mesh.increment, batch.ensemble.finest
        self._batch, plan = batch, batch.ensemble.plan
        self._position = Position(seed=plan.seed, stream=plan.stream)
        self._sums = lane_array(noise.rows, batch.lanes)
        self._draw = noise.draw.bind(self._position, self._sums, math.sqrt(plan.tick))

        self._coefficients = lane_array(noise.rows, batch.lanes)  # a transform may overwrite them
        self._values = lane_array(space.size, batch.lanes)
        if solver := on_mesh.mass_solver:
            loads = lane_array(space.size, batch.lanes)
            solve = solver.bind(loads, self._values, batch.resources)
            self._synthesis = [*noise.bind(self._coefficients, loads), solve]
        else:
            self._synthesis = noise.bind(self._coefficients, self._values)

    def now(self) -> np.ndarray:
        """Return W at the batch's present time, shaped (row, lane)."""
        batch, position = self._batch, self._position
        if position.sample != batch.first or position.step > batch.tick:
            position.sample, position.step = batch.first, 0
            self._sums.fill(0)
        while position.step < batch.tick:
            self._draw()
            position.step += 1
        self._coefficients[:] = self._sums
        self._values.fill(0)  # or an iteration would start from the last frame
        for action in self._synthesis:
            action()
        return self._values
