"""The error check of a simulation: its tables, and its entry in the summary."""

from typing import Any

from sace.advice.stability import more_accurate_scheme, suits_modes
from sace.jobs.job import Job
from sace.jobs.result import Result
from sace.noise.increment import Increment
from sace.output.tables import Table, from_rows
from sace.sampling.plan import Plan
from sace.studies.common.estimates import MORE_SAMPLES
from sace.studies.common.rates import declared_order
from sace.studies.simulation.bias import bars
from sace.studies.simulation.bias.comparison import compare
from sace.studies.simulation.setup import Setup


def stored_result[R: Result](job: Job, kind: type[R], error_check: bool | str) -> R | None:
    """Return the result of a finished job, unless it lacks the check that is now demanded."""

    def is_owed(run: dict[str, Any]) -> bool:
        return error_check is True and not run["summary"].get("error_check", {}).get("demanded")

    return job.finished(kind, unless=is_owed)


def check_errors(setup: Setup, job: Job, tables: dict[str, Table]) -> dict[str, Any]:
    """Add to the run's own `tables`, and return what goes into its summary."""
    is_demanded = setup.error_check is True
    # A job from before version 3 ends with the tables that it was started for.
    if setup.error_check is False or (job.version < 3 and not is_demanded):
        return {}
    found = compare(setup, job)
    if found is None:
        return {}
    tables["bias"] = bars.bias_table(setup, found)
    tables["error_bars"] = from_rows(bars.bar_rows(setup, job, tables, found))
    entry = {
        "demanded": is_demanded,
        "samples": len(found.averages),
        "compared": [str(run) for run in found.runs],
        "remedies": remedies(setup.plan, job.finest_increment),
    }
    return {"error_check": entry}


def remedies(plan: Plan, noise: Increment | None) -> dict[str, str]:
    def gain(refines: str) -> str:
        problems = plan.problems.values()
        return f"{2 ** min(declared_order(refines, each, noise).weak for each in problems):.2g}"

    on_step = f"half the time step divides it by {gain('time')}"
    if scheme := more_accurate_scheme(plan.levels[0].problem):
        on_step += f', and method = "{scheme}" usually gains far more'
    on_mesh = f"cells of half the size divide it by {gain('space')}"
    if plan.levels[0].problem.is_spectral:
        on_mesh = "a third more cells divide it by 4/3 at least, and usually by far more"
    elif suits_modes(plan.levels[0].problem):
        on_mesh += ', and space = "spectral" usually gains far more'
    return {
        "sampling": MORE_SAMPLES,
        "step": on_step,
        "mesh": on_mesh,
    }
