"""HDF5 files, plain or as MATLAB's v7.3 writes them."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from fhtorch.files.complex_parts import as_numbers, holds_numbers
from fhtorch.files.entries import Entry, gathered, within
from fhtorch.files.limits import RefusalError, check_nesting, check_shape
from fhtorch.files.matlab import dense

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def open_hdf5(path: Path) -> h5py.File:
    """For reading; HDF5 locks a file that another program is writing."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or re.search(
            r"already open|lock (the )?file", str(error)
        ):
            raise RefusalError(
                f"{path} is open for writing in another program; close it there, or read a copy"
            ) from None
        raise


class Hdf5Walker:
    """Lists an open file. MATLAB writes column by column, so HDF5 shows its axes reversed."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file, self.count = path, file, 0
        with path.open("rb") as raw:
            self.is_matlab = raw.read(6) == b"MATLAB"

    def entries(self) -> list[Entry]:
        """Every dataset, under MATLAB's name for it or under its path."""
        found = self._entries(self.file, 0)
        return [entry._replace(name=entry.name[1:]) for entry in found]

    def _entries(self, item: Any, depth: int) -> list[Entry]:
        self.count += 1
        check_nesting(self.path, depth, self.count)
        kind = _matlab_class(item)
        if isinstance(item, h5py.Group):
            return self._group(item, kind, depth)
        if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
            return []
        if kind == "cell":
            return gathered(item.shape[::-1], self._referred(item, depth), "{{{}}}")
        reverse = self.is_matlab or kind is not None
        shape = item.shape[::-1] if reverse else item.shape
        if not holds_numbers(item.dtype) or (kind or "double") not in _MATLAB_NUMBERS:
            return [Entry("", shape, kind or "no numbers")]
        return [
            Entry("", shape, "array", lambda: self._read(item).T if reverse else self._read(item))
        ]

    def _group(self, group: Any, kind: str | None, depth: int) -> list[Entry]:
        members = self._members(group)
        if "MATLAB_sparse" in group.attrs:
            return [self._sparse(group, kind, members)]
        mark = "." if self.is_matlab or kind else "/"
        lists = [m for m in members.values() if _is_references(m) and _matlab_class(m) is None]
        if kind != "struct" or not lists or len(lists) < len(members):
            fields = (within(mark + n, self._entries(m, depth + 1)) for n, m in members.items())
            return [entry for field in fields for entry in field]
        # A struct array keeps each field as a list of references.
        columns = [
            [within(f".{n}", e) for e in self._referred(m, depth)] for n, m in members.items()
        ]
        items = [[e for field in row for e in field] for row in zip(*columns, strict=True)]
        return gathered(lists[0].shape[::-1], items, "({})")

    def _members(self, group: Any) -> dict[str, Any]:
        members = {}
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise self._linked(name)
            if isinstance(link, h5py.HardLink) and name not in ("#refs#", "#subsystem#"):
                members[name] = self._local(group[name])
        return members

    def _referred(self, item: Any, depth: int) -> list[list[Entry]]:
        check_nesting(self.path, depth, self.count + item.size)
        return [self._entries(self._local(self.file[ref]), depth + 1) for ref in item[()].flat]

    def _sparse(self, group: Any, kind: str | None, members: dict[str, Any]) -> Entry:
        shape = (int(group.attrs["MATLAB_sparse"]), members["jc"].size - 1)

        def load() -> np.ndarray:
            data, rows, starts = (self._read(members[name]) for name in ("data", "ir", "jc"))
            return dense(
                scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)
            )

        has_numbers = kind in _MATLAB_NUMBERS and "data" in members
        return Entry("", shape, "sparse", load) if has_numbers else Entry("", shape, "no numbers")

    def _read(self, item: Any) -> np.ndarray:
        for shape in (item.shape, item.chunks or ()):
            check_shape(f"{self.path}, array {item.name},", shape)
        try:
            values = np.asarray(item[()])
        except OSError:
            self._check_filters(item)
            raise
        return as_numbers(values)

    def _check_filters(self, item: Any) -> None:
        settings = item.id.get_create_plist()
        for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(number):
                raise RefusalError(
                    f"{self.path}: {item.name} is compressed by filter {number} "
                    f"{name.decode(errors='replace')!r}, which this HDF5 library lacks; point "
                    "HDF5_PLUGIN_PATH at that plugin, or save the array with gzip"
                )

    def _local(self, item: Any) -> Any:
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
            raise self._linked(item.name)
        return item

    def _linked(self, name: str) -> RefusalError:
        return RefusalError(
            f"{self.path}: {name} links to another file, which is never opened; save the data "
            "in one file"
        )


def _matlab_class(item: Any) -> str | None:
    kind = item.attrs.get("MATLAB_class")
    return kind.decode() if isinstance(kind, bytes) else kind


def _is_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None
