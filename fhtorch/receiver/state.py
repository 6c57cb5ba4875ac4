"""What the central unit knows of the link when it chooses a combiner."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.core.tensors import as_double, diagonal, energy, inner, off_diagonal
from fhtorch.receiver.noise import add_noise, matched_filter, power_after


@dataclass(frozen=True, eq=False)
class ChannelState:
    """The central unit's model of the S streams that it receives: y = G·s + noise.

    Attributes:
        coefficients: The channel G as seen through the fronthaul, ``[..., S, K]``.
        noise: Noise and distortion: real variances ``[..., S]``, or the complex blocks on the
            diagonal of their covariance, ``[..., blocks, size, size]``.
        gains: Large-scale gains, ``[..., S, K]``; zero for a stream that is off.
        error: Estimation error that is to count as noise, as in ``Channel``.
        streams_per_ap: How the streams group into APs.
        pilot_of_user: Each user's pilot, ``[..., K]``, where users share pilots.
    """

    coefficients: Tensor
    noise: Tensor
    gains: Tensor
    error: Tensor | None = None
    streams_per_ap: int = 1
    pilot_of_user: Tensor | None = None

    @classmethod
    def unquantized(cls, channel: Channel, pilot_of_user: Tensor | None = None) -> Self:
        """The antennas themselves, in unit noise, as far as this channel or estimate tells."""
        coefficients = as_double(channel.coefficients)
        noise, count = torch.ones_like(coefficients[..., 0].real), channel.antennas_per_ap
        return cls(coefficients, noise, channel.gains, channel.error, count, pilot_of_user)

    def total_noise(self) -> Tensor:
        """C: noise, distortion and estimation error together, in either form of ``noise``."""
        if self.error is None:
            return self.noise
        return add_noise(self.noise, self.error.sum(dim=-3 if self.error.is_complex() else -1))

    def matched_filter(self) -> Tensor:
        """C⁻¹·G, ``[..., S, K]``."""
        return matched_filter(self.coefficients, self.total_noise())

    def gain_and_residual(self, combiner: Tensor) -> tuple[Tensor, Tensor]:
        """Each user's gain through a combiner, and the interference and noise left beside it."""
        response = inner(combiner, self.coefficients.to(combiner.dtype))
        noise = power_after(combiner, self.total_noise())
        return diagonal(response), energy(off_diagonal(response)) + noise
