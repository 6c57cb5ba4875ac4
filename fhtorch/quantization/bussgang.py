"""Bussgang analysis of the uniform quantizer: equations (8) to (12), at a cost free of L.

The sums over thresholds are midpoint rules of smooth functions. Where the cells are many and
narrow, the Euler–Maclaurin formula gives them in closed form. Elsewhere only the first few
thresholds count, and they are summed directly. Every AP may have its own number of levels. On
a device both are evaluated and one is selected, so that nothing waits for the host.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from scipy.optimize import brentq
from torch import Tensor

from fhtorch.core.arguments import check_count
from fhtorch.core.gaussian import density, hermite_functions, tail
from fhtorch.core.tensors import has_values

MAX_BITS = 16

_DIRECT_TERMS = 15  # every positive threshold of 32 levels
_WIDE_STEP = 0.5  # from here on, the thresholds beyond those lie past 8σ
_MIDPOINT_WEIGHTS = (-1 / 24, 7 / 5760, -31 / 967680, 127 / 154828800)


class Bussgang(NamedTuple):
    """A quantizer as a gain plus uncorrelated distortion, relative to its input power.

    Attributes:
        alpha: The linear gain, (8).
        gamma: Output power, (9).
        distortion: Distortion power γ − α², (10).
    """

    alpha: Tensor
    gamma: Tensor
    distortion: Tensor

    @property
    def sdnr(self) -> Tensor:
        """Signal to distortion ratio, (11)."""
        return self.alpha.square() / self.distortion


def check_levels(num_levels: object) -> int:
    """Return ``num_levels`` if the quantizer (4) can have that many."""
    count = check_count("num_levels", num_levels, 2, 2**MAX_BITS)
    if count % 2:
        raise ValueError(f"num_levels must be even and at least 2, got {count}")
    return count


def bussgang(step: Tensor | float, num_levels: int | Tensor) -> Bussgang:
    """A uniform quantizer as Q(x) = α·x + δ, for a unit Gaussian x; differentiable in the step.

    The gain is α = E[x·Q(x)], the output power γ = E[Q(x)²], and the distortion E[δ²] = γ − α²:
    the paper's equations (8) to (10).

    Args:
        step: Positive steps in units of the input's standard deviation, of any shape.
        num_levels: An even count, or a tensor of them that broadcasts against ``step``.

    Example:
        >>> bussgang(torch.tensor(0.3352), 16).distortion
        tensor(0.0114)
    """
    if not isinstance(num_levels, Tensor):
        check_levels(num_levels)
    if not isinstance(step, Tensor):
        step = torch.tensor(step, dtype=torch.float64)
    dtype = step.dtype if step.is_floating_point() else torch.get_default_dtype()
    is_a_number = not (step.ndim or step.requires_grad) and step.is_cpu and has_values(step)
    if is_a_number and not isinstance(num_levels, Tensor):  # as for every batch of one link
        return Bussgang(*step.new_tensor(_at(float(step), num_levels), dtype=dtype).unbind())
    grid = _Grid.of(step.double(), num_levels)
    return Bussgang(*grid.select(_closed_form, _direct_sum).to(dtype).unbind(dim=-1))


@functools.lru_cache(maxsize=256)
def _at(step: float, num_levels: int) -> list[float]:
    grid = _Grid.of(torch.tensor(step, dtype=torch.float64, device="cpu"), num_levels)
    return grid.select(_closed_form, _direct_sum).tolist()


@functools.cache
def optimal_step(num_levels: int) -> float:
    """The step that maximizes a uniform quantizer's SDNR, α²/(γ − α²), for a Gaussian input.

    That is the paper's equation (12). The unit is the input's standard deviation.

    The SDNR is too flat at its peak to maximize accurately, so this solves α = γ, which holds
    there. With two levels every step has the same SDNR, and the root is returned all the same.

    Example:
        >>> round(optimal_step(16), 4)
        0.3352
    """
    half = check_levels(num_levels) / 2

    def gamma_minus_alpha(reach: float) -> float:
        step = torch.tensor(reach / half, dtype=torch.float64, device="cpu")
        alpha, _, distortion = bussgang(step, num_levels)
        return float(distortion - alpha * (1 - alpha))

    return brentq(gamma_minus_alpha, 1.0, 7.0, xtol=1e-13) / half


def uniform_harmonics(step: Tensor, num_levels: int | Tensor, count: int) -> Tensor:
    """The quantizer's Hermite coefficients a₃, a₅, …, as ``[..., count]``; a₁ would be α."""
    forms = (functools.partial(form, count=count) for form in (_fine_harmonics, _coarse_harmonics))
    return _Grid.of(step, num_levels).select(*forms)


