"""Where APs and users stand in a square service area, and how far apart they are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Generator, Tensor

from fhtorch.core.tensors import uniform

Placement = Callable[[int, int, Tensor, Generator | None], Tensor]
"""``(batch_size, count, side_m, generator)`` to positions in metres, ``[batch_size, count, 2]``.

``side_m`` is a scalar tensor with the precision and device that the positions should have.
"""


class Layout(NamedTuple):
    """The positions in a batch of drops.

    Attributes:
        aps_m: ``[B, APs, 2]``.
        users_m: ``[B, K, 2]``.
        wrap_m: The side of the square if its opposite edges meet, else ``None``.
    """

    aps_m: Tensor
    users_m: Tensor
    wrap_m: float | None

    def distance_m(self, first: Tensor, second: Tensor) -> Tensor:
        """Distances on the ground between two sets of positions, ``[B, first, second]``."""
        east, north = (
            (first[..., :, None, axis] - second[..., None, :, axis]).abs() for axis in (0, 1)
        )
        if self.wrap_m is not None:
            east, north = east.minimum(self.wrap_m - east), north.minimum(self.wrap_m - north)
        return torch.hypot(east, north)

    def azimuth(self) -> Tensor:
        """Of each user from each AP, in radians from east, ``[B, APs, K]``."""
        offset = self.users_m[..., None, :, :] - self.aps_m[..., :, None, :]
        if self.wrap_m is not None:
            offset = offset - self.wrap_m * (offset / self.wrap_m).round()
        return torch.atan2(offset[..., 1], offset[..., 0])


@dataclass(frozen=True)
class UniformPlacement:
    """Independent positions in metres, uniform over the square, ``[B, count, 2]``."""

    def __call__(
        self, batch_size: int, count: int, side_m: Tensor, generator: Generator | None
    ) -> Tensor:
        return side_m * uniform((batch_size, count, 2), side_m, generator)


class FixedPlacement:
    """The same positions ``[sites, 2]`` in every drop, centred; ``source`` names them in errors."""

    def __init__(self, metres: np.ndarray, source: str) -> None:
        self.num_sites, self._span_m = len(metres), float(np.ptp(metres, axis=0).max())
        centre = (metres.min(axis=0) + metres.max(axis=0)) / 2
        self._offsets_m, self._source = torch.tensor(metres - centre, device="cpu"), source

    def __call__(
        self, batch_size: int, count: int, side_m: Tensor, generator: Generator | None
    ) -> Tensor:
        return (self._offsets_m.to(side_m) + side_m / 2).expand(batch_size, -1, -1)

    def check_fit(self, count: int, side_m: float) -> None:
        """Refuse a network of another count, or one whose area is too small."""
        if count != self.num_sites:
            raise ValueError(
                f"{self._source} has {self.num_sites} sites, not {count}; "
                f"set channel.num_aps={self.num_sites}"
            )
        if self._span_m > side_m:
            raise ValueError(
                f"the sites in {self._source} span {self._span_m:.0f} m, more than the service "
                f"area; set channel.side_m={np.ceil(self._span_m):.0f} or more"
            )
