"""From the bytes of a text table to rows of cells, however it was saved."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from fhtorch.channel.files.limits import MAX_TEXT_BYTES, check_file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;|, "  # a comma within a cell is common, so the others win a tie
_SAMPLE_ROWS = 200


class Line(NamedTuple):
    """A row that is not blank, and its line in the file."""

    number: int
    cells: list[str]


def read_lines(path: Path, encoding: str | None) -> tuple[list[Line], str]:
    """The rows without blank ones or stray spaces, and the delimiter."""
    check_file(path, MAX_TEXT_BYTES)
    text = re.sub(r"\r\n?", "\n", _decode(path, encoding)).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text table, or is damaged: it holds NUL characters")
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        delimiter, text = stated[1], text[stated.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda each: _regularity(path, text, each))
    return _split(path, text, delimiter), delimiter


def _decode(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:1000].count(0) > len(data[:1000]) / 4:
        marked = "utf-16-be" if data[:1000:2].count(0) > data[1:1000:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"channel.encoding={encoding} is not a known encoding") from None
    except UnicodeError as error:
        if encoding or marked:
            raise ValueError(
                f"{path} is truncated or not in {encoding or marked} ({error}); "
                "save it again or set channel.encoding"
            ) from None
    # Legacy code pages agree on digits and signs, so the choice can alter only names.
    return data.decode("cp1252", errors="replace")


def _split(path: Path, text: str, delimiter: str, most: int | None = None) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = []
    try:
        for row in itertools.islice(reader, most):
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if delimiter == " ":
                cells = list(filter(None, cells))
            if any(cells):
                lines.append(Line(reader.line_num, cells))
    except csv.Error as error:
        if most is None:
            raise ValueError(f"{path}, line {reader.line_num}: {error}; check its quotes") from None
    return lines


def _regularity(path: Path, text: str, delimiter: str) -> float:
    """How many of the first rows the delimiter cuts into the same number of cells."""
    lines = _split(path, text[: 2**20], delimiter, _SAMPLE_ROWS)
    widths = Counter(len(line.cells) for line in lines if len(line.cells) > 1)
    if not widths:
        return 0.5 * (delimiter == ",")
    # Spaces also pad cells and fill titles, so they delimit only where nothing else does.
    if delimiter == " ":
        return 1.5 * (max(widths.values()) > len(lines) / 2)
    return max(widths.values())
