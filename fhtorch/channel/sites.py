"""Fixed positions from a file."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import Generator, Tensor

from fhtorch.arguments import check_choice
from fhtorch.channel.files.arrays import read_array
from fhtorch.channel.files.tables import Columns, read_table

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_LATITUDE, _LONGITUDE = ("lat", "breite"), ("lon", "lng", "läng")


class Sites:
    """A placement that puts APs at a file's sites, centred in the service area.

    Args:
        path: A table or array with a row for each site and two columns.
        unit: ``m`` for east and north, or ``degrees`` for latitude and longitude. Degrees are
            taken in that order unless a header names them.
        columns: Which two columns, if there are more.
        variable, decimal, encoding: As for ``load_channel``.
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
    ) -> None:
        if path is None:
            raise ValueError("no file of sites is named; set channel.ap_placement.path")
        self._path = path = Path(path)
        check_choice(f"channel.ap_placement.unit for {path}", unit, ("m", "degrees"))
        notes: list[str] = []
        try:
            if path.suffix.lower() in (".npy", ".npz", ".mat"):
                values, names, lines = read_array(path, variable), ["", ""], None
            else:
                values, names, lines, notes = read_table(path, columns, decimal, encoding)
        except ValueError as error:
            raise ValueError(str(error).replace(" channel.", " channel.ap_placement.")) from None
        if values.ndim != 2 or values.shape[1] != 2 or not len(values) or np.iscomplexobj(values):
            raise ValueError(
                f"{path} has shape {list(values.shape)}, but sites need two real columns; "
                "choose them with channel.ap_placement.columns"
            )
        first, second = (name.lower() for name in names)
        if unit == "degrees" and (first.startswith(_LONGITUDE) or second.startswith(_LATITUDE)):
            values = values[:, ::-1]
        wrong = ~(np.abs(values) <= ((90, 360) if unit == "degrees" else 1e8)).all(axis=1)
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"{path}, {f'line {lines[row]}' if lines else f'row {row}'}: {values[row].tolist()}"
                f" is no position in {unit}; check it, channel.ap_placement.unit and .columns"
            )
        metres = _project(values.astype(float)) if unit == "degrees" else values.astype(float)
        self.num_sites, self._span_m = len(metres), float(np.ptp(metres, axis=0).max())
        if 0 < self._span_m < 1:
            raise ValueError(
                f"all sites in {path} lie within a metre; should channel.ap_placement.unit be "
                "degrees?"
            )
        extent = f"{self.num_sites} sites over {self._span_m:.0f} m"
        self._summary = f"Read {path}: {'; '.join([extent, *notes])}."
        self._offsets_m = torch.tensor(metres - (metres.min(axis=0) + metres.max(axis=0)) / 2)

    def __call__(
        self, batch_size: int, count: int, side_m: Tensor, generator: Generator | None
    ) -> Tensor:
        return (self._offsets_m.to(side_m) + side_m / 2).expand(batch_size, -1, -1)

    def summary(self) -> str:
        """What was read, and what was left out."""
        return self._summary

    def _check_fit(self, count: int, side_m: float) -> None:
        if count != self.num_sites:
            raise ValueError(
                f"{self._path} has {self.num_sites} sites, not {count}; "
                f"set channel.num_aps={self.num_sites}"
            )
        if self._span_m > side_m:
            raise ValueError(
                f"the sites in {self._path} span {self._span_m:.0f} m, more than the service "
                f"area; set channel.side_m={np.ceil(self._span_m):.0f} or more"
            )


def _project(degrees: np.ndarray) -> np.ndarray:
    """East and north in metres, on the plane that touches the ellipsoid among the sites."""
    latitude, longitude = np.radians(degrees).T
    middle = latitude.mean()
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    turn = (longitude - longitude[0] + np.pi) % (2 * np.pi) - np.pi  # across the date line too
    east = turn * np.cos(middle) / np.sqrt(flattening)
    north = (latitude - middle) * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return _EQUATOR_RADIUS_M * np.stack([east, north], axis=1)
