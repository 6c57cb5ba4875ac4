"""From the bytes of a text table to rows of cells, however it was saved."""

import csv
import io
import itertools
import math
import re
import string
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from fhtorch.files.limits import MAX_TEXT_BYTES, check_file

# Legacy code pages agree on digits and signs, so any other could alter only names.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_SAMPLE_CHARACTERS = 2000
_DELIMITERS = "\t;|, "  # a comma within a cell is common, so the others win a tie
_SAMPLE_ROWS, _LAST_ROWS = 200, 20
_PIECE_CHARACTERS = 2**20


class Line(NamedTuple):
    """A row that is not blank, and its line in the file."""

    number: int
    cells: list[str]


class Bulk(NamedTuple):
    """The middle of a long table, still as text; its first and last rows show the layout."""

    text: str
    start: int
    end: int
    first_line: int

    def pieces(self) -> Iterator[tuple[int, str]]:
        """Whole lines, about a megabyte at a time, each time with the first one's number."""
        start, number = self.start, self.first_line
        while start < self.end:
            stop = self.text.find("\n", min(start + _PIECE_CHARACTERS, self.end - 1)) + 1
            yield number, (piece := self.text[start:stop])
            start, number = stop, number + piece.count("\n")


def read_lines(path: Path, encoding: str | None) -> tuple[list[Line], str, Bulk | None]:
    """The rows without blank ones or stray spaces, the delimiter, and any middle left unsplit."""
    check_file(path, MAX_TEXT_BYTES)
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ValueError(f"{path} is not a text table, or is damaged: it holds NUL characters")
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        delimiter, text = stated[1], text[stated.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda each: _regularity(path, text, each))
    if (bulk := _middle(text)) is None:
        return split_lines(path, text, delimiter), delimiter, None
    last = split_lines(path, text[bulk.end :], delimiter, text.count("\n", 0, bulk.end) + 1)
    return split_lines(path, text[: bulk.start], delimiter) + last, delimiter, bulk


def _middle(text: str) -> Bulk | None:
    start, end = 0, len(text)
    for _ in range(_SAMPLE_ROWS):
        if not (start := text.find("\n", start) + 1):
            return None
    for _ in range(_LAST_ROWS):
        end = text.rfind("\n", 0, end)
    if end - start < _PIECE_CHARACTERS // 16:
        return None
    # A quoted cell may hold a line break, and then lines are not rows.
    if '"' in text and any(line.count('"') % 2 for line in text.split("\n")):
        return None
    return Bulk(text, start, end + 1, _SAMPLE_ROWS + 1)


def _decode(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    if encoding is None:  # a table is no prose, so of its possible readings take the most numeric
        readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
        return max(map(str, readings), key=_share_of_digits)
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"channel.encoding={encoding} is not a known encoding") from None
    except UnicodeError as error:
        raise ValueError(
            f"{path} is truncated or not in {encoding} ({error}); save it again or change "
            "channel.encoding"
        ) from None


def _share_of_digits(text: str) -> float:
    sample = text[:_SAMPLE_CHARACTERS]
    return sum(map(sample.count, string.digits)) / max(1, len(sample))


def split_lines(
    path: Path, text: str, delimiter: str, first: int = 1, most: int | None = None
) -> list[Line]:
    """The rows of a text whose first line has that number; ``most`` makes it a mere trial."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = []
    try:
        for row in itertools.islice(reader, most):
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if delimiter == " ":
                cells = list(filter(None, cells))
                cells = [" ".join(cells[:2]), *cells[2:]] if cells[:1] == ["#"] else cells
            if any(cells):
                lines.append(Line(first - 1 + reader.line_num, cells))
    except csv.Error as error:
        if most is None:
            number = first - 1 + reader.line_num
            raise ValueError(f"{path}, line {number}: {error}; check its quotes") from None
    return lines


def _regularity(path: Path, text: str, delimiter: str) -> float:
    """How many of the first rows the delimiter cuts into the same number of cells."""
    lines = split_lines(path, text[: 2**18], delimiter, most=_SAMPLE_ROWS)
    widths = Counter(len(line.cells) for line in lines if len(line.cells) > 1)
    if not widths:
        return 0.5 * (delimiter == ",")
    # Spaces also pad cells and fill titles, so they delimit only where nothing else does.
    if delimiter == " ":
        return 1.5 * (max(widths.values()) > len(lines) / 2)
    return max(widths.values())
