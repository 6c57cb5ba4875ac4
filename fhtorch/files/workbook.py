"""The rows of a sheet in an Excel workbook."""

import contextlib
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

WORKBOOKS = (".xlsx", ".xlsm")

_MAX_ROWS = 2**20  # Excel's own


def sheet_names(path: Path) -> list[str]:
    """Of the sheets that hold anything."""
    with _opened(path, values=False) as book:
        return [s.title for s in book.worksheets if any(any(row) for _, row in _rows(path, s))]


def read_sheet(path: Path, sheet: str | int | None) -> list[Line]:
    """By name, or by position from 0. A formula counts as the value that was saved with it."""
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
        lines = []
        both = (_rows(path, each[str(sheet)]) for each in (book, formulas))
        for (number, cells), (_, typed) in zip(*both, strict=True):
            if any(text and not value for value, text in zip(cells, typed, strict=True)):
                raise RefusalError(
                    f"{path}, line {number} has a formula without a saved value, and none is "
                    "evaluated here; paste the values in its place"
                )
            if any(cells):
                lines.append(Line(number, cells))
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


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would lose rows
    count = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        count += max(len(row), MAX_WORKBOOK_CELLS // _MAX_ROWS)
        _check_cells(path, count)
        yield number, ["" if value is None else str(value).strip() for value in row]


def _check_cells(path: Path, count: int) -> None:
    if count > MAX_WORKBOOK_CELLS:
        raise RefusalError(
            f"{path} has a sheet beyond the limit of {MAX_WORKBOOK_CELLS:,} cells; save it as CSV"
        )
