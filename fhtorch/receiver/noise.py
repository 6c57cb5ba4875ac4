"""Noise covariances in their two forms.

Independent noise is real variances, ``[..., S]``. Correlated noise is the complex blocks on the
diagonal of its covariance, ``[..., G, S/G, S/G]``: one for each AP, or one for the network.
"""

import torch
from torch import Tensor

from fhtorch.core.tensors import add_rails, apply_blocks, diagonal, rails, scale_rows
from fhtorch.receiver.solve import cholesky, inverse_root


def as_blocks(noise: Tensor, size: int) -> Tensor:
    """In blocks of ``size``, without any correlation that lies outside them."""
    if not noise.is_complex():
        return torch.diag_embed(noise.unflatten(-1, (-1, size))) + 0j
    own = noise.shape[-1]
    if own > size:
        parts = noise.unflatten(-1, (-1, size)).unflatten(-3, (-1, size))
        return parts.diagonal(dim1=-4, dim2=-2).movedim(-1, -3).flatten(-4, -3)
    parts = noise.unflatten(-3, (-1, size // own)).movedim(-3, -1)
    return torch.diag_embed(parts, dim1=-4, dim2=-2).flatten(-2).flatten(-3, -2)


def add_noise(first: Tensor, second: Tensor) -> Tensor:
    """The covariance of the sum of two independent noises."""
    size = max(each.shape[-1] * each.is_complex() for each in (first, second))
    return as_blocks(first, size) + as_blocks(second, size) if size else first + second


def matched_filter(coefficients: Tensor, noise: Tensor) -> Tensor:
    """C⁻¹·G."""
    if not noise.is_complex():
        return scale_rows(coefficients, noise.reciprocal())
    rows = coefficients.unflatten(-2, (-1, noise.shape[-1]))
    if rows.shape[-2] < rows.shape[-1]:  # for many small blocks, products beat LAPACK's solves
        root = inverse_root(noise)
        return (root.mH @ (root @ rows)).flatten(-3, -2)
    return torch.cholesky_solve(rows, cholesky(noise)).flatten(-3, -2)


def power_after(combiner: Tensor, noise: Tensor) -> Tensor:
    """wᴴ·C·w for each column w of a combiner ``[..., S, K]``."""
    if noise.is_complex():
        return add_rails((rails(combiner) * rails(apply_blocks(noise, combiner))).sum(dim=-2))
    squares = rails(combiner).square()
    return add_rails((noise.to(squares)[..., None, :] @ squares)[..., 0, :])


def variances(noise: Tensor) -> Tensor:
    """The diagonal, ``[..., S]``."""
    return diagonal(noise).real.flatten(-2) if noise.is_complex() else noise
