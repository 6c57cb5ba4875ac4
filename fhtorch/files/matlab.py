"""MATLAB files before v7.3.

SciPy reads the numbers. But it cannot list a file that holds an object, nor look into a struct
without expanding it, and it trusts the type codes of a damaged file. So the tags are walked here,
and SciPy gets one checked array at a time.
"""

import functools
import io
import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from fhtorch.files.entries import Entry, gathered, within
from fhtorch.files.limits import MAX_FILE_BYTES, check_nesting

Element = tuple[int, memoryview]

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 4, 5, 15, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEADER_BYTES, _PEEKED_BYTES = 128, 1024


def matlab_entries(path: Path) -> list[Entry]:
    """Every variable, and what its structs and cells hold."""
    data = memoryview(path.read_bytes())
    if 0 in data[:4]:  # version 4, which has only plain matrices
        return [
            Entry(
                name, shape, kind, functools.partial(_load, data, name) if kind != "char" else None
            )
            for name, shape, kind in scipy.io.whosmat(path)
        ]
    return list(_Walker(path, data).variables())


class _Walker:
    def __init__(self, path: Path, data: memoryview) -> None:
        self.path, self.data, self.count = path, data, 0
        self.order = {b"IM": "<", b"MI": ">"}[bytes(data[126:128])]

    def variables(self) -> Iterator[Entry]:
        for kind, body in self._elements(self.data[_HEADER_BYTES:]):
            head, size = body, len(body)
            if kind == _COMPRESSED:
                peeked = zlib.decompressobj().decompress(body[: 4 * _PEEKED_BYTES], _PEEKED_BYTES)
                head, size = memoryview(peeked)[8:], self._words(peeked[:8])[1]
            expand = (
                functools.partial(_expand, body, size) if kind == _COMPRESSED else body.toreadonly
            )
            flags, shape, name, _ = self._header(head)
            if not name:  # the objects' own storage
                continue
            if flags & 0xFF not in (_CELL, _STRUCT):
                yield self._leaf(head, expand)._replace(name=name)
            elif size > MAX_FILE_BYTES:
                yield Entry(name, shape, "container beyond the size limit")
            else:
                yield from within(name, self._entries(expand(), 0))

    def _entries(self, body: memoryview, depth: int) -> list[Entry]:
        self.count += 1
        check_nesting(self.path, depth, self.count)
        if not len(body):
            return []
        flags, shape, _, rest = self._header(body)
        if flags & 0xFF == _CELL:
            items = [self._entries(item, depth + 1) for _, item in rest]
            return gathered(shape, items, "{{{}}}") if items else []
        if flags & 0xFF != _STRUCT:
            return [self._leaf(body, body.toreadonly)]
        (length,), names = self._words(next(rest)[1]), bytes(next(rest)[1])
        fields = [_text(names[start : start + length]) for start in range(0, len(names), length)]
        values = [
            within(f".{field}", self._entries(item, depth + 1))
            for field, (_, item) in zip(itertools.cycle(fields), rest)
        ]
        starts = range(0, len(values), max(1, len(fields)))
        items = [[e for value in values[i : i + len(fields)] for e in value] for i in starts]
        return gathered(shape, items, "({})")

    def _leaf(self, head: memoryview, expand: Callable[[], memoryview]) -> Entry:
        flags, shape, _, rest = self._header(head)
        kind = flags & 0xFF
        if kind == _OPAQUE:
            return Entry("", (), _text(next(itertools.islice(rest, 1, None))[1]))
        if not _SPARSE <= kind <= _LAST_NUMERIC or flags & _LOGICAL or not math.prod(shape):
            return Entry("", shape, "text" if kind == _CHAR else "no numbers")

        def load() -> np.ndarray:
            body = expand()
            types = [code for code, _ in self._header(body)[3]]
            expected = 1 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
            if len(types) != expected or not _NUMBER_TYPES.issuperset(types):
                raise ValueError("an array has unknown parts")
            tag = struct.pack(f"{self.order}II", _MATRIX, len(body))
            return _load(b"".join([self.data[:_HEADER_BYTES], tag, body]), None)

        return Entry("", shape, "sparse" if kind == _SPARSE else "array", load)

    def _header(self, body: memoryview) -> tuple[int, tuple[int, ...], str, Iterator[Element]]:
        """An array's flags, shape and name, and its remaining elements."""
        elements = self._elements(body)
        flags = self._words(next(elements)[1])[0]
        shape = () if flags & 0xFF == _OPAQUE else self._words(next(elements)[1])
        return flags, shape, _text(next(elements)[1]), elements

    def _elements(self, data: memoryview) -> Iterator[Element]:
        while len(data):
            kind, size = self._words(data[:8])
            if kind >> 16:  # up to four bytes are kept in the tag itself
                yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
                size = 0
            elif size > len(data) - 8:
                raise ValueError("it ends within an array")
            else:
                yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def _words(self, data: bytes | memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)


def _expand(body: memoryview, size: int) -> memoryview:
    stream = zlib.decompressobj()
    expanded = stream.decompress(body, min(size, MAX_FILE_BYTES) + 16)
    if not stream.eof:
        raise ValueError("a compressed array does not end where it says")
    return memoryview(expanded)[8:]


def _load(data: bytes | memoryview, name: str | None) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        found = scipy.io.loadmat(io.BytesIO(data), variable_names=name, spmatrix=False)
    return dense(found[name] if name else list(found.values())[-1])


def dense(values: Any) -> np.ndarray:
    """A sparse matrix's empty places become NaN: not heard, in any unit."""
    if not scipy.sparse.issparse(values):
        return values
    stored = values.tocsc()
    stored.check_format(full_check=True)
    stored, full = (
        stored.tocoo(),
        np.full(values.shape, np.nan, np.result_type(values.dtype, float)),
    )
    full[stored.row, stored.col] = stored.data
    return full


def _text(data: bytes | memoryview) -> str:
    return bytes(data).split(b"\0")[0].decode("latin-1")
