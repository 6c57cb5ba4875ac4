"""A user's file as a source of channels."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch

from fhtorch.arguments import check_choice, check_count, check_number
from fhtorch.channel.files.arrays import read_array
from fhtorch.channel.files.tables import Columns, read_table
from fhtorch.channel.measured import MeasuredChannel

_AXES = ("drop", "sample", "ap", "antenna", "user")
_TABLES, _ARRAYS = (".csv", ".tsv", ".txt"), (".npy", ".npz", ".mat")
_PLAUSIBLE_DB = (-10, 130)  # for the SNR of the strongest link
_MAX_DB = 200

Place = Callable[[np.ndarray], str]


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
) -> MeasuredChannel:
    """Read real large-scale gains or complex coefficients; ``docs/files.md`` has the details.

    Args:
        path: A CSV, TSV, ``.npy``, ``.npz`` or ``.mat`` file.
        axes: The array's axes in order, from ``drop``, ``ap``, ``antenna``, ``user``, ``sample``.
        unit: ``db`` or ``linear`` power. Complex coefficients are ``linear`` amplitudes.
        variable: Which array, if the file has several.
        columns: Which columns of a table: names, positions from 0, or patterns.
        missing: A value that means "not heard", as empty cells, NaN and −inf dB always do.
        noise_db: The noise level on the file's own scale, in dB; it is subtracted.
        decimal, encoding: Of a table, where they cannot be told from it.
        num_users: Users in each drawn drop; see ``MeasuredChannel``.
        num_aps: Checked against the file, if given.
        antennas_per_ap: For gains without an antenna axis: how many antennas share each one.
        rician_factor_db: Of the fading that is drawn on gains; ``None`` is Rayleigh.

    Raises:
        ValueError: Naming the file, the place in it and the setting that would fix it.
    """
    if path is None:
        raise ValueError("no file is named; set channel.path")
    path = Path(path)
    marker = _numeric_marker(missing)
    suffix = check_choice(f"the suffix of {path}", path.suffix.lower(), _TABLES + _ARRAYS)
    if suffix in _TABLES:
        _refuse_unused(path, variable=variable)
        text = missing if isinstance(missing, str) else None
        values, names, lines, notes = read_table(path, columns, decimal, encoding, text)

        def place(at: np.ndarray) -> str:
            return f"{path}, line {lines[at[0]]}, column {names[at[1]]!r}"
    else:
        _refuse_unused(path, columns=columns, decimal=decimal, encoding=encoding)
        values, notes = read_array(path, variable), []

        def place(at: np.ndarray) -> str:
            return f"{path}, index {at.tolist()}"

    axes = _check_axes(path, values.shape, axes)
    if unit is None:
        raise ValueError(f"{path}: the unit is not stated; set channel.unit=db or linear")
    check_choice("channel.unit", unit, ("db", "linear"))
    relative = _over_noise(values, unit, marker, check_number("channel.noise_db", noise_db), place)
    _warn_if_implausible(path, values[relative != 0], relative, unit)
    relative = _arrange(relative, axes)
    if num_aps is not None and check_count("channel.num_aps", num_aps) != relative.shape[2]:
        raise ValueError(
            f"{path} has {relative.shape[2]} APs, not {num_aps}; check channel.axes, or choose "
            "APs with channel.columns"
        )
    return MeasuredChannel(
        torch.from_numpy(relative),
        num_users,
        antennas_per_ap=antennas_per_ap,
        rician_factor_db=rician_factor_db,
        name=str(path),
        notes=notes,
    )


def _refuse_unused(path: Path, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"channel.{name} does not apply to {path}; remove it")


def _numeric_marker(missing: float | str | None) -> float | None:
    try:
        return None if missing is None else float(missing)
    except ValueError:
        return None
    except TypeError:
        raise ValueError(f"channel.missing must be one number or text, got {missing!r}") from None


def _check_axes(path: Path, shape: tuple[int, ...], axes: Sequence[str] | None) -> list[str]:
    if 0 in shape:
        raise ValueError(f"{path} has shape {list(shape)} and so no values")
    way_out = f"set channel.axes from {', '.join(_AXES)}, as in 'channel.axes=[user,ap]'"
    if axes is None or isinstance(axes, str) or not isinstance(axes, Sequence):
        raise ValueError(f"{path} has shape {list(shape)}, and its axes are not stated; {way_out}")
    names = list(axes)
    if len(set(map(str, names)) & set(_AXES)) < len(names) or not {"ap", "user"} <= set(names):
        raise ValueError(f"{path}: axes {names} must name ap and user, and none twice; {way_out}")
    # MATLAB drops trailing axes of length one, as when a script makes a single drop.
    squeezed = path.suffix.lower() == ".mat" and not {"ap", "user"} & set(names[len(shape) :])
    if len(names) < len(shape) or (len(names) > len(shape) and not squeezed):
        raise ValueError(f"{path} has shape {list(shape)}, which {names} does not fit; {way_out}")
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
    if unit == "db" and is_complex:
        refuse(~unheard, "is complex, so it is not in dB; set channel.unit=linear")
    with np.errstate(all="ignore"):
        if unit == "db":
            relative = 10 ** ((values.astype(float) - noise_db) / 10)
        elif is_complex:
            relative = values.astype(complex) * np.power(10.0, -noise_db / 20)
        else:
            refuse(
                (values < 0) & ~unheard,
                "is negative, so it is not a linear gain; set channel.unit=db, or "
                "channel.missing if it means not heard",
            )
            relative = values.astype(float) * np.power(10.0, -noise_db / 10)
        relative[unheard] = 0
        refuse(
            ~(np.abs(relative) < 10 ** (_MAX_DB / (20 if is_complex else 10))),
            f"is over {_MAX_DB} dB above the noise; check channel.unit, channel.noise_db, "
            "channel.missing and channel.columns",
        )
    return relative


def _arrange(values: np.ndarray, axes: list[str]) -> np.ndarray:
    """To ``[drop, sample, ap, antenna, user]``."""
    names = axes + [name for name in _AXES if name not in axes]
    padded = values.reshape(*values.shape, *[1] * (len(_AXES) - values.ndim))
    return np.ascontiguousarray(padded.transpose([names.index(name) for name in _AXES]))


def _warn_if_implausible(path: Path, heard: np.ndarray, relative: np.ndarray, unit: str) -> None:
    if not heard.size:
        return
    peak_db = (20 if np.iscomplexobj(relative) else 10) * np.log10(np.abs(relative).max())
    doubts = []
    if not _PLAUSIBLE_DB[0] <= peak_db <= _PLAUSIBLE_DB[1]:
        doubts.append(f"its strongest link has an SNR of {peak_db:.0f} dB; check channel.noise_db")
    if not np.iscomplexobj(heard):
        low, high = float(heard.min()), float(heard.max())
        if unit == "db" and 0 <= low < high < 1:
            doubts.append("every value lies between 0 and 1 dB; should channel.unit be linear?")
        if unit == "linear" and 1 < low < high < 150:
            doubts.append("every linear value lies between 1 and 150; should channel.unit be db?")
        if low < high and heard.size >= 40:
            values, counts = np.unique(heard, return_counts=True)
            shares = counts / heard.size
            # A marker is usually the lowest or highest value, so less of one is suspicious there.
            marks = shares > np.where((values == low) | (values == high), 0.1, 0.25)
            doubts += [
                f"{share:.0%} of its values are exactly {value:g}; if that means not heard, "
                f"set channel.missing={value:g}, and check channel.columns"
                for value, share in zip(values[marks], shares[marks], strict=True)
            ]
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
