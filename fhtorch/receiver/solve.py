"""The K×K systems behind the linear detectors.

Rows are scaled by the noise first, and the error is read from the diagonal of the inverse. The
M×M form that the paper prints loses every digit in single precision at high SNR.
"""

import torch
from torch import Tensor

from fhtorch._tensors import diagonal

_LOADING = 16 * torch.finfo(torch.float64).eps


def cholesky(matrix: Tensor) -> Tensor:
    """A Cholesky factor, or NaN where there is none; raising would wait for the device."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    return factor + torch.where(failed > 0, torch.nan, 0.0)[..., None, None].to(factor.real.dtype)


def regularized_inverse(gram: Tensor, prior: Tensor | float = 1.0) -> Tensor:
    """(gram + prior·I)⁻¹ for a double-precision Gram matrix.

    The diagonal is raised by its own rounding error, so a singular Gram matrix still factorizes.
    """
    factor = cholesky(gram + torch.diag_embed(prior + _LOADING * diagonal(gram).real))
    eye = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    root = torch.linalg.solve_triangular(factor, eye.expand_as(gram), upper=False)
    return root.mH @ root


def matched_filter(coefficients: Tensor, noise: Tensor) -> Tensor:
    """Gᴴ·C⁻¹, for noise variances ``[..., M]`` or a covariance ``[..., M, M]`` (complex)."""
    if noise.is_complex():
        return torch.cholesky_solve(coefficients, cholesky(noise)).mH
    return (coefficients * noise.reciprocal()[..., None]).mH
