"""How quantization distortion is correlated between antennas, for Gaussian inputs.

Two rails with correlation ρ have distortions with covariance Σₚ aₚ(m)·aₚ(n)·ρᵖ over
p = 3, 5, …, where aₚ are each quantizer's Hermite coefficients.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fhtorch._tensors import diagonal

_CACHED_ENTRIES = 2**17  # matrices are built this many entries at a time, to stay in the cache


class DistortionCorrelation(NamedTuple):
    """The off-diagonal part of Cδ, kept as its factors.

    Attributes:
        directions: Channel rows over their antenna's RMS input, ``[..., M, K]``; ρ is their Gram.
        harmonics: a₃, a₅, … times the RMS input, ``[..., M, P]``.
        two_level: Which antennas quantize to one bit, ``[..., M]``; ``None`` if none can.
    """

    directions: Tensor
    harmonics: Tensor
    two_level: Tensor | None

    def matrix(self) -> Tensor:
        """Cδ with a zero diagonal, ``[..., M, M]``."""
        correlation = self.directions @ self.directions.mH
        diagonal(correlation).zero_()
        rails = torch.view_as_real(correlation).flatten(-2)  # Re and Im alternate along each row
        covariance = _OddSeries.apply(rails, self.harmonics)
        if self.two_level is not None:
            covariance = self._with_arcsine_law(covariance, rails, self.two_level)
        return torch.view_as_complex(covariance.unflatten(-1, (-1, 2)))

    def power_after(self, combiner: Tensor) -> Tensor:
        """What this part adds to each output of a combiner ``[..., K, M]``, as ``[..., K]``."""
        batch = combiner.shape[:-2]
        size = max(1, _CACHED_ENTRIES // combiner.shape[-1] ** 2)

        def chunks(x: Tensor) -> tuple[Tensor, ...]:
            return x.reshape(-1, *x.shape[len(batch) :]).split(size)

        weights = chunks(combiner.to(self.directions.dtype))
        parts = [(None,) * len(weights) if x is None else chunks(x) for x in self]
        powers = [
            torch.linalg.vecdot(w, w @ DistortionCorrelation(*part).matrix()).real
            for w, *part in zip(weights, *parts, strict=True)
        ]
        return torch.cat(powers).view(combiner.shape[:-1])

    def _with_arcsine_law(self, series: Tensor, rails: Tensor, two_level: Tensor) -> Tensor:
        """Between one-bit antennas the series converges slowly, but has a closed form."""
        alpha = -math.sqrt(6) * self.harmonics[..., 0]
        limit = 1 - torch.finfo(rails.dtype).eps
        law = _outer(alpha) * (rails.clamp(-limit, limit).asin() - rails)
        return torch.where(_outer(two_level), law, series)


def _outer(x: Tensor) -> Tensor:
    return x[..., None] * x.repeat_interleave(2, dim=-1)[..., None, :]


def _horner(square: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σᵢ left[i] ⊗ right[i] · squareⁱ, in one buffer."""
    columns, rows = left[..., None].unbind(-3), right[..., None, :].unbind(-3)
    total = columns[-1] * rows[-1]
    for column, row in zip(columns[-2::-1], rows[-2::-1], strict=True):
        total.mul_(square).addcmul_(column, row)
    return total


class _OddSeries(torch.autograd.Function):
    """The series on ``[..., M, 2M]`` rails; autograd would keep a matrix for every term."""

    @staticmethod
    def forward(ctx: Any, rails: Tensor, harmonics: Tensor) -> Tensor:
        left = harmonics.mT.contiguous()
        right = left.repeat_interleave(2, dim=-1)
        ctx.save_for_backward(rails, left, right)
        square = rails.square()
        return _horner(square, left, right).mul_(square).mul_(rails)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor]:
        rails, left, right = ctx.saved_tensors
        square, weighted, terms = rails.square(), grad * rails, []
        for column, row in zip(left.unbind(-2), right.unbind(-2), strict=True):
            weighted.mul_(square)
            as_first = (row[..., None, :] @ weighted.mT)[..., 0, :]
            as_second = (column[..., None, :] @ weighted)[..., 0, :]
            terms.append(as_first + as_second[..., ::2] + as_second[..., 1::2])
        grad_rails = None
        if ctx.needs_input_grad[0]:
            orders = 3 + 2 * torch.arange(left.shape[-2], device=left.device)[:, None]
            grad_rails = _horner(square, orders * left, right).mul_(square).mul_(grad)
        return grad_rails, torch.stack(terms, dim=-1)
