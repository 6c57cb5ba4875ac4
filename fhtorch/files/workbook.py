"""The rows of a sheet in an Excel workbook."""

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fhtorch.files.cells import Line
from fhtorch.files.limits import (
    MAX_TEXT_BYTES,
    MAX_WORKBOOK_CELLS,
    RefusalError,
    check_file,
    readable,
)
from fhtorch.files.numbers import is_value

WORKBOOKS = (".xlsx", ".xlsm")

_MAX_ROWS = 2**20  # Excel's own


def sheet_names(path: Path) -> list[str]:
    """Of the sheets that hold anything."""
    with _opened(path, values=False) as book:
        return [
            s.title
            for s in book.worksheets
            if any(any(map(_text, row)) for _, row in _rows(path, s))
        ]


def read_sheet(path: Path, sheet: str | int | None) -> list[Line]:
    """By name, or by position from 0.

    A formula counts as the value that was saved with it, and a merged value in each of its cells.
    """
    with _opened(path, values=True) as book, _opened(path, values=False) as formulas:
        titles = [each.title for each in book.worksheets]
        if sheet is None and len(filled := sheet_names(path) or titles[:1]) == 1:
            sheet = filled[0]
        if isinstance(sheet, int) and str(sheet) not in titles and 0 <= sheet < len(titles):
            sheet = titles[sheet]
        if sheet is None or str(sheet) not in titles:
            problem = "has several sheets" if sheet is None else f"has no sheet {sheet!r}"
            raise RefusalError(
                f"{path} {problem}; set channel.sheet to one of: {', '.join(titles)}"
            )
        rows = dict(_values(path, book[str(sheet)], formulas[str(sheet)]))
        _fill_merged(path, book[str(sheet)], rows)
        lines = [Line(number, cells) for number, cells in sorted(rows.items()) if any(cells)]
    # Only the cells in use are stored, and formatting counts as use.
    width = max((max(i for i, c in enumerate(line.cells) if c) + 1 for line in lines), default=0)
    _check_cells(path, width * len(lines))
    return [Line(number, (cells + [""] * width)[:width]) for number, cells in lines]


@contextlib.contextmanager
def _opened(path: Path, values: bool) -> Iterator[Any]:
    import openpyxl

    check_file(path, MAX_TEXT_BYTES)
    with readable(path), warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_TEXT_BYTES:
            raise RefusalError(
                f"{path} would expand beyond the limit of {MAX_TEXT_BYTES // 2**20} MiB; "
                "save the sheet as CSV"
            )
        yield openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _values(path: Path, sheet: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    # Libraries that cannot calculate save a zero, and ask the next program to do it.
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', _part(path, "xl/workbook.xml"))
    for (number, cells), (_, typed) in zip(_rows(path, sheet), _rows(path, formulas), strict=True):
        for cell in (cell for cell, own in zip(cells, typed, strict=True) if own.data_type == "f"):
            is_text = cell.data_type in ("str", "s")  # so an empty one is the empty string
            if (cell.value is None and not is_text) or (cell.value == 0 and is_stale):
                raise RefusalError(
                    f"{path}, line {number} has a formula without a saved value, and none is "
                    "evaluated here; open and save it in a spreadsheet, or paste the values"
                )
        yield number, list(map(_text, cells))


def _fill_merged(path: Path, sheet: Any, rows: dict[int, list[str]]) -> None:
    """Text is filled only downwards, since text that is merged across is a title."""
    from openpyxl.utils import range_boundaries

    width, count = max(map(len, rows.values()), default=0), 0
    source = _part(path, sheet._worksheet_path)  # a sheet that is only read has no other way
    for name in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source):
        left, top, right, bottom = range_boundaries(name.decode())
        value = "".join(rows.get(top, [])[left - 1 : left])
        right = right if is_value(value, None) else left
        if left == 1 and right >= width > 1:
            raise RefusalError(
                f"{path}: the number in {name.decode()} is merged across the whole table, and may "
                "be a title or data; delete it, or unmerge it"
            )
        _check_cells(path, count := count + (bottom - top + 1) * right)
        for number in range(top, bottom + 1) if value else ():
            cells = rows.setdefault(number, [])
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)


def _part(path: Path, name: str) -> bytes:
    with zipfile.ZipFile(path) as archive:
        return archive.read(name) if name in archive.namelist() else b""


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would lose rows
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += max(len(row), MAX_WORKBOOK_CELLS // _MAX_ROWS)
        _check_cells(path, count)
        yield number, row


def _text(cell: Any) -> str:
    return "" if cell.value is None else str(cell.value).strip()


def _check_cells(path: Path, count: int) -> None:
    if count > MAX_WORKBOOK_CELLS:
        raise RefusalError(
            f"{path} has a sheet beyond the limit of {MAX_WORKBOOK_CELLS:,} cells; save it as CSV"
        )
