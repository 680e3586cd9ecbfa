"""The short table that each study prints."""

import math
from typing import Any

import numpy as np

from sace.model.inputs import show_step
from sace.output.records import family
from sace.output.tables import Table, aligned, distinct, rows, select, with_error


def bias(run: dict[str, Any]) -> float:
    """An estimate's bias. JSON has no infinity, and stores an unknown one as null."""
    stored = run["summary"]["bias"]
    return math.inf if stored is None else stored


def show_estimate(run: dict[str, Any]) -> str:
    """The value with its whole error, or with the sampling error where the bias is unknown."""
    found = run["summary"]
    if math.isinf(bias(run)):
        return f"{with_error(found['value'], found['stderr'])} ± an unknown bias"
    return with_error(found["value"], math.hypot(found["stderr"], bias(run)))


def _averaged_from(run: dict[str, Any], tables: dict[str, Table]) -> float:
    if "start" in tables["averages"]:
        return tables["averages"]["start"][0]
    # Release 0.1 began at the first record after the burn-in.
    times = tables["observables"]["time"]
    return times[times >= run["problem"]["time"]["burn_in"] * (1 - 1e-12)][0]


def size_symbol(run: dict[str, Any]) -> str:
    return "τ" if run["study"].endswith("time") else "h"


def show_rate(row: dict[str, Any]) -> str:
    return f"{row['rate']:.3f} [{row['low']:.2f}, {row['high']:.2f}]"


def _simulation(run: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    end = tables["observables"]["time"][-1]
    lines = [["initial", "observable", f"mean at t = {end:g}"]]
    for row in rows(select(tables["observables"], time=end)):
        lines.append([row["initial"], row["observable"], with_error(row["mean"], row["stderr"])])
    if "averages" in tables:
        averages = (with_error(row["mean"], row["stderr"]) for row in rows(tables["averages"]))
        column = [f"average from t = {_averaged_from(run, tables):g}", *averages]
        lines = [[*line, cell] for line, cell in zip(lines, column, strict=True)]
    return [aligned(lines)]


def _ergodicity(run: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    lines = [["distance from", "to", "decay rate", "guaranteed"]]
    for name, fit in run["summary"]["decay"].items():
        rate, stderr, bound = np.array([fit["rate"], fit["stderr"], fit["guaranteed"]], dtype=float)
        guaranteed = f"{bound:.3g}" if np.isfinite(bound) else "none"
        lines.append([fit["from"], name, with_error(rate, stderr), guaranteed])
    return [*_simulation(run, tables), aligned(lines)]


def _rate_table(symbol: str, columns: dict[str, tuple[Table, Table]]) -> str:
    """Each column's errors by size, above its rate."""
    sizes = next(iter(columns.values()))[0]["size"].tolist()
    cells = [[symbol, *map(show_step, sizes), "rate [95%]"]]
    for title, (errors, rate) in columns.items():
        values = (with_error(row["error"], row["stderr"]) for row in rows(errors))
        cells.append([title, *values, *map(show_rate, rows(rate))])
    return aligned(list(zip(*cells, strict=True)))


def _convergence(run: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    parts = []
    for case in distinct(tables["rates"]["initial"]):
        columns = {}
        for row in rows(select(tables["rates"], initial=case)):
            if row["window"] == "late" or not row["quantity"].startswith("weak"):
                key = {name: row[name] for name in ("initial", "window", "quantity")}
                title = f"{row['quantity']} on [{row['start']:g}, {row['end']:g}]"
                columns[title] = (select(tables["windows"], **key), select(tables["rates"], **key))
        published = run.get("published_rates", {}).get(case)
        title = case if published is None else f"{case} (published rate: {published:.3f})"
        parts.append(f"{title}\n{_rate_table(size_symbol(run), columns)}")
    return parts


def _invariant(run: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    parts = []
    for case in distinct(tables["rates"]["initial"]):
        bounds, rates = (select(tables[name], initial=case) for name in ("wasserstein", "rates"))
        columns = {
            f"W2 at {word}": (select(bounds, quantity=side), select(rates, quantity=side))
            for word, side in (("least", "lower"), ("most", "upper"))
        }
        parts.append(f"{case}\n{_rate_table(size_symbol(run), columns)}")
    return parts


def _estimate(run: dict[str, Any], tables: dict[str, Table]) -> list[str]:
    lines = [["level", "h", "τ", "samples", "mean", "variance", "variance alone", "cost"]]
    for row in rows(tables["levels"]):
        sizes = [
            str(row["level"]),
            show_step(row["h"]),
            show_step(row["step"]),
            str(row["samples"]),
        ]
        rest = (f"{row[name]:.3g}" for name in ("variance", "variance_alone", "cost"))
        lines.append([*sizes, with_error(row["mean"], row["stderr"]), *rest])
    found, (name,) = run["summary"], run["problem"]["observables"]
    size = "unknown" if math.isinf(bias(run)) else f"{bias(run):.2g}"
    verdict = "" if found["converged"] else "; NOT converged"
    return [
        aligned(lines),
        f"{name} = {show_estimate(run)} (asked for {found['tolerance']:.2g}): "
        f"sampling error {found['stderr']:.2g}, bias {size}{verdict}",
    ]


def summary(run: dict[str, Any], tables: dict[str, Table]) -> str:
    describe = {
        "simulation": _simulation,
        "ergodicity": _ergodicity,
        "convergence": _convergence,
        "invariant measure": _invariant,
        "estimate": _estimate,
    }
    return "\n\n".join(describe[family(run)](run, tables))
