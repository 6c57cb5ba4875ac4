"""How an AP turns its antennas into streams."""

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul.budget import DIRECTION_BITS
from fhtorch.fronthaul.frame import Frame
from fhtorch.tensors import as_double, diagonal, from_rails, rails, straight_through


def eigenvectors(
    coefficients: Tensor, antennas_per_ap: int, weights: Tensor | None = None
) -> Tensor | None:
    """Uᴴ for each AP's G·diag(weights)·Gᴴ, strongest first, ``[..., APs, N, N]``.

    ``weights`` are the users', ``[..., K]``. An AP with one antenna has nothing to turn.
    """
    if antennas_per_ap == 1:
        return None
    rows = as_double(coefficients).unflatten(-2, (-1, antennas_per_ap))
    gram = (rows if weights is None else rows * weights[..., None, None, :]) @ rows.mH
    # Equal eigenvalues would leave the vectors to chance, and their gradient infinite.
    ramp = torch.arange(antennas_per_ap, device=gram.device)
    apart = 1e-9 * (diagonal(gram).real.sum(dim=-1, keepdim=True).detach() + 1) * ramp
    vectors = torch.linalg.eigh(gram + torch.diag_embed(apart)).eigenvectors.flip(-1).mH
    # So is each vector's phase, until its largest weight is made real.
    largest = vectors.take_along_dim(vectors.detach().abs().argmax(dim=-1, keepdim=True), dim=-1)
    return vectors * (largest.conj() / largest.abs())


def sends_directions(channel: Channel, frame: Frame) -> bool:
    """Whether the central unit must be told the mixing.

    With perfect CSI it can work that out. From independent antennas it needs none, because every
    direction has the same statistics.
    """
    return frame.pilots is not None and channel.correlation is not None


def as_sent(mixing: Tensor) -> Tensor:
    """Rounded to the bits in which directions are sent."""
    cells = rails(mixing) * (2 ** (DIRECTION_BITS - 1) - 1)
    return from_rails(straight_through(cells.round(), cells) / (2 ** (DIRECTION_BITS - 1) - 1))
