"""The Hermite series of ``DistortionCorrelation``, in torch."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from fhtorch.core.tensors import (
    add_rails,
    from_rails,
    is_first_order,
    is_transformed,
    plain_gradients,
    rails,
)

_STRIPS = 5  # the upper triangle is built in this many strips, which skips 40% of the matrix


def power_in_torch(
    directions: Tensor, harmonics: Tensor, weights: Tensor, two_level: Tensor | None = None
) -> Tensor:
    """wᴴ·Cδ·w without the diagonal, for each column w, on any device and for any gradient."""
    size, factors = weights.shape[-2], (directions, harmonics, two_level)
    cuts = sorted({size * i // _STRIPS for i in range(_STRIPS + 1)})
    strips = [strip(*factors, a, b) @ weights[..., a:, :] for a, b in itertools.pairwise(cuts)]
    return 2 * add_rails((rails(weights) * rails(torch.cat(strips, dim=-2))).sum(dim=-2))


def strip(
    directions: Tensor, harmonics: Tensor, two_level: Tensor | None, start: int, stop: int
) -> Tensor:
    """Those rows of Cδ's strict upper triangle, from column ``start`` on."""
    correlation = directions[..., start:stop, :] @ directions[..., start:, :].mH
    rho = rails(correlation.triu(1) if is_transformed() else correlation.triu_(1))

    def sides(x: Tensor) -> tuple[Tensor, Tensor]:
        return x[..., start:stop], torch.stack([x[..., start:]] * 2, dim=-1).flatten(-2)

    def outer(x: Tensor) -> Tensor:
        left, right = sides(x)
        return left[..., :, None] * right[..., None, :]

    covariance = (_series if is_transformed() else _OddSeries.apply)(rho, *sides(harmonics))
    if two_level is not None:
        # Between one-bit antennas the series converges slowly, but has a closed form.
        alpha, limit = -math.sqrt(6) * harmonics[..., 0, :], 1 - torch.finfo(rho.dtype).eps
        arcsine_law = outer(alpha) * (rho.clamp(-limit, limit).asin() - rho)
        covariance = arcsine_law.where(outer(two_level), covariance)
    return from_rails(covariance)


def _series(rho: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σᵢ left[i] ⊗ right[i] · ρ²ⁱ⁺³."""
    total = torch.zeros_like(rho)
    for i, (column, row) in enumerate(zip(left.unbind(-2), right.unbind(-2), strict=True)):
        total = total + column[..., None] * row[..., None, :] * rho ** (2 * i + 3)
    return total


def _horner(square: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σᵢ left[i] ⊗ right[i] · squareⁱ, in one buffer."""
    columns, rows = left[..., None].unbind(-3), right[..., None, :].unbind(-3)
    total = columns[-1] * rows[-1]
    for column, row in zip(columns[-2::-1], rows[-2::-1], strict=True):
        total.mul_(square).addcmul_(column, row)
    return total


class _OddSeries(torch.autograd.Function):
    """As ``_series``, for which autograd would keep a matrix for every term."""

    @staticmethod
    def forward(ctx: Any, rho: Tensor, left: Tensor, right: Tensor) -> Tensor:
        ctx.save_for_backward(rho, left, right)
        square = rho * rho
        return _horner(square, left, right).mul_(square).mul_(rho)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if not is_first_order(grad):
            return plain_gradients(_series, ctx.saved_tensors, grad)
        rho, left, right = ctx.saved_tensors
        square, weighted, grad_left, grad_right = rho * rho, grad * rho, [], []
        for column, row in zip(left.split(1, dim=-2), right.split(1, dim=-2), strict=True):
            weighted.mul_(square)
            grad_left.append(row @ weighted.mT)
            grad_right.append(column @ weighted)
        grad_rho = None
        if ctx.needs_input_grad[0]:
            orders = 3 + 2 * torch.arange(left.shape[-2], device=left.device)[:, None]
            grad_rho = _horner(square, orders * left, right).mul_(square).mul_(grad)
        return grad_rho, torch.cat(grad_left, dim=-2), torch.cat(grad_right, dim=-2)
