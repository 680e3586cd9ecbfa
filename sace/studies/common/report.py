"""Errors by size and their fitted rates, as a paragraph of a summary."""

from sace.output.summary import Tabular
from sace.output.tables import Table, rows, with_error
from sace.runtime.text import show_step
from sace.statistics.rates import Rate
from sace.studies.common.rates import show_rate


def errors_and_rates(title: str, symbol: str, columns: dict[str, tuple[Table, Rate]]) -> Tabular:
    """Under each heading in `columns`, errors by size and then their rate."""
    first_errors, _ = next(iter(columns.values()))
    cells = [[symbol, *map(show_step, first_errors["size"].tolist()), "rate [95%]"]]
    for heading, (errors, rate) in columns.items():
        values = (with_error(row["error"], row["stderr"]) for row in rows(errors))
        cells.append([heading, *values, show_rate(rate)])
    return Tabular(list(zip(*cells, strict=True)), title)
