"""CSV files that carry their format version."""

import contextlib
import csv
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from fhtorch.core.atomic import atomic
from fhtorch.store.formats import FORMAT_VERSION

RESULTS, DISTRIBUTIONS = "results.csv", "distributions.csv"
OVER_BUDGET = "*"  # marks such a row wherever it is shown
Row = dict[str, Any]


def mark(*rows: Row) -> str:
    """What follows a name or a number that stands for these rows."""
    return OVER_BUDGET * any(row["over_budget"] for row in rows)


@contextlib.contextmanager
def csv_writer(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Write a table in pieces; it appears once whole. Each row carries the format version."""
    with atomic(path) as file:
        writer = csv.DictWriter(file, [*columns, "format_version"], lineterminator="\n")
        writer.writeheader()
        yield lambda rows: writer.writerows(
            {key: _cell(value) for key, value in row.items()} | {"format_version": FORMAT_VERSION}
            for row in rows
        )


def write_csv(path: Path, rows: list[Row]) -> None:
    """Write a whole table."""
    with csv_writer(path, dict.fromkeys(key for row in rows for key in row)) as write:
        write(rows)


def records(table: Any) -> list[Row]:
    """The rows of a pandas table, with ``None`` where a value is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value
