"""Turn the ends of the paths into the tables of passage times, and into warnings."""

import math
from typing import Any

import numpy as np

from sace.kernels.measure.thresholds import Outcome
from sace.output.tables import Table, from_grid, from_rows, joined, rows
from sace.runtime.notes import Cause, Notes
from sace.runtime.text import counted, show_share
from sace.statistics import passage
from sace.statistics.averages import student_factor, unseen_share
from sace.studies.common.trust import warn_if_dominated
from sace.studies.thresholds.bars import Quantities, Quantity
from sace.studies.thresholds.setup import ThresholdSetup

OUTCOMES = {Outcome.ABOVE: "above", Outcome.BELOW: "below", Outcome.END: "censored"}
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_POINTS = 256  # points of a survival curve
_FEW_STEPS = 20


def passage_tables(setup: ThresholdSetup, notes: Notes, ends: list[np.ndarray]) -> dict[str, Table]:
    parts = [_of_state(setup, notes, level, own) for level, own in enumerate(ends)]
    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def summary_of(tables: dict[str, Table]) -> dict[str, Any]:
    return next(iter(rows(tables["passage"])))


def findings(setup: ThresholdSetup, ends: list[np.ndarray], is_own: bool = False) -> Quantities:
    """Return the mean times, and the probabilities of passing `above` where those are in question.

    A run that is not the study's own has both, since it must be compared with whatever that has.
    """
    found = {}
    for level, own in zip(setup.plan.levels, ends, strict=True):
        name, count, is_censored = level.state.name, len(own), own["outcome"] == Outcome.END
        factor = student_factor(count) if level.is_random else 0
        times = setup.clock.step * own["tick"]
        means = passage.means(times, is_censored)
        mean, stderr = means.at_least if not is_own and is_censored.mean() < 0.1 else means.mean
        if not math.isnan(mean):
            stderr = stderr if level.is_random else 0.0
            continuous = times - setup.plan.step(level) * own["early"]
            ratio = continuous.mean() / times.mean()
            found[name, "mean_time"] = Quantity(
                mean, stderr, factor * stderr, ratio * mean, continuous
            )

        hits = int(np.sum(own["outcome"] == Outcome.ABOVE))
        is_certain = hits == count and math.isinf(setup.below)
        if level.is_random and math.isfinite(setup.above) and not (is_own and is_certain):
            share, error = map(float, passage.share_with_error(hits, count))
            bar, chances = factor * error or unseen_share(count), own["above_first"]
            found[name, "probability"] = Quantity(share, error, bar, chances.mean(), chances)
    return found


def _of_state(
    setup: ThresholdSetup, notes: Notes, index: int, ends: np.ndarray
) -> dict[str, Table]:
    level = setup.plan.levels[index]
    name, count, clock = level.state.name, len(ends), setup.clock
    ticks, is_censored = ends["tick"], ends["outcome"] == Outcome.END
    times = clock.times(ticks.tolist())

    def sampling(error: Any) -> Any:
        return error if level.is_random else np.zeros_like(error)

    means = passage.means(times, is_censored)
    _warn(notes, setup, name, means, is_censored)
    if level.is_random:
        _on_unseen_thresholds(notes, setup, name, ends["outcome"])
    if not math.isnan(means.mean.value):
        warn_if_dominated(notes, f"the mean time from {name!r}", times)
    setup.warn_of_barrier(notes, index, means.at_least, is_time=True)
    row = {"initial": name, "mean": means.mean.value, "stderr": sampling(means.mean.stderr)}
    row |= {"at_least": means.at_least.value, "at_least_stderr": sampling(means.at_least.stderr)}
    for outcome, word in OUTCOMES.items():
        share, error = passage.share_with_error(np.sum(ends["outcome"] == outcome), count)
        row |= {word: share, f"{word}_stderr": sampling(error)}

    points = np.unique(np.linspace(0, ticks.max(), _POINTS + 1).round().astype(int))
    passed = np.searchsorted(np.sort(ticks[~is_censored]), points, side="right")
    surviving, errors = passage.share_with_error(count - passed, count)
    words = np.array(["", *OUTCOMES.values()])[ends["outcome"]]
    state = {"initial": [name]}
    return {
        "passage": from_rows([row]),
        "times": from_grid(state | {"sample": np.arange(count)}, time=times, outcome=words),
        "quantiles": from_rows(
            {"initial": name, "share": share}
            | passage.quantile(times, is_censored, share)._asdict()
            for share in _SHARES
        ),
        "survival": from_grid(
            state | {"time": clock.times(points.tolist())}, share=surviving, stderr=sampling(errors)
        ),
    }


def _on_unseen_thresholds(
    notes: Notes, setup: ThresholdSetup, name: str, outcomes: np.ndarray
) -> None:
    if not (math.isfinite(setup.below) and math.isfinite(setup.above)):
        return
    for outcome in (Outcome.ABOVE, Outcome.BELOW):
        if outcome not in outcomes:
            # The lower threshold often only fences the paths in.
            say = notes.warn if outcome == Outcome.ABOVE else notes.note
            say(
                f"no path from {name!r} ended at passage.{OUTCOMES[outcome]}, whose probability "
                f"can still be {unseen_share(len(outcomes)):.2g}. Use sace rare for smaller ones",
                Cause("unseen threshold", repr(name)),
            )


def _warn(
    notes: Notes, setup: ThresholdSetup, name: str, means: passage.Means, is_censored: np.ndarray
) -> None:
    if is_censored.any():
        cut = (
            f"time.end cut off {counted(int(is_censored.sum()), 'path')} from {name!r} "
            f"({show_share(is_censored.mean())} censored)"
        )
        if not math.isnan(means.mean.value):
            notes.warn(
                f"{cut}. The mean continues them by the exponential tail of the others, which "
                "adds less than its error. Raise time.end to be sure",
                Cause("some censored", repr(name)),
            )
            return
        rest = ". Raise time.end, or use sace rare"
        if not math.isnan(means.extrapolated):
            rest = (
                f": it is at least {means.at_least.value:.3g}, and an exponential tail would make "
                f"it {means.extrapolated:.2g}. Raise time.end"
            )
        notes.warn(f"{cut}, so the mean time is unknown{rest}", Cause("many censored", repr(name)))
    elif (steps := means.mean.value / setup.clock.step) < _FEW_STEPS:
        notes.warn(
            f"a passage from {name!r} takes {steps:.2g} time steps on average, which are too few "
            "to time it. Take a smaller time step",
            Cause("few steps", repr(name)),
        )
