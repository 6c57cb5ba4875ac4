"""Non-uniform levels: Lloyd–Max's for a Gaussian, learned ones, and a Laplacian's."""

import functools
import math

import numpy as np
import torch
from scipy.linalg import solve_banded
from scipy.special import ndtr, ndtri
from torch import Tensor, nn

from fhtorch.core.arguments import check_count, check_flag
from fhtorch.core.parts import tie_state_to
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import MAX_BITS


class NonuniformQuantizer(Quantizer):
    """The Lloyd–Max quantizer of a Gaussian, whose gaps between levels can learn.

    Each gap is Lloyd–Max's times a positive factor, so levels stay ordered. The factor is
    interpolated between a few knots along the amplitude, so 12 bits have no more parameters
    than 4, and the rare outer levels still get a usable gradient.

    Args:
        bits: Bits per rail, from 1 to 16.
        learnable: Whether the gaps train.
        num_knots: With no more positive levels than this, each gap is free.
        rounding: The gradient estimator; by default ``StraightThrough()``.

    Example:
        >>> NonuniformQuantizer(bits=2).levels
        tensor([-1.5104, -0.4528,  0.4528,  1.5104])
    """

    _gaps: Tensor
    _basis: Tensor
    log_factors: Tensor

    def __init__(
        self,
        bits: int,
        *,
        learnable: bool = False,
        num_knots: int = 8,
        rounding: nn.Module | None = None,
    ) -> None:
        super().__init__(rounding)
        levels = lloyd_max_levels(check_count("bits", bits, 1, MAX_BITS))
        tie_state_to(self, "bits", bits)
        knots = levels
        if check_count("num_knots", num_knots) < len(levels):
            knots = np.linspace(levels[0], levels[-1], num_knots)
        basis = np.stack([np.interp(levels, knots, hat) for hat in np.eye(len(knots))], axis=1)
        self.register_buffer("_gaps", torch.tensor(np.diff(levels, prepend=0)), persistent=False)
        self.register_buffer("_basis", torch.tensor(basis), persistent=False)
        if check_flag("learnable", learnable):
            self.log_factors = nn.Parameter(torch.zeros(len(knots)))
        else:
            self.register_buffer("log_factors", torch.zeros(len(knots)))

    @property
    def levels(self) -> Tensor:
        factors = (self._basis.double() @ self.log_factors.double()).exp()
        upper = (self._gaps * factors).cumsum(dim=0).to(self.log_factors.dtype)
        return torch.cat([-upper.flip(0), upper])

    @property
    def num_levels(self) -> int:
        return 2 * len(self._gaps)


@functools.cache
def lloyd_max_levels(bits: int) -> np.ndarray:
    """The positive levels, each the centroid of its cell, by Newton's method.

    Lloyd's own iteration would need about L² rounds.
    """
    count = 2 ** (bits - 1)
    levels = math.sqrt(3) * ndtri(0.5 + (np.arange(count) + 0.5) / (2 * count))  # the limit L → ∞
    for _ in range(12):
        edges = np.concatenate([[0], (levels[:-1] + levels[1:]) / 2, [40]])
        height = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
        mass = -np.diff(ndtr(-edges))
        centroids = -np.diff(height) / mass
        # How each centroid moves with the level below it and with the one above.
        below = height[:-1] * (centroids - edges[:-1]) / (2 * mass)
        above = height[1:] * (edges[1:] - centroids) / (2 * mass)
        below[0] = 0  # the threshold at zero stays
        bands = np.stack([-np.roll(above, 1), 1 - below - above, -np.roll(below, -1)])
        levels = levels - solve_banded((1, 1), bands, levels - centroids)
    return levels


class LaplacianQuantizer(Quantizer):
    """Levels for a faded input, with no training: −(3/√2)·ln(1 − u), for evenly spaced u.

    A Gaussian rail whose power fades exponentially is Laplacian. These levels are as dense as the
    cube root of that density, which Panter and Dite, "Quantization distortion in pulse-count
    modulation with nonuniform spacing of levels" (1951), show to be best for many bits.

    Args:
        bits: Bits per rail, from 1 to 16.
        rounding: The gradient estimator; by default ``StraightThrough()``.
    """

    _upper: Tensor

    def __init__(self, bits: int, *, rounding: nn.Module | None = None) -> None:
        super().__init__(rounding)
        count = 2 ** (check_count("bits", bits, 1, MAX_BITS) - 1)
        upper = -3 / math.sqrt(2) * np.log1p(-(np.arange(count) + 0.5) / count)
        dtype = torch.get_default_dtype()
        self.register_buffer("_upper", torch.tensor(upper, dtype=dtype), persistent=False)

    @property
    def levels(self) -> Tensor:
        return torch.cat([-self._upper.flip(0), self._upper])
