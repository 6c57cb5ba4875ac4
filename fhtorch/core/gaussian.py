"""Functions of a standard normal variable."""

import math

import torch
from torch import Tensor

_NEGLIGIBLE = 12.0  # the density is 1e-32 here; beyond, it underflows through slow denormals


def density(x: Tensor) -> Tensor:
    """The density φ."""
    return torch.exp(-0.5 * x.square().clamp(max=_NEGLIGIBLE**2)) / math.sqrt(2 * math.pi)


def tail(x: Tensor) -> Tensor:
    """The Q function."""
    return 0.5 * torch.erfc(x.clamp(max=_NEGLIGIBLE) / math.sqrt(2))


def hermite_functions(
    x: Tensor, first: int, count: int, weight: Tensor | float = 1.0
) -> list[Tensor]:
    """weight·φ(x)·Heₙ(x)/√n! for ``count`` orders n = first, first + 2, …; ``first`` is 0 or 1."""
    square = x.square().clamp(max=_NEGLIGIBLE**2)
    start = density(x) * (square < _NEGLIGIBLE**2) * weight
    functions = [start * x if first else start]
    for n in range(first, first + 2 * count - 2, 2):
        following = (square - (2 * n + 1)) * functions[-1]
        if n >= 2:
            following = following.sub(functions[-2], alpha=math.sqrt(n * (n - 1)))
        functions.append(following * ((n + 1) * (n + 2)) ** -0.5)
    return functions


def cell_entropy(thresholds: Tensor) -> Tensor:
    """Entropy in bits of the cell that the variable falls in, for ascending thresholds."""
    below = torch.special.ndtr(thresholds.double())
    mass = below.diff(prepend=below.new_zeros(1), append=below.new_ones(1)).clamp(min=1e-300)
    return (-(mass * mass.log2()).sum()).to(thresholds.dtype)
