"""Which APs serve which users, from large-scale gains ``[..., APs, K]``."""

import torch
from torch import Tensor

DEFAULT_CLUSTER_SIZE = 20


def clusters(gains: Tensor, pilot_of_user: Tensor | None, size: int | None = None) -> Tensor:
    """``[..., APs, K]``: by pilot where users share pilots and no size is given, else by size."""
    if size is None and pilot_of_user is not None:
        return pilot_clusters(gains, pilot_of_user)
    return strongest_clusters(gains, size or DEFAULT_CLUSTER_SIZE)


def strongest_clusters(gains: Tensor, size: int) -> Tensor:
    """Each user's ``size`` strongest APs; of equal ones, the first on every device."""
    strongest = gains.argsort(dim=-2, descending=True, stable=True)[..., :size, :]
    return torch.zeros_like(gains, dtype=torch.bool).scatter(-2, strongest, True)


def pilot_clusters(gains: Tensor, pilot_of_user: Tensor) -> Tensor:
    """A user's strongest AP, and every AP at which it is the strongest user of its pilot."""
    pilot = pilot_of_user[..., None, :].expand_as(gains)
    best = torch.zeros_like(gains).scatter_reduce(-1, pilot, gains, "amax").gather(-1, pilot)
    return ((gains == best) & (gains > 0)) | strongest_clusters(gains, 1)


def overlapping(serves: Tensor) -> Tensor:
    """Which users share an AP, ``[..., K, K]``."""
    return serves.mT.float() @ serves.float() > 0
