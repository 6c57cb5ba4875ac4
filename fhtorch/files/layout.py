"""Which rows of a table are its titles, its header and its body."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fhtorch.files.cells import Line
from fhtorch.files.numbers import is_text, is_value

_FOOTERS = re.compile(r"((grand )?totals?|sum|mean|average|median|min|max):?")
_UNITS = re.compile(
    r"[(\[]?(|-|°.?|d(ecimal.)?eg\w*|grad|dd|k?m|met(er|re)s?|ft|feet|db\w*|s)[)\]]?"
)
_TYPING_ROWS = 30


class Layout(NamedTuple):
    """A table's header, its names and units if it has them, its body, and what was left out."""

    header: Line | None
    names: list[str]
    units: list[str]
    body: list[Line]
    notes: list[str]


def is_comment(line: Line) -> bool:
    """Whether a row starts as NumPy's or MATLAB's comments do."""
    return line.cells[0].startswith(("# ", "%"))


def find_layout(
    path: Path, lines: list[Line], marker: str | None, header: bool | None, is_spaced: bool
) -> Layout:
    """Split the rows; ``header`` says whether the first that looks like data is one, if known.

    Where spaces delimit the cells they also cut a title up, so a header must fit the columns.
    """
    comments = list(filter(is_comment, lines))
    lines = [line for line in lines if not is_comment(line)]
    rows = [line for line in lines if any(is_value(cell, marker) for cell in line.cells)]
    counted = rows if is_spaced else lines
    width = max(Counter(len(line.cells) for line in counted).items(), key=_most, default=(0, 0))[0]
    first = _first_of_body(lines, width, marker)
    if first is None:
        raise ValueError(f"{path} has no rows of numbers")
    above, body, notes = lines[:first], lines[first:], []

    units = None
    if len(above) > 1 and _is_units(above[-1]) and _may_name(above[-2], width):
        units = above.pop()
        notes.append(f"took line {units.number} as units")
    head = None
    is_named = bool(above) and _may_name(above[-1], width)
    if is_named and is_spaced:
        is_named = width - len(above[-1].cells) in (0, is_text(body[0].cells[0], marker))
    if header and not (is_named and _is_full(above[-1], width)):
        head = body.pop(0)
    elif is_named and header is not False:
        head = above.pop()
    elif header is None and len(body) > 1 and _numbers_columns(body, marker):
        head = body.pop(0)  # pandas names columns 0, 1, 2, …
    if not body:
        raise ValueError(f"{path} has no rows of numbers below its header")
    while len(body) > 1 and _FOOTERS.fullmatch(body[-1].cells[0].lower()):
        footer = body.pop()
        notes.append(f"left out line {footer.number}, {footer.cells[0]!r}, as a summary")

    names = _names(head, comments, body, width, marker) if header is not False else []
    if head is not None:
        repeats = sum(line.cells == head.cells for line in body)
        body = [line for line in body if line.cells != head.cells] or body
        notes += [f"left out {repeats} repeats of the header"] * (repeats > 0)
    width = _common_width(path, [Line(head.number, names), *body] if head else body, width)
    skipped = [f"skipped line {line.number} as a title or comment" for line in above + comments]
    if len(skipped) > 3:
        skipped = [f"skipped {len(skipped)} lines of title or comment"]
    notes = [*skipped, "took the first row as names" if names else "found no header", *notes]
    body = [Line(line.number, line.cells[:width]) for line in body]
    return Layout(head, names[:width], units.cells[:width] if units else [], body, notes)


