"""The plans that a job has set up, and what it says and records of them."""

from typing import Any, NamedTuple

from mpi4py import MPI

from sace.jobs.notes import Notes
from sace.jobs.taming_probe import TamingProbe
from sace.runtime.text import show_share
from sace.sampling.ensemble import Ensemble
from sace.sampling.layout import Layout
from sace.sampling.sampler import Sampler
from sace.sampling.walks.crew import Crew
from sace.theory.taming import worst_warning


class Part(NamedTuple):
    """A plan that has been set up. An estimate has one for each level, the finest last."""

    sampler: Sampler | Crew
    layout: Layout
    taming: TamingProbe | None


def mesh_line(ensemble: Ensemble) -> str:
    """Every run shows it, since a mesh file in the wrong units is seen here first."""
    if ensemble.plan.multilevel:
        which = "coarsest mesh"
    else:
        which = "finest mesh" if len(ensemble.plan.domains) > 1 else "mesh"
    return f"{which}: {ensemble.finest.domain}"


def details(ensemble: Ensemble, layout: Layout, ranks: int) -> str:
    lines = [f"layout: {layout.describe(ranks)}; solver: {ensemble.solver_description}"]
    if (field := ensemble.finest_field) and field.dropped:
        lines.append(f"noise: the truncation drops {show_share(field.dropped)} of the trace of Q")
    return "\n".join(lines)


def facts(part: Part, ranks: int) -> dict[str, Any]:
    ensemble = part.sampler.ensemble
    how = {"ranks": ranks, "solver": ensemble.solver_description}
    found = {"mesh": ensemble.finest.domain.facts(), "layout": part.layout.facts() | how}
    if field := ensemble.finest_field:
        found["trace"] = {"dropped_share": field.dropped, "unresolved_share": field.unresolved}
    return found


def judge_taming(part: Part, tallies: dict[str, Any], notes: Notes) -> dict[str, Any]:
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


def traffic(parts: list[Part], world: MPI.Intracomm) -> dict[str, int]:
    own = [part.sampler.team.traffic for part in parts]
    return {name: world.allreduce(sum(counts[name] for counts in own)) for name in own[0]}
