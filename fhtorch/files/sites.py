"""Fixed positions from a file."""

import os
from pathlib import Path

import numpy as np

from fhtorch.channel.geometry import FixedPlacement
from fhtorch.core.arguments import check_choice
from fhtorch.files.arrays import read_array
from fhtorch.files.columns import Columns, columns_of
from fhtorch.files.opening import open_table, pointing_to_inspect
from fhtorch.files.positions import compass, stated_unit
from fhtorch.files.tables import Table

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_UNITS = ("m", "km", "degrees")


class Sites(FixedPlacement):
    """A placement that puts APs at a file's sites, centred in the service area.

    Args:
        path: A table or array with a row for each site, or a vector of east + j·north.
        unit: ``m`` or ``km`` for east and north, or ``degrees`` for latitude and longitude.
        columns: Which two columns, in that order, unless a header names them. Degrees with no
            such header need them, or ``as_stated``, which takes the file's own order.
        variable, decimal, encoding, header, sheet: As for ``load_channel``.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        unit: str | None = None,
        *,
        columns: Columns = None,
        variable: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
        as_stated: bool = False,
    ) -> None:
        if path is None:
            raise ValueError("no file of sites is named; set channel.ap_placement.path")
        path = Path(path)
        with pointing_to_inspect(path, "channel.ap_placement"):
            unit = check_choice(f"the channel.unit for {path}", unit, _UNITS)
            table = open_table(path, variable, sheet, header, decimal, encoding)
            # Swapping east and north only mirrors a map, which leaves every distance as it is.
            is_ordered = unit != "degrees" or columns is not None or as_stated
            if table is None:
                values, notes = _from_array(path, variable, columns, unit), []
                if not is_ordered:
                    raise _unordered(path)
            else:
                values, notes = _from_table(table, columns, unit, header, is_ordered), table.notes
            wrong = ~(np.abs(values) <= ((90, 360) if unit == "degrees" else 1e8)).all(axis=1)
            if wrong.any():
                row = int(wrong.argmax())
                raise ValueError(
                    f"{path}, {f'line {table.lines[row]}' if table else f'row {row}'}: "
                    f"{values[row].tolist()} is no position in {unit}; correct or remove it, or "
                    "check channel.unit"
                )
            metres = (
                _project(values) if unit == "degrees" else values * (1000 if unit == "km" else 1)
            )
            super().__init__(metres, str(path))
            if 0 < self._span_m < 1:
                raise ValueError(
                    f"all sites in {path} lie within a metre; should channel.unit be degrees?"
                )
        extent = f"{self.num_sites} sites over {self._span_m:.0f} m"
        self._summary = f"Read {path}: {'; '.join([extent, *notes])}."

    def summary(self) -> str:
        """What was read, and what was left out."""
        return self._summary


def _from_array(path: Path, variable: str | None, columns: Columns, unit: str) -> np.ndarray:
    values = read_array(path, variable)[0]
    _refuse_sites_as_columns(path, values.shape, columns)
    if columns is not None and values.ndim == 2:
        values = values[:, columns_of(path, values, columns)]
    return _two_columns(path, values, unit)


def _from_table(
    table: Table, columns: Columns, unit: str, header: bool | None, is_ordered: bool
) -> np.ndarray:
    """As latitude and longitude, or as east and north."""
    path, order = table.path, ["north", "east"] if unit == "degrees" else ["east", "north"]
    axes = compass(table.names)
    if not table.has_header:
        _refuse_sites_as_columns(path, (len(table.lines), len(table.names)), columns)
    if columns is None and axes.count("east") == axes.count("north") == 1:
        kept = sorted(map(axes.index, order))
        if others := [repr(name) for i, name in enumerate(table.names) if i not in kept]:
            table.notes.append(f"left out column {', '.join(others)} as no position")
    else:
        kept = table.data_columns(columns)
    table.takes_gaps = False
    values, names = _two_columns(path, table.numbers(kept), unit), [table.names[i] for i in kept]
    if len(kept) == 1:
        return values
    if header is None and not table.has_header and values[0].tolist() in ([0, 1], [1, 2]):
        raise ValueError(
            f"{path}: its first row is read as a site, but looks like a header of numbers, as "
            "pandas writes one; set channel.header=true, or false if it is a site"
        )

    # A name may be out of date, as its values show if they cannot be angles.
    limits = [90 if axis == "north" else 360 for axis in compass(names)]
    outdated = "degrees" if (np.abs(values) > limits).any(axis=1).mean() > 0.5 else None
    for name, i in zip(names, kept, strict=True):
        stated = stated_unit(" ".join([name, *table.units[i : i + 1]]))
        if stated not in (None, unit, outdated):
            cure = f"set channel.unit={stated}" if stated in _UNITS else "convert it to metres"
            raise ValueError(f"{path}: column {name!r} is in {stated}, and not {unit}; {cure}")
    first, second = compass(names)
    if first is not None and first == second:
        raise ValueError(f"{path}: {names} both run {first}; choose two with channel.columns")
    if first is second is None and not is_ordered:
        raise _unordered(path)
    return values[:, ::-1] if first == order[1] or second == order[0] else values


def _unordered(path: Path) -> ValueError:
    return ValueError(
        f"{path}: nothing tells which column is the latitude; name it first and the longitude "
        'second, as in "channel.columns=[0,1]" or "channel.columns=[1,0]"'
    )


def _refuse_sites_as_columns(path: Path, shape: tuple[int, ...], columns: Columns) -> None:
    """Two or three rows are coordinates, unless chosen columns could be those of so few sites."""
    if len(shape) == 2 and shape[0] in (2, 3) and shape[1] > (2 * shape[0] if columns else 3):
        raise ValueError(
            f"{path} has shape {list(shape)}, as if each of {shape[1]} sites were a column; "
            "transpose the sites, and save them with a row for each"
        )


def _two_columns(path: Path, values: np.ndarray, unit: str) -> np.ndarray:
    if np.iscomplexobj(values) and values.size and values.size in values.shape:
        if unit == "degrees":
            raise ValueError(f"{path} holds east + j·north, which is no angle; set channel.unit=m")
        return np.stack([values.real.ravel(), values.imag.ravel()], axis=1).astype(float)
    if values.ndim != 2 or values.shape[1] != 2 or not len(values) or np.iscomplexobj(values):
        can_choose = values.ndim == 2 and values.shape[1] > 1 and len(values) > 0
        cure = (
            "save them with a row for each site" + ", or choose with channel.columns" * can_choose
        )
        raise ValueError(
            f"{path} has shape {list(values.shape)}, but sites need two real columns or a complex "
            f"one; {cure}"
        )
    return values.astype(float)


def _project(degrees: np.ndarray) -> np.ndarray:
    """East and north in metres, on the plane that touches the ellipsoid among the sites."""
    latitude, longitude = np.radians(degrees).T
    middle = latitude.mean()
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    turn = (longitude - longitude[0] + np.pi) % (2 * np.pi) - np.pi  # across the date line too
    east = turn * np.cos(middle) / np.sqrt(flattening)
    north = (latitude - middle) * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return _EQUATOR_RADIUS_M * np.stack([east, north], axis=1)
