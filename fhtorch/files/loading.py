"""A user's file as a source of channels."""

import itertools
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from fhtorch.channel.measured import MeasuredChannel
from fhtorch.core.arguments import check_choice, check_count, check_flag, check_number
from fhtorch.files import plausibility
from fhtorch.files.arrays import read_array
from fhtorch.files.columns import Columns, columns_of
from fhtorch.files.long import looks_long, named_axes, read_long
from fhtorch.files.opening import open_table, pointing_to_inspect
from fhtorch.files.tables import Table

_AXES = ("drop", "sample", "ap", "antenna", "user")
_UNITS = ("db", "loss_db", "linear")
_MAX_DB = 200

Place = Callable[[np.ndarray], str]


class _Stored(NamedTuple):
    """Values as the file has them, where each is, what they are called, and what seems amiss.

    ``doubts`` may hold for a sound file too, and ``faults`` do not.
    """

    values: np.ndarray
    place: Place
    names: str
    notes: list[str]
    doubts: list[str]
    faults: Sequence[str] = ()


def load_channel(
    path: str | os.PathLike[str],
    axes: Sequence[str] | None = None,
    unit: str | None = None,
    *,
    variable: str | None = None,
    columns: Columns = None,
    missing: float | str | None = None,
    noise_db: float = 0.0,
    decimal: str | None = None,
    encoding: str | None = None,
    num_users: int | None = None,
    num_aps: int | None = None,
    antennas_per_ap: int | None = None,
    rician_factor_db: float | None = None,
    layout: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    as_stated: bool = False,
) -> MeasuredChannel:
    """Read real large-scale gains or complex coefficients; ``docs/files.md`` has the details.

    Args:
        path: A text table, an Excel workbook, or a NumPy, MATLAB or HDF5 file.
        axes: The array's axes in order, from ``drop``, ``ap``, ``antenna``, ``user``, ``sample``
            and ``rail``, which holds real and imaginary parts.
        unit: ``db``, ``loss_db`` or ``linear`` power; complex values are ``linear`` amplitudes.
        variable: Which array, if the file has several; ``sim.beta`` lies in a struct.
        columns: Which columns of a table or a matrix: names, positions from 0, or patterns.
        missing: A value that means "not heard", as empty cells, NaN and −inf dB always do.
        noise_db: The noise level on the file's own scale, in dB; it is subtracted.
        decimal, encoding: Of a table, where they cannot be told from it.
        num_users: Users in each drawn drop; see ``MeasuredChannel``.
        num_aps: Checked against the file, if given.
        antennas_per_ap: Without an antenna axis: how many antennas share each gain, or how many
            neighbours among the coefficients belong to one AP.
        rician_factor_db: Of the fading that is drawn on gains; ``None`` is Rayleigh.
        layout: Of a table: ``wide`` is a matrix, and ``long`` has a row for each link.
        header: Whether a table's first row names its columns, where that cannot be told.
        sheet: Of a workbook that has several: its name, or its position from 0.
        as_stated: Take the values as gains in ``unit``, even if they plainly look otherwise.

    Raises:
        ValueError: Naming the file, the place in it and the setting that would fix it.
    """
    if path is None:
        raise ValueError("no file is named; set channel.path")
    path, marker = Path(path), _numeric_marker(missing)
    check_choice("channel.layout", layout or "wide", ("wide", "long"))
    noise_db = check_number("channel.noise_db", noise_db)
    with pointing_to_inspect(path):
        text = missing if isinstance(missing, str) else None
        header = None if header is None else check_flag("channel.header", header)
        table = open_table(path, variable, sheet, header, decimal, encoding, text)
        if table is None:
            stored = _from_array(path, variable, columns, layout)
        elif layout == "long":
            stored = _from_long(table, _check_axes(path, None, axes), columns)
        else:
            stored = _from_wide(table, columns, layout is None, header is None)
        del table  # and with it the text of a large file
        stored = stored._replace(values=_without_spare_axes(stored.values, axes))
        axes = _check_axes(path, stored.values.shape, axes)
        if unit is None:
            raise ValueError(
                f"{path}: the unit is not stated; set channel.unit=db or linear, or loss_db"
            )
        check_choice("channel.unit", unit, _UNITS)
        values = _join_rails(path, stored.values, axes)
        wrong = [*stored.faults, *plausibility.about_unit(values, unit, marker, stored.names)]
        wrong = [] if as_stated else wrong
        found = stored.doubts + plausibility.about_values(values, unit, marker)
        try:
            relative = _over_noise(values, unit, marker, noise_db, stored.place)
        except ValueError as error:
            raise ValueError(". Also, ".join([str(error), *wrong, *found])) from None
        if wrong:
            raise ValueError(
                f"{path}: {wrong[0]} To take them as they are, add +channel.as_stated=true"
            )
        notes = stored.notes
        del values, stored
        for doubt in found + plausibility.about_level(relative):
            warnings.warn(f"{path}: {doubt}", stacklevel=2)
        relative = _arrange(relative, [axis for axis in axes if axis != "rail"])
        if np.iscomplexobj(relative) and "antenna" not in axes and antennas_per_ap is not None:
            relative = _grouped(path, relative, antennas_per_ap)
        if num_aps is not None and check_count("channel.num_aps", num_aps) != relative.shape[2]:
            raise ValueError(
                f"{path} has {relative.shape[2]} APs, not {num_aps}; check channel.axes, or set "
                f"channel.num_aps={relative.shape[2]}"
            )
        return MeasuredChannel(
            torch.from_numpy(relative),
            num_users,
            antennas_per_ap=antennas_per_ap,
            rician_factor_db=rician_factor_db,
            name=str(path),
            notes=notes,
        )


