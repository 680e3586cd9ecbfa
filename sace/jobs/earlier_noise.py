"""What a job's noise owes to earlier runs: the modes that it began with, and the seeds to avoid."""

import dataclasses
import hashlib
from typing import Any

from sace.noise.matern import FEW_WAVES, MaternNoise, with_modes
from sace.runtime.notes import Notes
from sace.sampling.plan import Plan, with_problems


def earlier_modes(stored: dict[str, Any], current: dict[str, Any]) -> int | None:
    """Return the noise modes of the `stored` problem, if the default has changed since.

    Release 0.1.0 took at most `FEW_WAVES` modes of Matérn noise on any mesh. On a large mesh the
    default is now a longer list.
    """
    before, now = (problem.get("noise", {}).get("modes") for problem in (stored, current))
    return before if isinstance(now, list) and before in FEW_WAVES.values() else None


def with_earlier_modes(plan: Plan, modes: int) -> Plan:
    noise = plan.levels[0].problem.noise
    if not isinstance(noise, MaternNoise):
        return plan
    noise = with_modes(noise, modes)
    levels = with_problems(plan.levels, lambda problem: dataclasses.replace(problem, noise=noise))
    return dataclasses.replace(plan, levels=levels)


def earlier_seeds(plan: Plan) -> list[int]:
    """Return the seeds of the runs that produced the plan's initial conditions."""
    return sorted({seed for state in plan.states for seed in state.earlier_seeds})


def with_fresh_seed(plan: Plan, keeps_seed: bool, notes: Notes) -> Plan:
    """Give `plan` a seed that no run behind its initial conditions had, unless it `keeps_seed`."""
    taken = earlier_seeds(plan)
    # A multilevel plan has streams of its own.
    if plan.seed not in taken or not plan.is_random or plan.multilevel:
        return plan
    lead = f"the initial condition comes from a run with the same seed, {plan.seed}"
    if keeps_seed:
        notes.warn(
            f"{lead}, and this job was begun by an earlier release of sace, which in that case "
            "repeats that run's noise. Run the job again with --overwrite"
        )
        return plan
    # The new seed is a hash, since a user may well run the next seeds too.
    digest = hashlib.sha256(repr((plan.seed, taken)).encode()).digest()
    seed = int.from_bytes(digest[:6], "big")
    notes.note(f"{lead}, so this run takes its noise from the seed {seed}, which is independent")
    return dataclasses.replace(plan, seed=seed)
