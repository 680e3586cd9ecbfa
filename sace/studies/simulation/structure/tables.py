"""Turn the sums of histograms and spectra into their tables."""

import math
import warnings

import numpy as np

from sace.advice.limits import is_lattice
from sace.output.tables import Table, from_grid
from sace.runtime.notes import Notes
from sace.runtime.text import show_share
from sace.sampling.plan import Plan
from sace.statistics.averages import trapezoid_weights
from sace.statistics.tallies import GroupSums, jackknife
from sace.studies.simulation.structure.probe import StructureProbe

AVERAGE = math.inf
"""The time of the rows that hold the average after the burn-in."""


def structure_tables(
    probe: StructureProbe,
    sums: dict[str, GroupSums],
    plan: Plan,
    times: np.ndarray,
    burn_in: float | None,
    notes: Notes,
) -> dict[str, Table]:
    axes = {
        "time": times if burn_in is None else np.r_[times, AVERAGE],
        "initial": [level.state.name for level in plan.levels],
    }
    is_random = np.array([[level.is_random] for level in plan.levels])

    rows = len(axes["time"])

    def replicates(name: str) -> np.ndarray:
        """Return means by (time, initial, quantity, replicate). An average's parts come last."""
        means = sums[name].means()
        if own := sums.get(f"average {name}"):
            means = np.concatenate([means, own.pooled().means(), own.means()])
        elif burn_in is not None:
            average = np.tensordot(trapezoid_weights(times, burn_in), means, 1)
            means = np.concatenate([means, average[None]])
        return means.reshape(len(means), len(plan.levels), -1, means.shape[-1])

    def with_errors(column: str, found: np.ndarray) -> dict[str, np.ndarray]:
        values, errors = jackknife(found)
        errors = np.where(is_random, errors, 0 * values)[:rows]
        if len(of_parts := values[rows:]) > 2:  # two parts hold every step
            errors[-1] = np.hypot(errors[-1], of_parts.std(axis=0) / math.sqrt(len(of_parts) - 1))
        return {column: values[:rows], "stderr": errors}

    tables = {}
    if "histogram" in probe.sums:
        shares = with_errors("share", replicates("histogram"))
        tables["histogram"] = from_grid(
            axes | {"low": probe.edges[:-1]}, high=probe.edges[1:], **shares
        )
        if (outside := shares["share"][-1][:, [0, -1]].sum(axis=1).max()) > 0.01:
            notes.note(f"{show_share(outside)} of the last values lie outside structure.histogram")
    if "spectrum" in probe.sums:
        k, r = probe.spectrum.wave_numbers, probe.spectrum.distances
        factor, products, mean = np.split(replicates("spectrum"), [len(k), -1], axis=2)
        correlation = products - mean**2
        length = _length(r, correlation, 1e-13 * products[:, :, :1])
        tables["structure_factor"] = from_grid(axes | {"k": k}, **with_errors("mean", factor))
        tables["correlation"] = from_grid(axes | {"r": r}, **with_errors("mean", correlation))
        lengths = {name: own[..., 0] for name, own in with_errors("length", length).items()}
        tables["length"] = from_grid(axes, **lengths)
        _on_the_length(notes, r, lengths["length"][-1], correlation[rows - 1, :, 0, 0])
        if np.any(lengths["length"][-1] < r[1]) and not is_lattice(plan.levels[0].problem):
            notes.warn("the domain length ends below the size of a cell, so the mesh sets it")
    return tables


def _length(r: np.ndarray, correlation: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Find where the correlation first falls to 1/e of the variance; NaN if never, or if flat."""
    variance = correlation[:, :, :1]
    with warnings.catch_warnings(action="ignore"):
        excess = correlation / np.where(variance > rounding, variance, np.nan) - 1 / math.e
        after = np.argmax(excess <= 0, axis=2, keepdims=True)
        high, low = (np.take_along_axis(excess, at, 2) for at in (after - 1, after))
        found = r[after - 1] + (r[after] - r[after - 1]) * high / (high - low)
    return np.where(after > 0, found, np.nan)


def _on_the_length(notes: Notes, r: np.ndarray, last: np.ndarray, variances: np.ndarray) -> None:
    if np.any((last > r[-1] / 4) | (np.isnan(last) & (variances > 0))):
        notes.note(
            "the domain length ends above an eighth of the box, or cannot be found in it. It then "
            "depends on the box, and follows no law of an infinite domain"
        )
