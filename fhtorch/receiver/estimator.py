"""Channel estimation from quantized pilots: equations (15) to (18)."""

import math
from typing import NamedTuple

from torch import Tensor, nn

from fhtorch._tensors import off_diagonal, squared


class Estimate(NamedTuple):
    """A channel estimate.

    Attributes:
        coefficients: ĝ of (16), ``[..., M, K]``.
        error_var: The mean square error that (18) predicts for it, ``[..., M, K]``.
    """

    coefficients: Tensor
    error_var: Tensor


class ChannelEstimator(nn.Module):
    """The LMMSE estimate of each coefficient from its own antenna's pilots.

    Users who share a pilot contaminate each other, which adds their power to (17) and (18).
    ``Uplink.estimate`` sends the pilots through a quantizer and calls this layer.
    """

    def forward(
        self, y: Tensor, sequences: Tensor, gains: Tensor, alpha: Tensor, noise_var: Tensor
    ) -> Estimate:
        """Estimate the channel.

        Args:
            y: Received pilots, ``[..., M, τ]``.
            sequences: What the users sent, with unit power per symbol, ``[..., K, τ]``.
            gains: Large-scale gains over noise, ``[..., M, K]``.
            alpha: Each quantizer's gain (8), ``[..., M]``.
            noise_var: α² plus the distortion (22), ``[..., M]``.
        """
        length = sequences.shape[-1]
        correlated = y @ sequences.mH / math.sqrt(length)  # (15)
        gain = math.sqrt(length) * alpha[..., None]
        # Rounding leaves orthogonal pilots an overlap that a far stronger user would magnify.
        overlap = off_diagonal(squared(sequences @ sequences.mH / length))
        overlap = overlap.where(overlap > 1e-9, 0)
        disturbance = gain.square() * (gains @ overlap) + noise_var[..., None]
        total = gain.square() * gains + disturbance
        weight = gain * gains / total  # (17)
        return Estimate(weight * correlated, gains * (disturbance / total))  # (16), (18)
