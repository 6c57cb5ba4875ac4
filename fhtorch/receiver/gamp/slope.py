"""The gradient of GAMP's SINR, without a backward pass through its rounds.

Autograd would hold the words fixed, and get the wrong sign for a step; straight-through rounding
puts the optimum far too low. Instead each rail is given its Fisher information about the
prediction p, I = Σ (∂P/∂p)²/P over the cells' probabilities P, which is smooth in all thresholds.
A symbol is then seen at the precision H²ᵀ·I. That slope is too flat, but its zero is right.
"""

import math

import torch
from torch import Tensor

from fhtorch.core.tensors import straight_through
from fhtorch.receiver.gamp.cells import REACH
from fhtorch.receiver.gamp.rails import ENDLESS, as_real_matrix, summed
from fhtorch.receiver.gamp.rounds import Posterior

_NEIGHBOURS = 7  # thresholds that are taken on each side of a prediction
_FINEST = 0.6  # of σ: thresholds that lie closer are thinned out, so that those still reach 4σ
_LEAST_MASS = 1e-6


def predicted_sinr(found: Posterior, channel: Tensor, thresholds: Tensor, is_on: Tensor) -> Tensor:
    """Each user's, ``[B, K]``, with gradients for the channel and the thresholds.

    Args:
        found: For B blocks.
        channel, thresholds: ``[B, S, K]`` and ``[B, S, L − 1]``.
        is_on: Which rows of rails were heard, ``[B, 2S, 1]``.
    """
    matrix = as_real_matrix(channel)
    centre = straight_through(found.centre, matrix @ found.symbols)
    total = straight_through(found.total, matrix.square() @ found.variance)
    edges = torch.cat([thresholds, thresholds], dim=-2).clamp(max=ENDLESS)
    information = is_on * _fisher_information(_nearest(edges, centre, total), centre, total)
    precision = straight_through(1 / found.seen_variance, matrix.square().mT @ information)
    error = summed(1 / (2 + precision)).mean(dim=-1)
    return 1 / error - 1


def _nearest(thresholds: Tensor, centre: Tensor, total: Tensor) -> Tensor:
    """Those that matter to each rail, ``[B, 2S, T, count]``."""
    last = thresholds.shape[-1] - 1
    if last <= 2 * _NEIGHBOURS:
        return thresholds[..., None, :]
    with torch.no_grad():
        place = torch.searchsorted(thresholds, centre.contiguous()).clamp(1, last)
        width = thresholds.gather(-1, place) - thresholds.gather(-1, place - 1)
        stride = (_FINEST * total.sqrt() / width).nan_to_num(1).ceil().clamp(1, last)[..., None]
        offsets = torch.arange(-_NEIGHBOURS, _NEIGHBOURS + 1, device=place.device)
        index = (place[..., None] + stride.long() * offsets).clamp(0, last)
    chosen = thresholds.gather(-1, index.flatten(-2)).view_as(index)
    # A cell loses information as the square of its width, so thinning overstates that slope.
    weight = stride.square().reciprocal().where((index > 0) & (index < last), 1)
    return straight_through(chosen, weight * chosen)


def _fisher_information(thresholds: Tensor, centre: Tensor, total: Tensor) -> Tensor:
    edges = ((thresholds - centre[..., None]) * total.rsqrt()[..., None]).clamp(-REACH, REACH)
    zero = torch.zeros_like(edges[..., :1])
    density = (-edges.square() / 2).exp() / math.sqrt(2 * math.pi)
    slopes = density.diff(prepend=zero, append=zero)
    masses = torch.special.ndtr(edges).diff(prepend=zero, append=zero + 1)
    return (slopes.square() / (masses.clamp(min=0) + _LEAST_MASS)).sum(dim=-1) / total
