"""Bussgang analysis of any odd-symmetric quantizer, from its thresholds and levels."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from fhtorch.core.gaussian import density, hermite_functions, tail
from fhtorch.quantization.bussgang import Bussgang

_DIRECT_LEVELS = 32
_TABLE_SIZE = 256
_TINY = 1e-100


def staircase_bussgang(thresholds: Tensor, levels: Tensor, scale: Tensor) -> Bussgang:
    """Equations (6), (7) and (10) for Gaussian inputs with standard deviations ``scale``."""
    edges, jumps, rises = _upper_half(thresholds, levels)
    floor = levels[(len(levels) - 1) // 2].double().square()

    def logarithms(std: Tensor) -> Tensor:
        at = edges / std[..., None]
        alpha = density(at) @ jumps / std
        gamma = (floor + tail(at) @ rises) / std.square()
        return torch.stack([alpha, gamma - alpha.square()], dim=-1).clamp(min=_TINY).log()

    alpha, distortion = _evaluate(logarithms, scale.double(), len(levels)).exp().unbind(dim=-1)
    moments = (alpha, alpha.square() + distortion, distortion)
    return Bussgang(*(moment.to(scale.dtype) for moment in moments))


def staircase_harmonics(thresholds: Tensor, levels: Tensor, scale: Tensor, count: int) -> Tensor:
    """The Hermite coefficients a₃, a₅, … for those inputs, as ``[..., count]``."""
    edges, jumps, _ = _upper_half(thresholds, levels)

    def coefficients(std: Tensor) -> Tensor:
        functions = hermite_functions(edges / std[..., None], 0, count + 1)[1:]
        terms = [values @ jumps / math.sqrt(2 * i + 3) for i, values in enumerate(functions)]
        return torch.stack(terms, dim=-1) / std[..., None]

    return _evaluate(coefficients, scale.double(), len(levels)).to(scale.dtype)


def _upper_half(thresholds: Tensor, levels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Thresholds from zero up, and the rises of the output and of its square at each ± pair."""
    middle = (len(levels) - 1) // 2
    edges, upper = thresholds[middle:].double(), levels[middle:].double()
    copies = torch.full_like(edges, 2)
    copies[0] = 1 + len(levels) % 2  # an even quantizer's first threshold is zero, its own mirror
    return edges, copies * upper.diff(), copies * upper.square().diff()


def _evaluate(function: Callable[[Tensor], Tensor], scale: Tensor, num_levels: int) -> Tensor:
    """``function(scale)``, through a table where summing L terms for every AP would be slow."""
    if num_levels <= _DIRECT_LEVELS or scale.numel() == 1:
        return function(scale)
    # Nodes are even in √s/(1 + √s), which covers every scale and is densest near 1.
    nodes = torch.arange(1, _TABLE_SIZE, dtype=scale.dtype, device=scale.device)
    table = function((nodes / (_TABLE_SIZE - nodes)).square())
    position = (_TABLE_SIZE / (1 + scale.rsqrt()) - 1).clamp(0, _TABLE_SIZE - 2)
    index = position.detach().floor().clamp(1, _TABLE_SIZE - 4).long()
    t = (position - index)[..., None]
    return (  # the cubic through four neighbouring nodes
        -t * (t - 1) * (t - 2) / 6 * table[index - 1]
        + (t + 1) * (t - 1) * (t - 2) / 2 * table[index]
        - (t + 1) * t * (t - 2) / 2 * table[index + 1]
        + (t + 1) * t * (t - 1) / 6 * table[index + 2]
    )
