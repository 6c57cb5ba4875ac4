"""Log-normal shadowing, independent or correlated in space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from fhtorch.channel.geometry import Layout
from fhtorch.core.arguments import check_number, check_positive
from fhtorch.core.tensors import normal

Shadowing = Callable[[Layout, Generator | None], Tensor]
"""A layout to shadowing in dB, ``[B, APs, K]``."""


@dataclass(frozen=True)
class LinkShadowing:
    """Log-normal shadowing ξ in dB, ``[..., APs, K]``, independent between APs: equation (1).

    Attributes:
        std_db: Standard deviation.
        decorrelation_m: Users this far apart are correlated by one half, as 2^(−distance/this).
            ``None``, as in the paper, makes them independent.
    """

    std_db: float = 8.0
    decorrelation_m: float | None = None

    def __post_init__(self) -> None:
        check_number("std_db", self.std_db, 0, 30)
        if self.decorrelation_m is not None:
            check_positive("decorrelation_m", self.decorrelation_m)

    def __call__(self, layout: Layout, generator: Generator | None) -> Tensor:
        num_aps = layout.aps_m.shape[-2]
        return self.std_db * _fields(
            layout, layout.users_m, num_aps, self.decorrelation_m, generator
        )


@dataclass(frozen=True)
class SiteShadowing:
    """The sum of one term for the AP's surroundings and one for the user's.

    Attributes:
        std_db: Standard deviation of the sum.
        decorrelation_m: Each term is correlated as 2^(−distance/this).
        ap_share: The AP's share of the variance.
        min_distance_m: Shorter links have no shadowing.
    """

    std_db: float = 8.0
    decorrelation_m: float = 100.0
    ap_share: float = 0.5
    min_distance_m: float = 50.0

    def __post_init__(self) -> None:
        check_number("std_db", self.std_db, 0, 30)
        check_positive("decorrelation_m", self.decorrelation_m)
        check_number("ap_share", self.ap_share, 0, 1)
        check_number("min_distance_m", self.min_distance_m, least=0)

    def __call__(self, layout: Layout, generator: Generator | None) -> Tensor:
        at_aps = _fields(layout, layout.aps_m, 1, self.decorrelation_m, generator).mT
        at_users = _fields(layout, layout.users_m, 1, self.decorrelation_m, generator)
        total = math.sqrt(self.ap_share) * at_aps + math.sqrt(1 - self.ap_share) * at_users
        far = layout.distance_m(layout.aps_m, layout.users_m) > self.min_distance_m
        return self.std_db * total * far


def _fields(
    layout: Layout,
    points_m: Tensor,
    count: int,
    decorrelation_m: float | None,
    generator: Generator | None,
) -> Tensor:
    """``count`` independent unit Gaussian fields, sampled at the points: ``[B, count, points]``."""
    white = normal((len(points_m), count, points_m.shape[-2]), points_m, generator)
    if decorrelation_m is None:
        return white
    correlation = torch.exp2(-layout.distance_m(points_m, points_m).double() / decorrelation_m)
    # Wrapped distances and shared sites can leave the matrix singular, which rules out Cholesky.
    values, vectors = torch.linalg.eigh(correlation)
    root = (vectors * values.clamp(min=0).sqrt()[..., None, :]) @ vectors.mT
    return white @ root.to(white.dtype)