def _first_of_body(lines: list[Line], width: int, marker: str | None) -> int | None:
    last_rows = (line.cells for line in lines[len(lines) // 2 :][-_TYPING_ROWS:])
    in_use = max(min(3, width), sum(map(any, itertools.zip_longest(*last_rows))))
    sure = (i for i, line in enumerate(lines) if _is_data(line, width, in_use, marker))
    likely = (i for i, line in enumerate(lines) if _resembles(line, range(width), marker, False))
    first = next(itertools.chain(sure, likely), None)
    if first is None:
        return None
    # Rows of mostly text and gaps come first by chance too, so compare them with those below.
    rows = [line.cells for line in lines[first : first + _TYPING_ROWS]]
    numeric = [
        i
        for i, cells in enumerate(itertools.zip_longest(*rows, fillvalue=""))
        if sum(is_value(c, marker) for c in cells) > sum(is_text(c, marker) for c in cells)
    ]
    below = [line.cells for line in lines[first:] if any(is_value(c, marker) for c in line.cells)]
    for i in reversed(range(first)):
        own = [lines[i].cells[j] for j in numeric if j < len(lines[i].cells)]
        if len(lines[i].cells) < width - 1:
            break
        if _resembles(lines[i], numeric, marker, True) or _has_their_labels(lines[i], below):
            first = i
        elif any(own):  # the header, below which a row of labels alone is data too
            return (
                i + 1 if _may_name(lines[i], width) and len(lines[i].cells) >= width - 1 else first
            )
    return first


def _resembles(line: Line, numeric: Iterable[int], marker: str | None, typed: bool) -> bool:
    """Whether a row has numbers where the body has; if those are not ``typed`` yet, any two."""
    cells = [line.cells[i] for i in numeric if i < len(line.cells)]
    values = sum(is_value(cell, marker) for cell in cells)
    texts = sum(is_text(cell, marker) for cell in cells)
    if not typed:
        return values > 1
    return values > texts or (values == texts > 0 and sum(map(bool, line.cells)) > 2)


def _has_their_labels(line: Line, rows: list[list[str]]) -> bool:
    """Whether a label of the row comes again below it, as that of an AP does and no name."""
    labels = {(i, cell) for i, cell in enumerate(line.cells) if is_text(cell, None)}
    return any(not labels.isdisjoint(enumerate(row)) for row in rows)


def _may_name(line: Line, width: int) -> bool:
    return sum(map(bool, line.cells)) > min(1, width - 1)


def _is_full(line: Line, width: int) -> bool:
    return sum(map(bool, line.cells)) >= width - 1


def _is_units(line: Line) -> bool:
    known = [bool(_UNITS.fullmatch(cell.lower())) for cell in line.cells if cell]
    return sum(known) >= len(known) / 2


def _names(
    head: Line | None, comments: list[Line], body: list[Line], width: int, marker: str | None
) -> list[str]:
    if head is not None:
        labelled = len(head.cells) == width - 1 and all(is_text(b.cells[0], marker) for b in body)
        return ["", *head.cells] if labelled else head.cells  # R gives its row names no header
    for line in comments:  # NumPy writes its header as a comment
        if line.number == body[0].number - 1 and len(line.cells) == width > 1:
            return [line.cells[0].lstrip("#% "), *line.cells[1:]]
    return []


def _most(item: tuple[int, int]) -> tuple[int, int]:
    return item[::-1]


def _is_data(line: Line, width: int, in_use: int, marker: str | None) -> bool:
    """Whether a row is numbers, apart from labels; a title such as ``Run,7`` is not.

    A row with any number is if it fills the columns in use, so that a typo in it is reported and
    not taken for a header.
    """
    values = sum(is_value(cell, marker) for cell in line.cells)
    texts = sum(is_text(cell, marker) for cell in line.cells)
    return values > texts or (values > 0 and values + texts >= in_use and len(line.cells) == width)


def _numbers_columns(body: list[Line], marker: str | None) -> bool:
    """Whether the first row does; two numbers count only above an index of the rows."""
    first = body[0].cells if body[0].cells[-1] else body[0].cells[:-1]
    if first in (["", "0", "1"], ["", "1", "2"]):
        return all(line.cells[0] for line in body[1:])
    return counts_up(first, marker)


def counts_up(cells: list[str], marker: str | None) -> bool:
    """Whether cells are 0, 1, 2, … or 1, 2, 3, …, perhaps after a corner cell."""
    if cells and not is_value(cells[0], marker):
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
        check_width(path, line, usual, line is lines[-1])
    return usual


def check_width(path: Path, line: Line, width: int, is_last: bool = False) -> None:
    """Refuse a ragged row."""
    if len(line.cells) < width or any(line.cells[width:]):
        cut = is_last and len(line.cells) < width
        raise ValueError(
            f"{path}, line {line.number}: {len(line.cells)} cells where other rows have "
            f"{width}. " + ("The file looks truncated; copy it again" if cut else _RAGGED)
        )


_RAGGED = "Give every row the same cells, with an empty one for an AP that heard nothing"
