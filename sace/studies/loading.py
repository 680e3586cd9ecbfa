"""Load a stored result as the class that its study returned."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from sace.jobs.result import PathLike, Result
from sace.output import folder as store
from sace.output.records import family
from sace.studies.convergence.result import Convergence
from sace.studies.ergodicity.result import Ergodicity
from sace.studies.estimate.result import Estimate
from sace.studies.invariant.result import Wasserstein
from sace.studies.passage.result import Passage
from sace.studies.rare.result import Rare
from sace.studies.simulation.result import Simulation
from sace.studies.sweep.result import Sweep

_KINDS: dict[str, type[Result]] = {
    "simulation": Simulation,
    "ergodicity": Ergodicity,
    "convergence": Convergence,
    "invariant measure": Wasserstein,
    "estimate": Estimate,
    "passage": Passage,
    "rare": Rare,
    "sweep": Sweep,
}


def load_result(folder: PathLike) -> Any:
    """Load the result that a study stored, with this release of sace or an earlier one.

    Args:
        folder: The study's `output` folder, or the folder to which its result was saved.

    Returns:
        The result that the study returned: a `Simulation`, `Ergodicity`, `Convergence`,
            `Wasserstein`, `Estimate`, `Passage`, `Rare` or `Sweep`.

    Raises:
        InputError: If the run is unfinished, or a table is damaged.

    Example:
        >>> problem = sace.Problem(sace.UnitInterval(8), sace.Equation(0, 1), sace.WhiteNoise())
        >>> result = sace.simulate(problem, 0, step=0.01, end=0.1, samples=10, output="heat")
        >>> str(sace.load_result("heat")) == str(result)
        True
    """
    run, tables = store.load(Path(folder))
    kind = _KINDS[family(run)]
    return kind(tables, run, Path(folder), MPI.COMM_WORLD.rank == 0)
