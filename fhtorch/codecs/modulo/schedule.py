"""The order in which the central unit unwraps a block's streams, and its Kalman gains.

Given the streams decoded so far, the next has an innovation of variance v. Its candidates lie
|m|·Δ apart, so its margin is c = |m|·Δ / (2·√((v + Δ²/6)/2)) standard deviations of a rail.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.tensors import diagonal, energy, squared

# The cutoff rate of sequential decoding lies at √(2π) = 2.51. Single streams may go below it.
LEAST_MARGIN = 2.45
OUTLIER_METRIC = 8.0  # of the possibility that a symbol does not follow the channel at all


class Schedule(NamedTuple):
    """A batch of blocks' streams in the order of decoding, in units of their periods m·Δ.

    Attributes:
        order: ``[B, S]``.
        length: How many are decoded, ``[B]``; the rest are off, lost or out of reach.
        rows: Predict each stream from an estimate of the symbols, ``[B, S, K]``.
        gains: Turn its innovation into a change of that estimate, ``[B, S, K]``.
        weight: One over the innovation's variance, which is 2c², ``[B, S]``.
        error: The users' mean square error after the last, ``[B]``.
    """

    order: Tensor
    length: Tensor
    rows: Tensor
    gains: Tensor
    weight: Tensor
    error: Tensor

    def decoded(self) -> Tensor:
        """Which streams are, in their own order, ``[B, S]``."""
        return self.order.argsort(dim=-1) < self.length[:, None]


@torch.no_grad()
def widest_margin_first(
    rows: Tensor, noise: Tensor, usable: Tensor, least_margin: float = LEAST_MARGIN
) -> Schedule:
    """Take the stream with the widest margin next, until none has enough.

    Args:
        rows: The streams' coefficients over their periods, complex ``[B, S, K]``.
        noise: All in them that no symbol explains, in the same unit, ``[B, S]``.
        usable: Those that are on and arrived, ``[B, S]``.
        least_margin: What is enough.
    """
    covariance = torch.diag_embed(torch.ones_like(rows[:, 0]))
    variance, penalty = energy(rows) + noise, torch.zeros_like(noise).where(usable, 1e30)
    block, columns = (
        torch.arange(len(rows), device=rows.device)[:, None],
        rows.mH.resolve_conj().contiguous(),
    )
    picks, gains, weights = [], [], []
    for _ in range(rows.shape[-2]):
        least, pick = (variance.maximum(noise) + penalty).min(dim=-1, keepdim=True)
        weight = (1 / least).where(least <= 1 / (2 * least_margin**2), 0)
        spread = rows[block, pick] @ covariance  # as a row, which multiplies fastest
        gain = spread.conj_physical() * weight[..., None]
        variance = variance.addcmul(weight, squared((spread @ columns)[:, 0]), value=-1)
        covariance = covariance.addcmul(gain.mT, spread, value=-1)
        penalty = penalty.scatter(-1, pick, torch.inf)
        picks.append(pick)
        gains.append(gain)
        weights.append(weight)
    order, weight = torch.cat(picks, dim=-1), torch.cat(weights, dim=-1)
    in_order = rows.take_along_dim(order[..., None], dim=-2)
    count, error = (weight > 0).sum(dim=-1), diagonal(covariance).real.mean(dim=-1)
    return Schedule(order, count, in_order, torch.cat(gains, dim=-2), weight, error)
