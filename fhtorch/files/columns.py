"""Which columns of a table to read."""

import fnmatch
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fhtorch.files.layout import counts_up
from fhtorch.files.numbers import is_value
from fhtorch.files.workbook import WORKBOOKS

Columns = Sequence[str | int] | str | int | None

_INDEX_NAMES = re.compile(r"|#|id|idx|index|no\.?|nr\.?|row|unnamed: 0|(user|ue|ap)([ _]?id)?")
_DRESSED_UP = re.compile(r"[-+−\d.,]+\s*dBm?|\([\d.,]+\)|[\d.,]+-")


def words(name: str) -> list[str]:
    """The words of a name in lower case, however they were joined."""
    return re.findall(r"[^\W\d_]+|°", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_aside(
    name: str | None, cells: list[str], marker: str | None, first: bool, edge: bool
) -> bool:
    """Whether a column is a margin, a label or an index.

    Args:
        name: In the header, if there is one.
        cells: Below it.
        marker: A text that means "not heard".
        first: Whether no data comes before it.
        edge: Whether it is the first or the last column.
    """
    if not any(cells):
        return edge and not name
    if not any(is_value(cell, marker) for cell in dict.fromkeys(cells)):
        # A column of "12 dB" or "(12)" is not a label but an error, which reading it then reports.
        return not all(_DRESSED_UP.fullmatch(cell) for cell in cells if cell)
    if not first or not all(cell.isdigit() for cell in cells):
        return False
    return bool(name is not None and _INDEX_NAMES.fullmatch(name.lower())) or counts_up(
        cells, marker
    )


def columns_of(path: Path, values: np.ndarray, columns: Columns) -> list[int]:
    """Those of a matrix that are chosen by position, by default all; none of other arrays."""
    if values.ndim != 2 and columns is not None:
        raise ValueError(f"channel.columns needs two axes, and {path} has {list(values.shape)}")
    every = list(range(values.shape[1] if values.ndim == 2 else 0))
    return every if columns is None else select(path, list(map(str, every)), columns)


def select(path: Path, names: list[str], columns: Columns) -> list[int]:
    """Positions for names, positions and patterns; a pattern after ``!`` removes its matches."""
    wanted = [columns] if isinstance(columns, str | int) else list(columns or [])
    kept: list[int] = []
    for position, item in enumerate(wanted):
        removes = isinstance(item, str) and item.startswith("!") and item not in names
        if isinstance(item, int):
            found = [item] if 0 <= item < len(names) else []
        else:
            text = str(item)[removes:].strip()
            found = [i for i, name in enumerate(names) if name == text]
            for fold in (str, str.casefold):  # letter case counts only where it tells names apart
                pattern = re.compile(fnmatch.translate(fold(text)))
                found = found or [i for i, name in enumerate(names) if pattern.match(fold(name))]
        if not found:
            shown = ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
            may_be_garbled = not shown.isascii() and path.suffix.lower() not in WORKBOOKS
            raise ValueError(
                f"{path} has no column {item!r}; set channel.columns from its {len(names)}: "
                + shown
                + ". If names look garbled, set channel.encoding" * may_be_garbled
            )
        if removes:
            kept = [i for i in (kept if position else range(len(names))) if i not in found]
        else:
            kept += [i for i in found if i not in kept]
    return kept