def _from_array(path: Path, variable: str | None, columns: Columns, layout: str | None) -> _Stored:
    if layout == "long":
        raise ValueError(f"channel.layout applies to tables, and not to {path}; remove it")
    values, name = read_array(path, variable)
    notes = [] if path.suffix.lower() == ".npy" else [f"array {name}"]
    kept, faults = columns_of(path, values, columns), []
    if values.ndim == 2:
        odd, values = _unlike_gains(values, columns), values[:, kept]
        faults = _no_gains(list(map(str, odd)), [i for i in kept if i not in odd])

    def place(at: np.ndarray) -> str:
        index = [int(at[0]), kept[at[1]]] if len(kept) else at.tolist()
        return f"{path}, index {index}"

    return _Stored(values, place, name, notes, [], faults)


def _unlike_gains(values: np.ndarray, columns: Columns) -> list[int]:
    return plausibility.unlike_gains(values) if columns is None else []


def _no_gains(odd: list[str], others: list[int]) -> list[str]:
    cure = f"choose the gains, as in 'channel.columns=[{','.join(map(str, others))}]'."
    named = repr(odd[0]) if len(odd) == 1 else ", ".join(odd[:6])
    return [f"its column {named} looks like labels or positions; {cure}"] * bool(odd)


def _from_long(table: Table, axes: list[str], columns: Columns) -> _Stored:
    (values, lines), path = read_long(table, axes, columns), table.path
    names = " ".join(table.names)
    return _Stored(
        values, lambda at: f"{path}, line {lines[tuple(at)].max()}", names, table.notes, []
    )


def _from_wide(table: Table, columns: Columns, may_be_long: bool, may_have_header: bool) -> _Stored:
    path, found = table.path, []
    as_long = "looks like a long table, with a row for each link; set channel.layout=long, or wide"
    if may_be_long and len(table.names) > 2 and {"ap", "user"} <= named_axes(table).keys():
        raise ValueError(f"{path} {as_long} if it is a matrix")
    if is_long := may_be_long and looks_long(table):
        found.append(f"it {as_long} if it is a matrix")
    kept = table.data_columns(columns)
    values, names = table.numbers(kept), [table.names[i] for i in kept]
    odd = plausibility.odd_columns(table, kept) or [
        names[i] for i in _unlike_gains(values, columns)
    ]
    if may_have_header and not table.has_header and plausibility.first_row_is_numbering(values):
        found.append(
            "its first row is read as gains, but looks like a header of numbers; set "
            "channel.header=true, or false if it is data"
        )
    lines = table.lines

    def place(at: np.ndarray) -> str:
        return f"{path}, line {lines[at[0]]}, column {names[at[1]]!r}"

    others = [column for column, name in zip(kept, names, strict=True) if name not in odd]
    faults = _no_gains(odd, others) if columns is None else []
    if faults and is_long:  # whose labels are those of its links
        faults = [f"it {as_long} if it is a matrix."]
    return _Stored(values, place, " ".join([path.stem, *names[:9]]), table.notes, found, faults)


def _join_rails(path: Path, values: np.ndarray, axes: list[str]) -> np.ndarray:
    if "rail" not in axes:
        return values
    axis = axes.index("rail")
    if values.shape[axis : axis + 1] != (2,) or np.iscomplexobj(values):
        raise ValueError(
            f"{path} is {values.dtype} of shape {list(values.shape)}, but the axis rail needs "
            "real numbers and a length of 2; check channel.axes"
        )
    return values.take(0, axis) + 1j * values.take(1, axis)


