"""One numeric array from a NumPy or MATLAB file."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fhtorch.channel.files.limits import MAX_FILE_BYTES, check_file, check_shape

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}

Shapes = dict[str, tuple[int, ...]]


class _RefusedError(ValueError):
    """Our own objection, as opposed to a library's failure on a damaged file."""


def read_array(path: Path, variable: str | None) -> np.ndarray:
    """The array with its axes in the order that NumPy or MATLAB showed them."""
    check_file(path, MAX_FILE_BYTES)
    reader = {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat}[path.suffix.lower()]
    with _readable(path):
        return reader(path, variable)


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # each library fails on damage in its own ways
        raise ValueError(
            f"{path} is truncated, damaged or not a {path.suffix} file ({error}); "
            "copy or save it again"
        ) from error


def _choose(path: Path, shapes: Shapes, variable: str | None) -> str:
    """The named array, or the only one that is more than a vector."""
    if variable is None:
        candidates = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
        if len(candidates := candidates or list(shapes)) == 1:
            variable = candidates[0]
    if variable not in shapes:
        listed = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
        if not shapes:
            raise _RefusedError(f"{path} holds no plain numeric array; save the gains as one")
        problem = "holds several arrays" if variable is None else f"has no array {variable!r}"
        raise _RefusedError(f"{path} {problem}; set channel.variable to one of: {listed}")
    _check_shape(f"{path}, array {variable},", shapes[variable])
    return variable


def _check_shape(place: str, shape: tuple[int, ...]) -> None:
    try:
        check_shape(place, shape)
    except ValueError as error:
        raise _RefusedError(error) from None


def _numeric_shape(file: IO[bytes]) -> tuple[int, ...] | None:
    """From the header of an .npy stream."""
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape if dtype.kind in "iufc" else None


def _read_npy(path: Path, variable: str | None) -> np.ndarray:
    if variable is not None:
        raise _RefusedError(f"{path} holds one unnamed array; remove channel.variable")
    with path.open("rb") as file:
        shape = _numeric_shape(file)
    if shape is None:
        raise _RefusedError(f"{path} holds objects or text, which are never loaded; save numbers")
    _check_shape(str(path), shape)
    return np.load(path, allow_pickle=False)


def _read_npz(path: Path, variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            with archive.open(member) as file:
                if member.endswith(".npy") and (shape := _numeric_shape(file)) is not None:
                    shapes[member.removesuffix(".npy")] = shape
        with archive.open(f"{_choose(path, shapes, variable)}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def _read_mat(path: Path, variable: str | None) -> np.ndarray:
    import h5py  # these two are slow to import, and most users never need them
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            stored = (
                name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)
            )
            shapes = {name: file[name].shape[::-1] for name in stored if _is_numeric(file[name])}
            values = file[_choose(path, shapes, variable)][()]
        # MATLAB writes column by column, so HDF5 shows the axes reversed.
        return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T

    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        listed = scipy.io.whosmat(path)
        shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
        name = _choose(path, shapes, variable)
        return scipy.io.loadmat(path, variable_names=[name])[name]


def _is_numeric(item: Any) -> bool:
    """Whether an HDF5 item is an array of numbers whose data is in this file."""
    if not hasattr(item, "dtype") or item.external or item.is_virtual:
        return False
    kind = item.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _MATLAB_NUMBERS:
        return False
    numbers = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
    return numbers and "MATLAB_empty" not in item.attrs
