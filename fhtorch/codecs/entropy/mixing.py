"""How an AP turns its antennas into streams."""

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.tensors import as_double, diagonal, from_rails, rails, straight_through

DIRECTION_BITS = 8  # for each rail of a weight by which an AP mixes its antennas

_UNIT = 2 ** (DIRECTION_BITS - 1) - 1  # the word of a weight of one, above that of zero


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


def to_words(mixing: Tensor) -> Tensor:
    """The words in which directions ``[..., R, N]`` are sent, ``[..., R, 2N]``."""
    cells = to_cells(mixing)
    return straight_through(cells.round(), cells)


def to_cells(mixing: Tensor) -> Tensor:
    """The same before they are rounded, for directions that both ends work out."""
    return (rails(mixing) + 1) * _UNIT


def from_words(words: Tensor) -> Tensor:
    """The directions that those words stand for."""
    return from_rails(words.double() / _UNIT - 1)
