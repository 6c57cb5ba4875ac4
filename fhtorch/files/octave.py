"""Text that is saved under MATLAB's suffix: Octave's own format, and that of ``save -ascii``."""

import functools
import math
import re
from pathlib import Path

import numpy as np

from fhtorch.files.entries import Entry
from fhtorch.files.limits import MAX_TEXT_BYTES, check_file

_PEEKED_BYTES = 2048
_VARIABLE = re.compile(r"^# name: (.*)\n# type: (.*)\n((?:# (?!name:).*\n)*)", re.MULTILINE)
_NUMBERS = re.compile(r"(global )?(float |u?int\d+ )?(complex )?(matrix|scalar)")


def is_octave_text(path: Path) -> bool:
    """Whatever its suffix."""
    return bool(re.search(rb"^# name: .*\r?\n# type: ", _start(path), re.MULTILINE))


def is_plain_numbers(path: Path) -> bool:
    """Whether it starts as a table of numbers without any header does."""
    return bool(re.fullmatch(rb"(?i)[-+.\d\s,enaif]+", _start(path)))


def octave_entries(path: Path) -> list[Entry]:
    """Every variable; those in a struct or cell have its name before theirs."""
    check_file(path, MAX_TEXT_BYTES)
    text = path.read_text(encoding="utf-8", errors="replace")
    found, entries = list(_VARIABLE.finditer(text)), []
    containers: list[tuple[str, int]] = []  # each with how many of its items are still to come
    for variable, end in zip(found, [*(v.start() for v in found[1:]), len(text)], strict=True):
        name, kind, body = variable[1], variable[2], text[variable.end(2) : end]
        stated = {key: int(size) for key, size in re.findall(r"^# (\w+): (\d+)$", body, re.M)}
        rows = [line for line in body.splitlines() if line.strip() and line[0] != "#"]
        shape, order = (stated.get("rows", 1), stated.get("columns", 1)), "C"
        if "ndims" in stated:
            shape, order = tuple(map(int, rows.pop(0).split())), "F"  # type: ignore[assignment]
        if containers:
            prefix, left = containers.pop()
            name = f"{prefix}{{}}" if name == "<cell-element>" else f"{prefix}.{name}"
            containers += [(prefix, left - 1)] * (left > 1)
        count = math.prod(shape) if kind == "cell" else stated.get("length", 0) * ("struct" in kind)
        containers += [(name, count)] * (count > 0)
        if _NUMBERS.fullmatch(kind) and "{" not in name:
            entries.append(
                Entry(name, shape, "array", functools.partial(_read, rows, shape, order))
            )
        elif "{" not in name and kind != "scalar struct":
            entries.append(Entry(name, shape, kind))
    return entries


def _read(rows: list[str], shape: tuple[int, ...], order: str) -> np.ndarray:
    text = " ".join(rows).replace("NA", "NaN")
    values = np.array(re.sub(r"[(,)]", " ", text).split(), float)
    values = values[::2] + 1j * values[1::2] if "(" in text else values
    return values.reshape(shape) if order == "C" else values.reshape(shape[::-1]).T


def _start(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_PEEKED_BYTES)
    except OSError:  # which the reader will explain
        return b""
