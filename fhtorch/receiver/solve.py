"""The K×K systems behind the linear detectors.

Rows are scaled by the noise first, and the error is read from the diagonal of the inverse. The
M×M form that the paper prints loses every digit in single precision at high SNR.
"""

from typing import Any

import torch
from torch import Tensor

from fhtorch._tensors import diagonal, scale_rows

_LOADING = 16 * torch.finfo(torch.float64).eps


def cholesky(matrix: Tensor) -> Tensor:
    """A Cholesky factor, or NaN where there is none; raising would wait for the device."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    poison = torch.where(failed > 0, torch.nan, 1.0).to(factor.real.dtype)
    return scale_rows(factor.mT, poison[..., None]).mT


def regularized_inverse(gram: Tensor, prior: Tensor | float = 1.0) -> Tensor:
    """(gram + prior·I)⁻¹ for a double-precision Gram matrix.

    The diagonal is raised by its own rounding error, so a singular Gram matrix still factorizes.
    """
    return _Inverse.apply(gram + torch.diag_embed(prior + _LOADING * diagonal(gram).real))


def matched_filter(coefficients: Tensor, noise: Tensor) -> Tensor:
    """C⁻¹·G, for noise variances ``[..., M]`` or a covariance ``[..., M, M]`` (complex)."""
    if noise.is_complex():
        return torch.cholesky_solve(coefficients, cholesky(noise))
    return scale_rows(coefficients, noise.reciprocal())


class _Inverse(torch.autograd.Function):
    """Its gradient is two products; autograd would go back through the factorization."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor) -> Tensor:
        eye = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
        root = torch.linalg.solve_triangular(cholesky(matrix), eye.expand_as(matrix), upper=False)
        inverse = root.mH @ root
        ctx.save_for_backward(inverse)
        return inverse

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        (inverse,) = ctx.saved_tensors
        return -(inverse @ grad @ inverse)