class _Grid(NamedTuple):
    """A step and L/2, in one shape."""

    step: Tensor
    half: Tensor
    most_thresholds: int

    @classmethod
    def of(cls, step: Tensor, num_levels: int | Tensor) -> "_Grid":
        most = _DIRECT_TERMS if isinstance(num_levels, Tensor) else num_levels // 2 - 1
        step, half = torch.broadcast_tensors(step, step.new_ones(()) * num_levels / 2)
        return cls(step, half, min(most, _DIRECT_TERMS))

    def thresholds(self) -> tuple[Tensor, Tensor]:
        """The first positive ones, on a new last axis, and which of them the quantizer has."""
        like = self.step
        index = torch.arange(1, self.most_thresholds + 1, dtype=like.dtype, device=like.device)
        return self.step[..., None] * index, index < self.half[..., None]

    def narrow(self) -> tuple[Tensor, Tensor]:
        """The step, kept where the midpoint rule is finite, and the top level, where that ends."""
        step = self.step.clamp(max=_WIDE_STEP)
        return step, (self.half - 0.5) * step

    def select(
        self, fine: Callable[["_Grid"], Tensor], coarse: Callable[["_Grid"], Tensor]
    ) -> Tensor:
        """Whichever of the two evaluations holds at each place; both add a last axis."""
        is_fine = (self.half > _DIRECT_TERMS + 1) & (self.step < _WIDE_STEP)
        if not (self.step.is_cpu and has_values(self.step)):
            return fine(self).where(is_fine[..., None], coarse(self))
        if not is_fine.any():
            return coarse(self)
        if is_fine.all():
            return fine(self)
        few = _Grid(self.step[~is_fine], self.half[~is_fine], self.most_thresholds)
        return fine(self).index_put((~is_fine,), coarse(few))


def _coarse_harmonics(grid: _Grid, count: int) -> Tensor:
    thresholds, exists = grid.thresholds()
    at_thresholds = hermite_functions(thresholds, 0, count + 1, exists)[1:]
    sums = torch.stack([each.sum(dim=-1) for each in at_thresholds], dim=-1)
    order = torch.arange(3, 2 * count + 3, 2, dtype=sums.dtype, device=sums.device)
    at_zero = (-((order - 2) / (order - 1)).sqrt()).cumprod(dim=0) / math.sqrt(2 * math.pi)
    return (at_zero + 2 * sums) * (grid.step[..., None] / order.sqrt())


def _fine_harmonics(grid: _Grid, count: int) -> Tensor:
    (step, edge), weights = grid.narrow(), (1.0, *_MIDPOINT_WEIGHTS)
    at_edge = torch.stack(hermite_functions(edge, 1, count + len(weights) - 1))
    order = torch.arange(3, 2 * count + 3, 2, dtype=step.dtype, device=step.device)
    total, power = torch.zeros_like(at_edge[:count]), torch.ones_like(step)
    for k, weight in enumerate(weights):
        norm = (torch.lgamma(order + 2 * k - 1) - torch.lgamma(order + 1)).div(2).exp()
        factor = norm.view(-1, *[1] * step.ndim) * (-2 * weight * power)
        total, power = total.addcmul(factor, at_edge[k : k + count]), power * step.square()
    return total.movedim(0, -1)


def _direct_sum(grid: _Grid) -> Tensor:
    step, (thresholds, exists) = grid.step, grid.thresholds()
    peak = 1 / math.sqrt(2 * math.pi)
    alpha = step * (peak + 2 * (density(thresholds) * exists).sum(dim=-1))  # (8)
    gamma = step * (step / 4 + 4 * (thresholds * tail(thresholds) * exists).sum(dim=-1))  # (9)
    return torch.stack([alpha, gamma, gamma - alpha.square()], dim=-1)


def _closed_form(grid: _Grid) -> Tensor:
    step, edge = grid.narrow()
    height, beyond = density(edge), tail(edge)
    hermite = [height, edge * height]  # φ·Heₙ at the edge
    for n in range(1, 2 * len(_MIDPOINT_WEIGHTS) - 1):
        hermite.append(edge * hermite[n] - n * hermite[n - 1])

    # α and γ, each less the probability of lying within the edges.
    alpha_rest = torch.zeros_like(edge)
    gamma_rest = step.square() / 12 + 2 * edge * (edge * beyond - height)
    for k, weight in enumerate(_MIDPOINT_WEIGHTS, start=1):
        scale = weight * step ** (2 * k)
        lower = beyond if k == 1 else (2 * k - 1) * hermite[2 * k - 3]
        alpha_rest = alpha_rest - 2 * scale * hermite[2 * k - 1]
        gamma_rest = gamma_rest + 4 * scale * (lower - edge * hermite[2 * k - 2])

    within = torch.erf(edge / math.sqrt(2))
    alpha, gamma = within + alpha_rest, within + gamma_rest
    # With little clipping γ − α² cancels, so expand it around α = γ = 1.
    expanded = gamma_rest - 2 * alpha_rest + 2 * beyond - (alpha_rest - 2 * beyond).square()
    return torch.stack([alpha, gamma, expanded.where(edge > 1, gamma - alpha.square())], dim=-1)
