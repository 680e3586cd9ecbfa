"""Turn the replicas into the tables of a rare transition, and into warnings."""

import math

import numpy as np

from sace.output.tables import Table, from_grid, from_rows
from sace.runtime.notes import Cause, Notes
from sace.statistics import splitting
from sace.studies.rare.cycles import PATIENCE
from sace.studies.rare.replicas import HOPELESS, Replicas
from sace.studies.rare.transition import Transition
from sace.studies.thresholds.replay import Trace
from sace.studies.thresholds.setup import ThresholdSetup

_FEW_ANCESTORS = 10
_NOT_RARE = 0.05  # of the cycles


def least_related(replicas: Replicas) -> list[int]:
    """List the successful replicas, with one of each family first."""
    successful = np.flatnonzero(replicas.succeeded)
    _, firsts = np.unique(replicas.record["ancestors"][successful], return_index=True)
    return list(dict.fromkeys([*successful[np.sort(firsts)].tolist(), *successful.tolist()]))


def warn(notes: Notes, setup: ThresholdSetup, replicas: Replicas, which: str) -> None:
    found, cut = replicas.probability, replicas.probability_of_a_cut
    if not found.value:
        reached = f"{setup.name} = {replicas.record['ends']['peak'].max():.6g}"
        if replicas.weight < HOPELESS:
            notes.warn(
                f"the splitting {which} gave up at {reached}, where the probability is below "
                f"{HOPELESS:g}. The threshold passage.above may be out of reach",
                Cause("hopeless", f"the splitting {which}"),
            )
        else:
            notes.warn(
                f"extinction: in the splitting {which} no replica came beyond {reached}, which had "
                f"the probability {replicas.weight:.2g}. The estimate 0 says nothing more. Take "
                "more replicas, a smaller time step, or an observable that changes without jumps",
                Cause("extinction", f"the splitting {which}"),
            )
    elif replicas.weight < HOPELESS or found.ancestors < _FEW_ANCESTORS:
        notes.warn(
            f"in the splitting {which} the successful paths have in effect {found.ancestors:.2g} "
            f"of {setup.samples} ancestors, so the estimate is likely too low and its error bar "
            "unsure. Take more replicas, or an observable that follows the transition better",
            Cause("few ancestors", f"the splitting {which}"),
        )
    if cut:
        is_slight = cut < 0.1 * found.stderr
        say = notes.note if is_slight else notes.warn
        say(
            f"in the splitting {which} time.end cut off paths, which count as failures. So the "
            f"probability may be too low by up to {cut:.2g}"
            + (", far less than its error" if is_slight else ". Raise time.end"),
            Cause("cut off", f"the splitting {which}"),
        )


def of_splitting(
    setup: ThresholdSetup, name: str, replicas: Replicas, traces: dict[int, Trace]
) -> dict[str, Table]:
    record, found, clock = replicas.record, replicas.probability, setup.clock
    successful, rounds = np.flatnonzero(replicas.succeeded), record["rounds"]
    ancestors = record["ancestors"][successful]
    durations = clock.times(record["ends"]["tick"][successful].tolist())
    duration = splitting.mean_over_families(durations, ancestors)
    row = {"initial": name, "probability": found.value, "stderr": found.stderr}
    row |= {"low": found.low, "high": found.high, "ancestors": found.ancestors}
    row |= {"duration": duration.value, "duration_stderr": duration.stderr}
    row |= {"cut": replicas.probability_of_a_cut}

    state, numbers = {"initial": [name]}, {replica: path for path, replica in enumerate(traces)}
    ticks = [tick for trace in traces.values() for tick in trace]
    return {
        "rare": from_rows([row]),
        "splitting": from_grid(
            state | {"threshold": np.r_[rounds["level"], setup.above]},
            probability=np.r_[splitting.weights(setup.samples, rounds["killed"]), found.value],
            killed=np.r_[rounds["killed"], setup.samples - len(successful)],
        ),
        "reactive": from_grid(
            state | {"replica": successful},
            ancestor=ancestors,
            duration=durations,
            path=np.array([numbers.get(replica, -1) for replica in successful.tolist()], dtype=int),
        ),
        "traces": from_grid(
            state | {"path": np.repeat(np.arange(len(traces)), list(map(len, traces.values())))},
            time=clock.times(ticks),
            value=np.array([value for trace in traces.values() for value in trace.values()]),
        ),
    }


def of_transition(notes: Notes, transition: Transition) -> Table:
    name, _, cycles, of_cycles = transition
    assert cycles
    cycle, cycle_error, probability, error = (math.nan,) * 4
    if of_cycles is None:
        notes.warn(
            f"there is no rate from {name!r}, as a path took over {PATIENCE} times time.end to "
            f"move between passage.below and the observable's initial value, {cycles.surface:.4g}. "
            "Move both to values that paths in the well often reach, or raise time.end",
            Cause("no cycles", repr(name)),
        )
    else:
        (cycle, cycle_error), (probability, error) = cycles.duration, of_cycles.probability[:2]
    if probability > _NOT_RARE:
        notes.warn(
            f"from {name!r}, a share of {probability:.2g} of the cycles ends in a transition. That "
            "is too many for a rate to describe it, so use sace passage",
            Cause("not rare", repr(name)),
        )
    rate, rate_error = transition.rate
    row = {"initial": name, "rate": rate, "rate_stderr": rate_error}
    row |= {"mean_time": 1 / rate, "mean_time_stderr": rate_error / rate / rate}
    row |= {"surface": cycles.surface, "cycle": cycle, "cycle_stderr": cycle_error}
    return from_rows([row | {"probability": probability, "stderr": error}])