def _numeric_marker(missing: float | str | None) -> float | None:
    try:
        return None if missing is None else float(missing)
    except ValueError:
        return None
    except TypeError:
        raise ValueError(f"channel.missing must be one number or text, got {missing!r}") from None


def _without_spare_axes(values: np.ndarray, axes: Sequence[str] | None) -> np.ndarray:
    """Axes of length one need no name, so long as it is plain which axes have the names."""
    spare = values.ndim - len(axes) if isinstance(axes, Sequence) else 0
    single = [axis for axis, size in enumerate(values.shape) if size == 1]
    shapes = {values.squeeze(each).shape for each in itertools.combinations(single, max(0, spare))}
    return values.reshape(shapes.pop()) if len(shapes) == 1 else values


def _check_axes(path: Path, shape: tuple[int, ...] | None, axes: Sequence[str] | None) -> list[str]:
    """A long table has no shape until its axes are known."""
    size = "is a long table" if shape is None else f"has shape {list(shape)}"
    if shape and 0 in shape:
        raise ValueError(f"{path} {size} and so no values")
    way_out = f"set channel.axes from {', '.join(_AXES)}, rail, as in 'channel.axes=[user,ap]'"
    if axes is None or isinstance(axes, str) or not isinstance(axes, Sequence):
        raise ValueError(f"{path} {size}, and its axes are not stated; {way_out}")
    names = list(axes)
    if len(set(map(str, names)) & {*_AXES, "rail"}) < len(names) or not {"ap", "user"} <= set(
        names
    ):
        raise ValueError(f"{path}: axes {names} must name ap and user, and none twice; {way_out}")
    if shape is None:
        return names
    # MATLAB drops trailing axes of length one, as when a script makes a single drop.
    squeezed = path.suffix.lower() == ".mat" and not {"ap", "user"} & set(names[len(shape) :])
    if len(names) < len(shape) or (len(names) > len(shape) and not squeezed):
        raise ValueError(f"{path} {size}, which {names} does not fit; {way_out}")
    return names


def _over_noise(
    values: np.ndarray, unit: str, marker: float | None, noise_db: float, place: Place
) -> np.ndarray:
    """Linear gains or coefficients relative to noise, with zero for what was not heard."""

    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            at = np.array(np.unravel_index(wrong.argmax(), wrong.shape))
            raise ValueError(f"{place(at)}: {values[tuple(at)]:g} {problem}")

    unheard = np.isnan(values)
    if marker is not None:
        unheard |= values == marker
    is_complex = np.iscomplexobj(values)
    if unit != "linear" and is_complex:
        refuse(~unheard, "is complex, so it is not in dB; set channel.unit=linear")
    with np.errstate(all="ignore"):
        if unit != "linear":
            relative = np.multiply(values.real, 0.1 if unit == "db" else -0.1, dtype=float)
            relative -= noise_db / 10
            np.power(10.0, relative, out=relative)
        elif is_complex:
            relative = values.astype(complex) * np.power(10.0, -noise_db / 20)
        else:
            refuse(
                (values < 0) & ~unheard,
                "is negative, so it is not a linear gain; set channel.unit=db, or "
                "channel.missing if it means not heard"
                + ", or the axis rail if it is a real or imaginary part"
                * (2 in values.shape[2:]),
            )
            relative = values.astype(float) * np.power(10.0, -noise_db / 10)
        relative[unheard] = 0
        refuse(
            ~(
                (np.abs(relative) if is_complex else relative)
                < 10 ** (_MAX_DB / (20 if is_complex else 10))
            ),
            f"is over {_MAX_DB} dB above the noise; check channel.unit, channel.noise_db and "
            "channel.missing",
        )
    return relative


def _grouped(path: Path, values: np.ndarray, count: int) -> np.ndarray:
    """With the axis of APs, which counts all their antennas, as two."""
    if values.shape[2] % check_count("channel.antennas_per_ap", count):
        raise ValueError(
            f"{path} has {values.shape[2]} antennas, which channel.antennas_per_ap={count} does "
            "not divide"
        )
    return values.reshape(*values.shape[:2], -1, count, values.shape[-1])


def _arrange(values: np.ndarray, axes: list[str]) -> np.ndarray:
    """To ``[drop, sample, ap, antenna, user]``."""
    names = axes + [name for name in _AXES if name not in axes]
    padded = values.reshape(*values.shape, *[1] * (len(_AXES) - values.ndim))
    return np.ascontiguousarray(padded.transpose([names.index(name) for name in _AXES]))
