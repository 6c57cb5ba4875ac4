"""Tables with a row for each link: its AP, its user, and its value."""

import itertools
import re
from typing import Any

import numpy as np

from fhtorch.files.columns import Columns, select, words
from fhtorch.files.limits import check_shape
from fhtorch.files.numbers import is_text, is_value
from fhtorch.files.tables import Table

_AXIS_WORDS = {
    "ap": "ap|bs|site|cell|gnb|enb|ru|rrh|trp|bssid|station|gateway|access|accesspoint|basestation",
    "user": "ue|user|terminal|device|sta|client|mobile|node",
    "drop": "drop|run|trial|setup|snapshot|reali[sz]ation",
    "antenna": "ant|antenna|element|port",
    "sample": "sample|subcarrier|carrier|tone|freq|frequency",
    "rail": "rail",
}
_ID_WORDS = "id|idx|index|no|nr|num|number|name|label|point"
_RAILS = ("re|real|i", "im|imag|imaginary|q")


def named_axes(table: Table) -> dict[str, int]:
    """The columns whose names say that they count an axis, in their order."""
    found: dict[str, list[int]] = {}
    for i, name in enumerate(table.names):
        for axis, known in _AXIS_WORDS.items():
            pattern = f"(base)?({_ID_WORDS})?({known})s?({_ID_WORDS})*"
            if not re.search(r"\d", name) and re.fullmatch(pattern, "".join(words(name))):
                found.setdefault(axis, []).append(i)
    return {axis: places[0] for axis, places in found.items() if len(places) == 1}


def looks_long(table: Table) -> bool:
    """Whether a few columns repeat labels or whole numbers, and together never do."""
    rows = [row.cells for row in table.rows]
    if not 3 <= len(table.names) <= 8 or len(rows) < 4:
        return False
    labels = [
        cells
        for cells in zip(*rows, strict=True)
        if 1 < len(set(cells)) <= len(rows) / 1.5 and all(map(_is_label, cells))
    ]
    return any(
        len(set(zip(*keys, strict=True))) == len(rows) >= 0.6 * np.prod([len(set(k)) for k in keys])
        for count in (2, 3)
        for keys in itertools.combinations(labels, count)
    )


def read_long(table: Table, axes: list[str], columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """An array with those axes, where a link without a row is NaN; and each value's line.

    A column is taken for the axis that its name tells. The others serve the remaining axes in
    order, and the last is the value.
    """
    path, named = table.path, named_axes(table)
    kept = list(range(len(table.names))) if columns is None else select(path, table.names, columns)
    keys = {axis: named[axis] for axis in axes if named.get(axis) in kept}
    rest = [i for i in kept if i not in keys.values()]
    if columns is None:
        rest = [i for i in rest if any(row.cells[i] for row in table.rows) or any(table.texts(i))]
    if columns is None and table.has_header:
        rest = [i for i in rest if table.names[i].lower() not in ("", "index", "unnamed: 0")]
    if columns is None and len(keys) == len(axes):  # so other text is only remarks
        rest = [i for i in rest if any(is_value(row.cells[i], None) for row in table.rows)]
    parts = [
        [i for i in rest if re.fullmatch(f"(h )?({r})", " ".join(words(table.names[i])))]
        for r in _RAILS
    ]
    is_complex = list(map(len, parts)) == [1, 1]
    values = [*parts[0], *parts[1]] if is_complex else rest[-1:]
    unnamed, rest = (
        [axis for axis in axes if axis not in keys],
        [i for i in rest if i not in values],
    )
    if not values or len(unnamed) != len(rest):
        raise ValueError(
            f"{path} has the columns {', '.join(table.names[i] for i in kept)}, but a long table "
            f"needs one for each of {axes} and then the value; name them with channel.columns"
        )
    keys |= dict(zip(unnamed, rest, strict=True))
    table.notes.append(
        ", ".join(f"{axis} from column {table.names[keys[axis]]!r}" for axis in axes)
    )

    index = [_codes(table, keys[axis]) for axis in axes]
    shape = [int(codes.max()) + 1 for codes in index]
    check_shape(f"{path}, as an array,", shape)
    numbers, flat = table.numbers(values), np.ravel_multi_index(index, shape)
    lines = np.zeros(shape, np.int32)
    lines.flat[flat] = table.lines
    if (repeated := lines.flat[flat] != table.lines).any():
        at = repeated.argmax()
        raise ValueError(
            f"{path}, lines {table.lines[at]} and {lines.flat[flat[at]]} are the same link; add "
            "the column that tells them apart to channel.axes, as drop or sample"
        )
    found = numbers[:, 0] + 1j * numbers[:, 1] if is_complex else numbers[:, 0]
    array = np.full(shape, np.nan, found.dtype)
    array.flat[flat] = found
    return array, lines


def _is_label(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d+([.,]0*)?|\d[.,]\d+e\+\d+", cell)) or is_text(cell, None)


def _codes(table: Table, column: int) -> np.ndarray:
    """Each row's place among the column's labels, in natural order: ap2 comes before ap10."""
    cells = table.texts(column)
    labels = set(cells)
    if wrong := sorted(
        label for label in labels if not label or not (_is_label(label) or label.isalpha())
    ):
        raise ValueError(
            f"{table.path}, column {table.names[column]!r}: {wrong[0]!r} is no label of a long "
            "table; list the columns of the axes and then the value in channel.columns"
        )
    place = {label: i for i, label in enumerate(sorted(labels, key=_natural))}
    return np.fromiter(map(place.__getitem__, cells), np.int64, len(cells))


def _natural(label: str) -> list[Any]:
    if not is_text(label, None) and not label.isalpha():
        return ["", float(label.replace(",", "."))]
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]
