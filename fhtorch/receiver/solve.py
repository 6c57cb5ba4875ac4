"""The K×K systems behind the linear detectors.

Rows are scaled by the noise first, and the error is read from the diagonal of the inverse. The
M×M form that the paper prints loses every digit in single precision at high SNR.
"""

from typing import Any

import torch
from torch import Tensor

from fhtorch.core.tensors import diagonal, has_values, is_transformed, scale_rows
from fhtorch.kernels.compiling import has_kernels

_LOADING = 16 * torch.finfo(torch.float64).eps
# Smaller work does not repay loading the kernel, and larger matrices outgrow the cache.
_KERNEL_SIZES, _KERNEL_BATCH = range(16, 129), 8


def cholesky(matrix: Tensor) -> Tensor:
    """A Cholesky factor, or NaN where there is none; raising would wait for the device."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    poison = torch.where(failed > 0, torch.nan, 1.0).to(factor.real.dtype)
    return scale_rows(factor.mT, poison[..., None]).mT


def regularized_inverse(gram: Tensor, prior: Tensor | float = 1.0) -> Tensor:
    """(gram + prior·I)⁻¹ for a double-precision Gram matrix.

    The diagonal is raised by its own rounding error, so a singular Gram matrix still factorizes.
    """
    matrix = gram + torch.diag_embed(prior + _LOADING * diagonal(gram).real)
    return _by_cholesky(matrix) if is_transformed() else _Inverse.apply(matrix)


def inverse_root(matrix: Tensor) -> Tensor:
    """The lower triangular W with WᴴW = matrix⁻¹, which whitens noise of that covariance."""
    eye = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    return torch.linalg.solve_triangular(cholesky(matrix), eye.expand_as(matrix), upper=False)


def invert(matrix: Tensor) -> Tensor:
    """Of Hermitian matrices, or NaN where one is not positive definite. Not for autograd."""
    size = matrix.shape[-1]
    can_read = has_values(matrix) and matrix.is_cpu and matrix.is_complex()
    suits_kernel = size in _KERNEL_SIZES and matrix.numel() >= _KERNEL_BATCH * size**2
    if not (can_read and suits_kernel and has_kernels()):
        return _by_cholesky(matrix)
    from fhtorch.receiver import kernel  # Numba is slow to import

    flat = matrix.detach().resolve_conj().reshape(-1, size, size).contiguous()
    inverse = torch.empty_like(flat)
    kernel.invert(torch.view_as_real(flat).numpy(), torch.view_as_real(inverse).numpy())
    return inverse.view(matrix.shape)


def _by_cholesky(matrix: Tensor) -> Tensor:
    root = inverse_root(matrix)
    return root.mH @ root


class _Inverse(torch.autograd.Function):
    """Its gradient is two products; autograd would go back through the factorization."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor) -> Tensor:
        inverse = invert(matrix)
        ctx.save_for_backward(inverse)
        return inverse

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        (inverse,) = ctx.saved_tensors
        return -(inverse @ grad @ inverse)
