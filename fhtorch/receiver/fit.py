"""A model of a fronthaul that states none, from known symbols that were sent through it."""

import torch
from torch import Tensor

from fhtorch.core.tensors import as_double, diagonal, energy, ratio, squared
from fhtorch.receiver.noise import as_blocks
from fhtorch.receiver.solve import regularized_inverse

_ROUNDING = 1e-12  # of a stream's power: keeps a noiseless or repeated stream invertible


def fit_streams(received: Tensor, sent: Tensor, streams_per_ap: int) -> tuple[Tensor, Tensor]:
    """Least squares for y = G·s + noise: G, ``[..., S, K]``, and the noise as one block.

    With few symbols for each stream, a sample covariance would cost the detector a share S/T of
    its SINR. So correlation between APs is shrunk by how much of it is sampling error, as
    Ledoit and Wolf do.
    """
    received, sent = as_double(received), as_double(sent)
    (num_users, num_symbols), num_streams = sent.shape[-2:], received.shape[-2]
    coefficients = received @ sent.mH @ regularized_inverse(sent @ sent.mH, 0)
    residual, freedom = received - coefficients @ sent, num_symbols - num_users
    sample = (residual @ residual.mH / freedom).unsqueeze(-3)
    within = as_blocks(as_blocks(sample, streams_per_ap), num_streams)

    with torch.no_grad():
        variance = diagonal(sample).real
        found = ratio(squared(sample - within), variance[..., None] * variance[..., None, :])
        by_chance = (found > 0).sum(dim=(-2, -1)) / freedom
        kept = (1 - ratio(by_chance, found.sum(dim=(-2, -1)))).clamp(min=0)[..., None, None]
        power = energy(received)[..., None, :] / num_symbols
        floor = (_ROUNDING * power).where(power > 0, 1)
    return coefficients, within + kept * (sample - within) + torch.diag_embed(floor)


@torch.no_grad()
def fit_mixing(received: Tensor, heard: Tensor, num_aps: int) -> Tensor:
    """Least squares for each AP's streams from its own antennas, ``[..., APs, R, N]``."""
    y, x = (as_double(each).unflatten(-2, (num_aps, -1)) for each in (received, heard))
    return y @ x.mH @ regularized_inverse(x @ x.mH, 0)
