"""One numeric array from a NumPy, MATLAB, Octave or HDF5 file."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from fhtorch.files.complex_parts import as_numbers, holds_numbers
from fhtorch.files.entries import Entry, choose, with_parts_joined
from fhtorch.files.limits import MAX_FILE_BYTES, RefusalError, check_file, readable
from fhtorch.files.octave import is_octave_text, octave_entries

ARRAYS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")


def read_array(path: Path, variable: str | None) -> tuple[np.ndarray, str]:
    """The array with its axes in the order that NumPy or MATLAB showed them, and its name."""
    if variable is not None and path.suffix.lower() == ".npy":
        raise RefusalError(f"{path} holds one unnamed array; remove channel.variable")
    with opened(path) as entries:
        entry = choose(path, entries, variable)
        assert entry.load is not None
        return entry.load(), entry.name


@contextlib.contextmanager
def opened(path: Path) -> Iterator[list[Entry]]:
    """What the file holds, which can be loaded while it is open."""
    with _as_stored(path) as entries:
        yield with_parts_joined(entries)


@contextlib.contextmanager
def _as_stored(path: Path) -> Iterator[list[Entry]]:
    check_file(path, MAX_FILE_BYTES)
    suffix = path.suffix.lower()
    with readable(path):
        if is_octave_text(path):
            yield octave_entries(path)
        elif suffix == ".npy":
            yield [_numpy_entry(path.stem, lambda: path.open("rb"))]
        elif suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                yield [_numpy_entry(n[:-4], functools.partial(archive.open, n)) for n in names]
        else:
            import h5py  # these are slow to import, and most users never need them

            from fhtorch.files.hdf5 import Hdf5Walker, open_hdf5
            from fhtorch.files.matlab import matlab_entries

            if suffix == ".mat" and not h5py.is_hdf5(path):
                yield matlab_entries(path)
            else:
                with open_hdf5(path) as file:
                    yield Hdf5Walker(path, file).entries()


def _numpy_entry(name: str, stream: Callable[[], IO[bytes]]) -> Entry:
    with stream() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)

    def load() -> np.ndarray:
        with stream() as file:
            return as_numbers(np.lib.format.read_array(file, allow_pickle=False))

    is_numeric = holds_numbers(dtype)
    return (
        Entry(name, shape, "array", load) if is_numeric else Entry(name, shape, "objects or text")
    )
