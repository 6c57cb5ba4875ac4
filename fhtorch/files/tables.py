"""The numbers in a text table or a sheet."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fhtorch.files.cells import Bulk, Line, read_lines, split_lines
from fhtorch.files.columns import Columns, is_aside, select
from fhtorch.files.layout import check_width, find_layout, is_comment
from fhtorch.files.numbers import NOT_HEARD, number
from fhtorch.files.workbook import WORKBOOKS, read_sheet

TABLES = (".csv", ".tsv", ".txt", ".dat", *WORKBOOKS)

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """A table whose layout is known, and whose columns are read when they are asked for.

    Attributes:
        names: Of the columns; their positions if there is no header.
        units: From a row of them, or empty.
        rows: The body, or only its two ends if it is long.
        takes_gaps: Whether a cell may mean "not heard", as a gain may and a position not.
        lines: The line of each row that was read last.
        notes: What was left out, and why.
    """

    def __init__(
        self,
        path: Path,
        *,
        sheet: str | int | None = None,
        header: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        marker: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"channel.decimal must be '.' or ',', got {decimal!r}")
        self._bulk: Bulk | None = None
        if path.suffix.lower() in WORKBOOKS:
            lines, self._delimiter = read_sheet(path, sheet), ""
        else:
            lines, self._delimiter, self._bulk = read_lines(path, encoding)
        self._head, names, self.units, self.rows, self.notes = find_layout(
            path, lines, marker, header, self._delimiter == " "
        )
        if self._bulk and self.rows[0].number >= self._bulk.first_line:
            raise ValueError(
                f"{path} has no numbers in its first {self._bulk.first_line - 1} lines"
            )
        self.path, self.has_header, self._decimal, self._marker = path, bool(names), decimal, marker
        self.names = names or [str(position) for position in range(len(self.rows[0].cells))]
        self.lines, self.takes_gaps = np.zeros(0, int), True

    def data_columns(self, columns: Columns) -> list[int]:
        """Those that are named, or by default all that hold numbers."""
        if columns is not None:
            return select(self.path, self.names, columns)
        kept: list[int] = []
        for i, name in enumerate(self.names):
            place = (self._marker, not kept, i in (0, len(self.names) - 1))
            title = name if self.has_header else None
            aside = is_aside(title, [row.cells[i] for row in self.rows], *place)
            # The ends of a long table do not speak for its middle.
            if not aside or (self._bulk and not is_aside(title, self.texts(i), *place)):
                kept.append(i)
        if skipped := [repr(name) for i, name in enumerate(self.names) if i not in kept]:
            self.notes.append(f"left out column {', '.join(skipped)} as a label, an index or empty")
        return kept

    def numbers(self, kept: list[int]) -> np.ndarray:
        """Those columns, ``[rows, columns]``, with NaN for what was not heard."""
        if not kept:
            raise ValueError(
                f"{self.path} has no column of numbers; name them with channel.columns"
            )
        decimal, parts, lines = self._decimal or self._decimal_mark(kept), [], []
        for first, piece in self._pieces():
            values = self._quickly(piece, kept, decimal) if isinstance(piece, str) else None
            if values is None:
                rows = self._rows(first, piece)
                values = np.array([self._row(row, kept, decimal) for row in rows])
                lines.append(np.array([row.number for row in rows], int))
            else:
                lines.append(first + np.arange(len(values)))
            parts.append(values.reshape(-1, len(kept)))
        self.lines = np.concatenate(lines)
        return np.concatenate(parts)

    def texts(self, column: int) -> list[str]:
        """One column as it was written."""
        cells: list[str] = []
        for first, piece in self._pieces():
            if isinstance(piece, str) and (lines := self._plain_lines(piece)) and '"' not in piece:
                cells += [line.split(self._delimiter, column + 1)[column].strip() for line in lines]
            else:
                cells += [row.cells[column] for row in self._rows(first, piece)]
        return cells

    def _pieces(self) -> Iterator[tuple[int, str | list[Line]]]:
        middle = self._bulk.first_line if self._bulk else 0
        yield 0, [row for row in self.rows if row.number < middle]
        yield from self._bulk.pieces() if self._bulk else ()
        yield 0, [row for row in self.rows if row.number >= middle]

    def _rows(self, first: int, piece: str | list[Line]) -> list[Line]:
        if not isinstance(piece, str):
            return piece
        rows, found = [], split_lines(self.path, piece, self._delimiter, first)
        for row in found:
            if not is_comment(row) and row.cells != (self._head and self._head.cells):
                check_width(self.path, row, len(self.names))
                rows.append(row)
        note = f"skipped {len(found) - len(rows)} comments or repeated headers after line {first}"
        self.notes += [note] * (len(rows) < len(found) and note not in self.notes)
        return rows

    def _plain_lines(self, piece: str) -> list[str] | None:
        """The lines, if each is simply a row of the table."""
        lines, delimiter = piece.split("\n")[:-1], self._delimiter
        head = self._head and delimiter.join(self._head.cells)
        if "# " in piece or "%" in piece or (head and head in lines) or delimiter == " ":
            return None
        counts = {line.count(delimiter) for line in lines}
        is_blank = any(not line.strip(f' \t"{delimiter}') for line in lines)
        return lines if counts == {len(self.names) - 1} and not is_blank else None

    def _quickly(self, piece: str, kept: list[int], decimal: str) -> np.ndarray | None:
        """By NumPy's parser; ``None`` leaves anything unusual to the code that can explain it."""
        delimiter, spaced = self._delimiter, self._delimiter == " "
        if spaced and len(kept) < len(self.names):
            if any(len(line.split()) != len(self.names) for line in piece.split("\n")[:-1]):
                return None
        elif not spaced and self._plain_lines(piece) is None:
            return None
        if decimal == ",":
            if delimiter == ",":
                return None
            piece = piece.replace(".", "?").replace(",", ".")
        options: dict[str, Any] = {"comments": None, "quotechar": '"', "ndmin": 2}
        every = kept == list(range(len(self.names)))
        options |= {"delimiter": None if spaced else delimiter, "usecols": None if every else kept}
        for fill in (False, True):
            if fill:
                gaps = "|".join(map(re.escape, [*NOT_HEARD[1:], self._marker or "nan", ""]))
                other = f"[^{re.escape(delimiter)}\n]"
                piece = re.sub(f"(?i)(?<!{other})(?:{gaps})(?!{other})", "nan", piece[:-1]) + "\n"
            with contextlib.suppress(ValueError):
                values = np.loadtxt(piece.split("\n")[:-1], **options)
                return values if values.shape == (piece.count("\n"), len(kept)) else None
            if spaced:
                break
        return None

    def _row(self, line: Line, kept: list[int], decimal: str) -> list[Any]:
        row = [number(line.cells[i], decimal, self._marker) for i in kept]
        if None in row:
            i = kept[row.index(None)]
            cures = ["Correct it", *["set channel.missing if it means not heard"] * self.takes_gaps]
            cures += ["leave the column out with channel.columns"] * (len(kept) > 2)
            raise ValueError(
                f"{self.path}, line {line.number}, column {self.names[i]!r}: "
                f"{line.cells[i][:40]!r} is not a number. {', or '.join(cures)}"
            )
        return row

    def _decimal_mark(self, kept: list[int]) -> str:
        """The mark that most cells use, unless it might as well separate thousands."""
        rows, marks = self.rows, ",.".replace(self._delimiter, "")
        if self._bulk and not any(m in row.cells[i] for row in rows for i in kept for m in ",."):
            pieces = (each for each in self._bulk.pieces() if any(m in each[1] for m in marks))
            rows = next((self._rows(*each) for each in pieces), rows)
        cells = [(line.number, line.cells[i]) for line in rows for i in kept]
        commas, points = ([(n, cell) for n, cell in cells if mark in cell] for mark in ",.")
        mark, marked = (",", commas) if len(commas) > len(points) else (".", points)
        unusual = (mark, self._delimiter) in (
            (",", ","),
            (",", "\t"),
            (",", " "),
            (",", ""),
            (".", ";"),
        )
        if marked and unusual and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
            raise ValueError(
                f"{self.path}, line {marked[0][0]}: {marked[0][1]!r} may have decimals or "
                f"thousands. For decimals add \"channel.decimal='{mark}'\"; else save it without "
                "separators"
            )
        return mark
