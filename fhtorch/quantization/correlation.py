"""How quantization distortion is correlated between antennas, for Gaussian inputs.

Two rails with correlation ρ have distortions with covariance Σₚ aₚ(m)·aₚ(n)·ρᵖ over
p = 3, 5, …, where aₚ are each quantizer's Hermite coefficients.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.tensors import has_values, squared
from fhtorch.kernels.compiling import has_kernels
from fhtorch.quantization.series import power_in_torch, strip

# Fewer antennas do not repay loading the kernel; more come in too few blocks to share among cores.
_KERNEL_ANTENNAS = range(64, 1025)
_SCOUTS = 12
_UNCORRELATED = 0.1  # a floor that keeps powers of ρ from underflowing


class DistortionCorrelation(NamedTuple):
    """The off-diagonal part of Cδ, kept as its factors.

    Attributes:
        directions: Channel rows over their antenna's RMS input, ``[..., M, K]``; ρ is their Gram.
        harmonics: a₃, a₅, … times the RMS input, ``[..., P, M]``.
        two_level: Which antennas quantize to one bit, ``[..., M]``; ``None`` if none can.
        inputs: Gives each antenna's whole distortion, its power, and its step over its RMS rail.
    """

    directions: Tensor
    harmonics: Tensor
    two_level: Tensor | None
    inputs: Callable[[], tuple[Tensor, Tensor, Tensor]]

    def matrix(self) -> Tensor:
        """Cδ with a zero diagonal, ``[..., M, M]``."""
        upper = strip(*self[:3], 0, self.directions.shape[-2])
        return upper + upper.mH

    def power_after(self, combiner: Tensor) -> Tensor:
        """What this part adds to each output of a combiner ``[..., M, K]``, as ``[..., K]``."""
        weights = combiner.to(self.directions.dtype)
        if weights.shape[-2] in _KERNEL_ANTENNAS and self._suits_kernel(weights) and has_kernels():
            from fhtorch.quantization import kernel  # Numba is slow to import

            return kernel.power_after(self.directions, self.harmonics, weights)
        return power_in_torch(self.directions, self.harmonics, weights, self.two_level)

    @torch.no_grad()
    def unconverged(self, combiner: Tensor, residual: Tensor, most_db: float) -> Tensor | None:
        """The blocks in which the terms left out may move ``residual`` by more, if any.

        A few antennas tell cheaply whether it is worth asking all.
        """
        if not has_values(residual):
            return None
        (distortion, power, step), dtype = self.inputs(), self.harmonics.dtype
        left = (distortion - self.harmonics.square().sum(dim=-2)).clamp(min=0)
        if self.two_level is not None:  # whose pairs have a closed form
            left = left * ~self.two_level.all(dim=-1, keepdim=True)
        rounding = left.minimum(power * step.square() / 12)
        rms = torch.stack([left - rounding, rounding], dim=-1).sqrt().to(dtype)
        weights, frequency = squared(combiner).sqrt().to(dtype), (2 * math.pi / step).to(dtype)
        for rows in (slice(None, None, math.ceil(left.shape[-1] / _SCOUTS)), slice(None)):
            excess = self._neglected(weights, rows, rms, frequency) / residual
            is_flagged = 10 * (1 + excess).log10().mean(dim=-1) > most_db
            if not is_flagged.any():
                return None
        return is_flagged

    def _neglected(self, weights: Tensor, rows: slice, rms: Tensor, frequency: Tensor) -> Tensor:
        """About the most that later terms add to each output, judged from those antennas.

        Let r be the distortion that the series has not explained. The part from clipping lies just
        beyond its last order p, so a pair shares at most √(rₘ·rₙ)·ρᵖ⁺². The part from rounding to a
        step d is nearly a sine of frequency f = 2π/d, and those of a pair have the correlation
        exp(−(fₘ − fₙ)²/2 − fₘ·fₙ·(1 − ρ)).
        """
        clipping, rounding = rms.unbind(-1)
        on_i, on_q = torch.view_as_real(self.directions[..., rows, :] @ self.directions.mH).unbind(
            -1
        )
        rho = on_i.abs().maximum(on_q.abs()).clamp_(_UNCORRELATED, 1)
        antenna = torch.arange(rho.shape[-1], device=rho.device)
        rho.masked_fill_(antenna[rows, None] == antenna, _UNCORRELATED)
        beyond = rho.log() * (2 * self.harmonics.shape[-2] + 3)
        own, other = frequency[..., rows, None], frequency[..., None, :]
        sines = ((own - other).square_() / 2 + own * other * (1 - rho)).neg_()
        total = torch.zeros_like(weights[..., 0, :])
        for part, exponent in ((clipping, beyond), (rounding, sines.minimum(beyond))):
            scaled = weights * part[..., None]
            total += (scaled[..., rows, :] * (exponent.clamp(min=-30).exp_() @ scaled)).sum(dim=-2)
        return total * (rho.shape[-1] / rho.shape[-2])

    def _suits_kernel(self, weights: Tensor) -> bool:
        """It has no arcsine law, and no gradient for the channel."""
        inputs = self.directions, self.harmonics, weights
        can_read = all(x.is_cpu and has_values(x) for x in inputs)
        return can_read and self.two_level is None and not self.directions.requires_grad
