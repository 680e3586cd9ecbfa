"""Measure how far a run's observables are from those of the coarser runs."""

import numpy as np

from sace.model.observables import Observables
from sace.sampling.ensemble import Ensemble
from sace.studies.common.observables import Looks, ObservableProbe


class DifferenceProbe(ObservableProbe):
    """The first `states` levels are the run's own. Tallies have a row for each further level."""

    def __init__(
        self, ensemble: Ensemble, observables: Observables, looks: Looks, states: int
    ) -> None:
        super().__init__(ensemble, observables, looks, rows=len(ensemble.plan.levels) - states)
        self._states = states

    @np.errstate(invalid="ignore")
    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        own, coarser = np.split(values, [self._states], axis=1)
        return np.tile(own, (1, coarser.shape[1] // self._states, 1, 1)) - coarser
