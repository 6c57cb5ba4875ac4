"""Which reader a file needs."""

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path

from fhtorch.core.arguments import check_choice
from fhtorch.files.arrays import ARRAYS
from fhtorch.files.octave import is_octave_text, is_plain_numbers
from fhtorch.files.tables import TABLES, Table
from fhtorch.files.workbook import WORKBOOKS


def open_table(
    path: Path,
    variable: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    marker: str | None = None,
) -> Table | None:
    """The file as a table, or ``None`` if it holds arrays. Unusable options are refused."""
    suffix = check_choice(f"the suffix of {path}", path.suffix.lower(), TABLES + ARRAYS)
    unused: dict[str, object] = {"variable": variable, "sheet": sheet}
    is_array = suffix in ARRAYS or is_octave_text(path)
    if suffix == ".mat" and is_plain_numbers(path):
        is_array = False
    if is_array:
        unused = {"sheet": sheet, "header": header, "decimal": decimal, "encoding": encoding}
    elif suffix in WORKBOOKS:
        unused, sheet = {"encoding": encoding}, variable if sheet is None else sheet
    for name, value in unused.items():
        if value is not None:
            raise ValueError(f"channel.{name} does not apply to {path}; remove it")
    if is_array:
        return None
    return Table(
        path, sheet=sheet, header=header, decimal=decimal, encoding=encoding, marker=marker
    )


@contextlib.contextmanager
def pointing_to_inspect(path: Path, group: str = "channel") -> Iterator[None]:
    """End each complaint about a file with the command that lists it, and name ``group``'s keys."""
    try:
        yield
    except ValueError as error:
        text = str(error).replace(" channel.", f" {group}.").replace('"channel.', f'"{group}.')
        if path.is_file():
            end = "" if text.endswith("?") else "."
            text += f"{end} To see what it holds: fhtorch inspect {shlex.quote(str(path))}"
        raise ValueError(text) from error.__cause__
