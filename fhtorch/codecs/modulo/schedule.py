"""The order in which the central unit unwraps a block's streams, and its Kalman gains.

Given the streams decoded so far, the next has an innovation of variance v. Its candidates lie
|m|·Δ apart, so its margin is c = |m|·Δ / (2·√((v + Δ²/6)/2)) standard deviations of a rail.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.tensors import energy, ratio, squared

# Below the cutoff rate of sequential decoding, at a margin of √(2π), a list must grow. It can bear
# that for a few streams, if wider margins follow.
CUTOFF_MARGIN, MOST_LIST_GROWTH = 2.5, 1.5
LEAST_MARGIN = 2.0  # below it, the truth is too often not among a rail's nearest two candidates
OUTLIER_METRIC = 8.0  # of the possibility that a symbol does not follow the channel at all


class Effort(NamedTuple):
    """The most paths, the cost above the best at which one goes, and the doubt that ends a try."""

    paths: int
    spread: float
    give_up: float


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
    """Take the stream with the widest margin next, until the list could not bear the next.

    Args:
        rows: The streams' coefficients over their periods, complex ``[B, S, K]``.
        noise: All in them that no symbol explains, in the same unit, ``[B, S]``.
        usable: Those that are on and arrived, ``[B, S]``.
        least_margin: No stream is taken below it.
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
    gain, weight = torch.cat(gains, dim=-2), weight * _within_reach((weight / 2).sqrt())
    error = 1 - ratio(energy(gain), weight).where(weight > 0, 0).sum(dim=-1) / rows.shape[-1]
    return Schedule(order, (weight > 0).sum(dim=-1), in_order, gain, weight, error)


def list_growth(margins: Tensor, cutoff: float = CUTOFF_MARGIN) -> Tensor:
    """The logarithm of how much a list has had to grow, after each of these margins in turn."""
    total = (2 * (cutoff / margins).log()).cumsum(dim=-1)
    return total - total.cummin(dim=-1).values.clamp(max=0)


def _within_reach(margins: Tensor) -> Tensor:
    """Up to the last stream that leaves no list growth, before one that leaves too much."""
    owed = list_growth(margins.clamp(min=1e-3))
    is_settled = (owed <= 0) & (owed.cummax(dim=-1).values <= MOST_LIST_GROWTH)
    return is_settled.flip(-1).cumsum(dim=-1).flip(-1) > 0
