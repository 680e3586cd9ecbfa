"""What a job says and records of the plans that it has set up, and of its software."""

import platform
from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
import ufl
from petsc4py import PETSc

from sace.advice.taming import worst_warning
from sace.advice.taming_probe import TamingProbe
from sace.runtime.notes import Notes
from sace.runtime.text import show_share
from sace.runtime.version import __version__
from sace.sampling.driver import Driver
from sace.sampling.ensemble import Ensemble
from sace.sampling.layout import Layout


class PreparedPlan(NamedTuple):
    """A plan that has been set up. An estimate has one for each level, the finest last."""

    sampler: Driver
    layout: Layout
    taming: TamingProbe | None


def mesh_line(ensemble: Ensemble) -> str:
    """Describe the mesh. Every run shows this, as a file in the wrong units is seen here first."""
    if ensemble.plan.multilevel:
        which = "coarsest mesh"
    else:
        which = "finest mesh" if len(ensemble.plan.domains) > 1 else "mesh"
    return f"{which}: {ensemble.finest.domain}"


def details(ensemble: Ensemble, layout: Layout, ranks: int) -> str:
    lines = [f"layout: {layout.describe(ranks)}; solver: {ensemble.solver_description}"]
    if (noise := ensemble.finest_increment) and noise.dropped:
        lines.append(f"noise: the truncation drops {show_share(noise.dropped)} of the trace of Q")
    return "\n".join(lines)


def facts(part: PreparedPlan, ranks: int) -> dict[str, Any]:
    ensemble = part.sampler.ensemble
    how = {"ranks": ranks, "solver": ensemble.solver_description}
    found = {"mesh": ensemble.finest.domain.facts(), "layout": part.layout.facts() | how}
    if noise := ensemble.finest_increment:
        found["trace"] = {"dropped_share": noise.dropped, "unresolved_share": noise.unresolved}
    return found


def judge_taming(part: PreparedPlan, tallies: dict[str, Any], notes: Notes) -> dict[str, Any]:
    if part.taming is None:
        return {}
    findings = part.taming.findings(tallies["taming"])
    if warning := worst_warning(findings):
        notes.warn(warning)
    by_state = {
        found.state: {"share": found.share, "effect": found.effect.size, "on": found.effect.what}
        for found in findings
    }
    return {"taming": by_state}


def traffic(parts: list[PreparedPlan], world: MPI.Intracomm) -> dict[str, int]:
    own = [part.sampler.groups.traffic for part in parts]
    return {name: world.allreduce(sum(counts[name] for counts in own)) for name in own[0]}


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "sace": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "ufl": ufl.__version__,
        "petsc": _dotted(PETSc.Sys.getVersion()),
        "mpi": f"{vendor} {_dotted(release)}",
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def _dotted(numbers: tuple[int, ...]) -> str:
    return ".".join(map(str, numbers))
