"""How quantization distortion is correlated between antennas, for Gaussian inputs.

Two rails with correlation ρ have distortions with covariance Σₚ aₚ(m)·aₚ(n)·ρᵖ over
p = 3, 5, …, where aₚ are each quantizer's Hermite coefficients.
"""

from typing import NamedTuple

from torch import Tensor

from fhtorch.core.tensors import has_values
from fhtorch.kernels.compiling import has_kernels
from fhtorch.quantization.series import power_in_torch, strip

# Fewer antennas do not repay loading the kernel; more come in too few blocks to share among cores.
_KERNEL_ANTENNAS = range(64, 1025)


class DistortionCorrelation(NamedTuple):
    """The off-diagonal part of Cδ, kept as its factors.

    Attributes:
        directions: Channel rows over their antenna's RMS input, ``[..., M, K]``; ρ is their Gram.
        harmonics: a₃, a₅, … times the RMS input, ``[..., P, M]``.
        two_level: Which antennas quantize to one bit, ``[..., M]``; ``None`` if none can.
    """

    directions: Tensor
    harmonics: Tensor
    two_level: Tensor | None

    def matrix(self) -> Tensor:
        """Cδ with a zero diagonal, ``[..., M, M]``."""
        upper = strip(*self, 0, self.directions.shape[-2])
        return upper + upper.mH

    def power_after(self, combiner: Tensor) -> Tensor:
        """What this part adds to each output of a combiner ``[..., M, K]``, as ``[..., K]``."""
        weights = combiner.to(self.directions.dtype)
        if weights.shape[-2] in _KERNEL_ANTENNAS and self._suits_kernel(weights) and has_kernels():
            from fhtorch.quantization import kernel  # Numba is slow to import

            return kernel.power_after(self.directions, self.harmonics, weights)
        return power_in_torch(self.directions, self.harmonics, weights, self.two_level)

    def _suits_kernel(self, weights: Tensor) -> bool:
        """It has no arcsine law, and no gradient for the channel."""
        inputs = self.directions, self.harmonics, weights
        can_read = all(x.is_cpu and has_values(x) for x in inputs)
        return can_read and self.two_level is None and not self.directions.requires_grad
