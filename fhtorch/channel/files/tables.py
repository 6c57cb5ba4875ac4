"""The numbers in a CSV or TSV table, without its title, header and labels."""

import fnmatch
import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fhtorch.channel.files.cells import Line, read_lines

Columns = Sequence[str | int] | str | int | None

_NOT_HEARD = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
_INDEX_NAMES = re.compile(r"|#|id|idx|index|no\.?|nr\.?|row|unnamed: 0|(user|ue|ap)([ _]?id)?")
_FOOTERS = re.compile(r"((grand )?totals?|sum|mean|average|median|min|max):?")
_DRESSED_UP = re.compile(r"[-+−\d.,]+\s*dBm?|\([\d.,]+\)|[\d.,]+-")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table(NamedTuple):
    """Values with NaN for empty cells, where each came from, and what was left out."""

    values: np.ndarray
    names: list[str]
    lines: list[int]
    notes: list[str]


def read_table(
    path: Path,
    columns: Columns = None,
    decimal: str | None = None,
    encoding: str | None = None,
    marker: str | None = None,
) -> Table:
    """Read ``columns`` (names, patterns or positions), by default all that hold numbers.

    ``marker`` is a text that means "not heard".
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"channel.decimal must be '.' or ',', got {decimal!r}")
    lines, delimiter = read_lines(path, encoding)
    header, body, notes = _layout(path, lines, marker)
    names = header or [str(position) for position in range(len(body[0].cells))]
    if columns is None:
        kept = _data_columns(header, body, marker)
        if skipped := [repr(name) for i, name in enumerate(names) if i not in kept]:
            notes.append(f"left out column {', '.join(skipped)} as a label, an index or empty")
    else:
        kept = _select(path, names, columns)
    if not kept:
        raise ValueError(f"{path} has no column of numbers; name them with channel.columns")

    decimal = decimal or _decimal_mark(path, body, kept, delimiter)
    rows = []
    for line in body:
        row = [_number(line.cells[i], decimal, marker) for i in kept]
        if None in row:
            i = kept[row.index(None)]
            raise ValueError(
                f"{path}, line {line.number}, column {names[i]!r}: {line.cells[i][:40]!r} is not a "
                "number. Correct it, set channel.missing if it means not heard, or leave the "
                "column out with channel.columns"
            )
        rows.append(row)
    return Table(np.array(rows), [names[i] for i in kept], [line.number for line in body], notes)


def _number(cell: str, decimal: str, marker: str | None) -> float | complex | None:
    if cell == marker or cell.lower() in _NOT_HEARD:
        return math.nan
    if "_" in cell or ("." if decimal == "," else ",") in cell:
        return None
    text = cell.replace(",", ".").replace("−", "-").replace("∞", "inf")
    try:
        return float(text)
    except ValueError:
        pass
    try:  # MATLAB writes 1+2i, and NumPy (1+2j)
        return (
            complex(re.sub(r"i$", "j", text.replace(" ", "")))
            if re.search(r"\d[ij]", text)
            else None
        )
    except ValueError:
        return None


def _is_text(cell: str, marker: str | None) -> bool:
    return _number(cell, ".", marker) is None and _number(cell, ",", marker) is None


def _is_value(cell: str, marker: str | None) -> bool:
    return bool(cell) and not _is_text(cell, marker)


def _layout(
    path: Path, lines: list[Line], marker: str | None
) -> tuple[list[str] | None, list[Line], list[str]]:
    """Split the rows into titles, a header and a rectangular body."""
    comments = [line for line in lines if line.cells[0].startswith(("# ", "%"))]
    lines = [line for line in lines if line not in comments] if comments else lines
    width = max(Counter(len(line.cells) for line in lines).items(), key=_most, default=(0, 0))[0]
    first = next((i for i, line in enumerate(lines) if _is_data(line, width, marker)), None)
    if first is None:
        raise ValueError(f"{path} has no rows of numbers")
    above, body = lines[:first], lines[first:]
    has_header = bool(above) and sum(map(bool, above[-1].cells)) > min(1, width - 1)
    if len(body) > 1 and not has_header and _counts_up(body[0].cells, marker):
        above.append(body.pop(0))  # pandas names columns 0, 1, 2, …
        has_header = True
    footers = []
    while len(body) > 1 and _FOOTERS.fullmatch(body[-1].cells[0].lower()):
        footer = body.pop()
        footers.append(f"left out line {footer.number}, {footer.cells[0]!r}, as a summary")

    header = None
    if has_header:
        header = above[-1].cells
        if len(header) == width - 1 and all(_is_text(line.cells[0], marker) for line in body):
            header = ["", *header]  # R gives its row names no header
    if header is not None:
        body = [line for line in body if line.cells != header]
        width = _common_width(path, [Line(above.pop().number, header), *body], width)
    else:
        width = _common_width(path, body, width)
    notes = [f"skipped line {line.number} as a title or comment" for line in above + comments]
    notes = notes if len(notes) < 4 else [f"skipped {len(notes)} lines of title or comment"]
    notes.append("took the first row as names" if header else "found no header")
    body = [Line(line.number, line.cells[:width]) for line in body]
    return header and header[:width], body, notes + footers


def _most(item: tuple[int, int]) -> tuple[int, int]:
    return item[::-1]


def _is_data(line: Line, width: int, marker: str | None) -> bool:
    """Whether a row is numbers, apart from labels; a title such as ``Run,7`` is not.

    A full row with any number is, so that a typo in it is reported and not taken for a header.
    """
    values = sum(_is_value(cell, marker) for cell in line.cells)
    texts = sum(_is_text(cell, marker) for cell in line.cells)
    return values > texts or (values > 0 and values + texts == len(line.cells) == width)


def _counts_up(cells: list[str], marker: str | None) -> bool:
    """Whether cells are 0, 1, 2, … or 1, 2, 3, …, perhaps after a corner cell."""
    if cells and not _is_value(cells[0], marker):
        cells = cells[1:]
    return len(cells) > 2 and any(
        cells == [str(start + i) for i in range(len(cells))] for start in (0, 1)
    )


def _common_width(path: Path, lines: list[Line], usual: int) -> int:
    """The width of the table; a delimiter at the end of some rows does not count."""
    if len({len(line.cells) for line in lines}) == 1:
        return len(lines[0].cells)
    if not any(any(line.cells[usual - 1 : usual]) for line in lines):
        usual -= 1
    for line in lines:
        if len(line.cells) < usual or any(line.cells[usual:]):
            cut = line is lines[-1] and len(line.cells) < usual
            raise ValueError(
                f"{path}, line {line.number}: {len(line.cells)} cells where other rows have "
                f"{usual}. " + ("The file looks truncated; copy it again" if cut else _RAGGED)
            )
    return usual


_RAGGED = "Give every row the same cells, with an empty one for an AP that heard nothing"


def _data_columns(header: list[str] | None, body: list[Line], marker: str | None) -> list[int]:
    kept: list[int] = []
    for i, cells in enumerate(zip(*(line.cells for line in body), strict=True)):
        if not any(cells) and not (header and header[i]) and i in (0, len(body[0].cells) - 1):
            continue  # a margin
        # A column of "12 dB" or "(12)" is not a label but an error, which reading it then reports.
        is_label = any(cells) and not any(_is_value(cell, marker) for cell in cells)
        if is_label and not all(_DRESSED_UP.fullmatch(c) for c in cells if c):
            continue
        named_index = header is not None and _INDEX_NAMES.fullmatch(header[i].lower())
        whole = all(cell.isdigit() for cell in cells)
        if not kept and whole and (named_index or _counts_up(list(cells), marker)):
            continue
        kept.append(i)
    return kept


def _select(path: Path, names: list[str], columns: Columns) -> list[int]:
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
            found = found or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, text)]
        if not found:
            shown = ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
            raise ValueError(
                f"{path} has no column {item!r}; set channel.columns from its {len(names)}: "
                f"{shown}. If names look garbled, set channel.encoding"
            )
        if removes:
            kept = [i for i in (kept if position else range(len(names))) if i not in found]
        else:
            kept += [i for i in found if i not in kept]
    return kept


def _decimal_mark(path: Path, body: list[Line], kept: list[int], delimiter: str) -> str:
    """The mark that most cells use, unless it might as well separate thousands."""
    cells = [(line.number, line.cells[i]) for line in body for i in kept]
    commas, points = ([(n, cell) for n, cell in cells if mark in cell] for mark in ",.")
    mark, marked = (",", commas) if len(commas) > len(points) else (".", points)
    unusual = (mark, delimiter) in ((",", ","), (",", "\t"), (",", " "), (".", ";"))
    if marked and unusual and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise ValueError(
            f"{path}, line {marked[0][0]}: {marked[0][1]!r} may have decimals or thousands. For "
            f"decimals add \"channel.decimal='{mark}'\"; else save it without separators"
        )
    return mark
