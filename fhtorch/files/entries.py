"""The arrays that a file holds, known by name and shape before any is read."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fhtorch.files.complex_parts import pairs
from fhtorch.files.limits import RefusalError, check_shape

_MAY_HIDE_DATA = ("table", "timetable", "container beyond the size limit")


class Entry(NamedTuple):
    """Something in a file; only numbers have a ``load``.

    Attributes:
        is_part: Whether another entry holds it too, stacked with its like.
        whole: If it is a real or an imaginary part, the name of the complex array.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    load: Callable[[], np.ndarray] | None = None
    is_part: bool = False
    whole: str | None = None

    def __str__(self) -> str:
        return f"{self.name} {list(self.shape)}" if self.load else f"{self.name} ({self.kind})"


def within(prefix: str, entries: Sequence[Entry]) -> list[Entry]:
    """The entries under a longer name."""
    return [entry._replace(name=prefix + entry.name) for entry in entries]


def gathered(shape: Sequence[int], items: Sequence[list[Entry]], brackets: str) -> list[Entry]:
    """The items of a MATLAB cell or struct array, in its column order.

    Arrays that every item has in one shape are stacked too, with the container's axes first.
    """
    if len(items) == 1:
        return items[0]
    named = [{entry.name: entry for entry in item if not entry.is_part} for item in items]
    axes, stacks = tuple(size for size in shape if size > 1), {}
    for name, first in (named[0] if named else {}).items():
        loads = [e.load for item in named if (e := item.get(name)) and e.shape == first.shape]
        if len(loads) == len(items) and all(loads):
            stacks[name] = Entry(name, axes + first.shape, "stack", _stacker(loads, axes))
    parts = [
        entry._replace(
            name=brackets.format(number) + entry.name, is_part=entry.is_part or entry.name in stacks
        )
        for number, item in enumerate(items, start=1)
        for entry in item
    ]
    return [*stacks.values(), *parts]


def with_parts_joined(entries: list[Entry]) -> list[Entry]:
    """With a complex array for any two that are named as its parts."""
    named = {entry.name: entry for entry in entries}
    arrays = [entry.name for entry in entries if entry.load and not entry.is_part]
    for parts, stem in pairs(arrays).items():
        real, imaginary = (named[name] for name in parts)
        if real.shape == imaginary.shape:
            name = stem if stem and stem not in named else "+".join(parts)
            load = functools.partial(_complex, real.load, imaginary.load)
            named |= {part: named[part]._replace(is_part=True, whole=name) for part in parts}
            named[name] = Entry(name, real.shape, "two arrays", load)
    return list(named.values())


def _complex(real: Any, imaginary: Any) -> np.ndarray:
    return real() + 1j * imaginary()


def candidates(entries: Sequence[Entry]) -> list[Entry]:
    """What may be the data: all that is more than a vector, or might hold such a thing."""
    whole = [entry for entry in entries if not entry.is_part]
    arrays = [entry for entry in whole if entry.load]
    matrices = [entry for entry in arrays if sum(size > 1 for size in entry.shape) > 1]
    return (matrices or arrays) + [entry for entry in whole if entry.kind in _MAY_HIDE_DATA]


def choose(path: Path, entries: Sequence[Entry], variable: str | None) -> Entry:
    """The named array, or the only one that may be the data."""
    if variable is None:
        found, problem = candidates(entries), "holds several arrays"
    else:
        found = [entry for entry in entries if entry.name == variable]
        found = found or [e for e in entries if _plain(e.name) == _plain(str(variable))]
        problem = f"has no array {variable!r}"
    if len(found) == 1 and found[0].whole:
        raise RefusalError(
            f"{path}: {found[0].name} is only a part of complex coefficients; set "
            f"channel.variable={found[0].whole} and channel.unit=linear"
        )
    if len(found) == 1 and found[0].load:
        check_shape(f"{path}, array {found[0].name},", found[0].shape)
        return found[0]
    if len(found) == 1:
        raise RefusalError(f"{path}: {found[0]} is never loaded; save numbers as a plain array")
    listed = [entry for entry in entries if not entry.is_part]
    if not any(entry.load for entry in listed):
        raise RefusalError(
            f"{path} holds no numeric array, and objects are never loaded; save the gains as one"
        )
    listed.sort(key=lambda entry: -math.prod(entry.shape))
    shown = ", ".join(map(str, listed[:12])) + ", …" * (len(listed) > 12)
    raise RefusalError(f"{path} {problem}; set channel.variable to one of: {shown}")


def _plain(name: str) -> str:
    return name.strip("/").replace("/", ".")


def _stacker(loads: list, axes: tuple[int, ...]) -> Callable[[], np.ndarray]:
    def load() -> np.ndarray:
        stack = np.stack([each() for each in loads])
        return stack[np.arange(len(stack)).reshape(axes, order="F")]

    return load
