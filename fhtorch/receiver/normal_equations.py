"""MMSE detection in the input's own precision, tuned for the CPU.

Most of a plain version's time goes to copies: torch conjugates a factor before each product, and
autograd takes two products for a Gram matrix's gradient where one serves.
"""

from typing import Any

import torch
from torch import Tensor

from fhtorch.core.tensors import (
    diagonal,
    from_rails,
    is_first_order,
    plain_gradients,
    rails,
    scale_rows,
)
from fhtorch.receiver.solve import invert, regularized_inverse

_CACHED_VALUES = 2**19  # coefficients that are scaled at a time, so the copy stays in the cache
_TOLERATED_ERROR = 2e-4  # relative, in the SINR: 0.001 dB


def solve_mmse(y: Tensor, coefficients: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor] | None:
    """Estimates and SINR, or ``None`` if this precision would lose too many digits."""
    coefficients, weights = torch.broadcast_tensors(coefficients, noise_var.reciprocal()[..., None])
    weights = weights[..., 0]
    with torch.no_grad():
        gram = _gram(coefficients, weights)
        diagonal(gram).add_(1)
        covariance = invert(gram)
        mse = diagonal(covariance).real.clone()
        growth = (diagonal(gram).real * mse).maximum(1 / (1 - mse).abs())
        if not (growth * torch.finfo(mse.dtype).eps < _TOLERATED_ERROR).all():
            return None
    matched = scale_rows(y, weights).mH @ coefficients
    if torch.is_grad_enabled() and (coefficients.requires_grad or weights.requires_grad):
        covariance, mse = _ErrorCovariance.apply(coefficients, weights, covariance, mse)
    return (matched @ covariance).mH.resolve_conj(), 1 / mse - 1


def _gram(coefficients: Tensor, weights: Tensor) -> Tensor:
    """GᴴWG for diagonal weights W."""
    *batch, antennas, users = coefficients.shape
    count = max(1, _CACHED_VALUES // (antennas * users))
    flat, weights = coefficients.reshape(-1, antennas, users), weights.reshape(-1, antennas)
    gram = flat.new_empty(len(flat), users, users)
    for part, own, out in zip(*(x.split(count) for x in (flat, weights, gram)), strict=True):
        torch.bmm(scale_rows(part, own).conj_physical_().mT, part, out=out)
    return gram.view(*batch, users, users)


def _plain(coefficients: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    covariance = regularized_inverse(scale_rows(coefficients, weights).mH @ coefficients)
    return covariance, diagonal(covariance).real


class _ErrorCovariance(torch.autograd.Function):
    """(I + GᴴWG)⁻¹ and its diagonal, which are known already, with their gradients."""

    @staticmethod
    def forward(
        ctx: Any, coefficients: Tensor, weights: Tensor, covariance: Tensor, mse: Tensor
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(coefficients, weights, covariance)
        return covariance.clone(), mse.clone()

    @staticmethod
    def backward(ctx: Any, grad: Tensor, grad_mse: Tensor) -> tuple[Tensor | None, ...]:
        coefficients, weights, covariance = ctx.saved_tensors
        if not (is_first_order(grad) and is_first_order(grad_mse)):
            return *plain_gradients(_plain, (coefficients, weights), grad, grad_mse), None, None
        both = grad + grad.mH
        diagonal(both).add_(grad_mse, alpha=2)
        pulled = rails(coefficients @ (covariance @ both @ covariance))
        grad_weights = None
        if ctx.needs_input_grad[1]:
            grad_weights = torch.linalg.vecdot(pulled, rails(coefficients)) / -2
        return from_rails(pulled.mul_(-weights[..., None])), grad_weights, None, None
