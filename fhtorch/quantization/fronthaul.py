"""The quantizers of all APs for one batch of blocks: to send through, or as a linear model."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch._tensors import ap_mean, scale_rows
from fhtorch.channel import Channel, block_power, input_power
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.correlation import DistortionCorrelation
from fhtorch.quantization.gaussian import tail


class Linearized(NamedTuple):
    """y = α·x + δ at each antenna, equation (20); both ``[..., M]``."""

    alpha: Tensor
    distortion_var: Tensor

    @property
    def noise_var(self) -> Tensor:
        """Thermal noise after the gain α, plus distortion.

        An antenna that is off has no signal either, so any positive value leaves it out.
        """
        total = self.alpha.square() + self.distortion_var
        return total.where(total > 0, 1)


class Fronthaul:
    """A quantizer adapted to a channel, and the power by which each antenna scales it.

    That power is (14), or under gain control the AP's true power in the block.
    """

    def __init__(self, quantizer: Quantizer | None, channel: Channel, gain_control: bool) -> None:
        antennas = channel.antennas_per_ap
        self.quantizer = None if quantizer is None else quantizer.adapt(channel.gains, antennas)
        if gain_control:
            per_ap = ap_mean(block_power(channel.coefficients)[..., None], antennas)[..., 0]
            self.power = per_ap.repeat_interleave(antennas, dim=-1).double()
        else:
            self.power = input_power(channel.gains).double()

    def send(self, x: Tensor, generator: Generator | None) -> Tensor:
        """What the central unit receives for ``[..., M, T]`` at the antennas."""
        return x if self.quantizer is None else self.quantizer(x, self.power[..., None], generator)

    def linearize(self, true_power: Tensor | None = None) -> Linearized:
        """The model for Gaussian inputs of ``true_power``; by default, the paper's (22)."""
        if self.quantizer is None:
            return Linearized(torch.ones_like(self.power), torch.zeros_like(self.power))
        if true_power is None:
            true_power, scale = self.power, self.power.new_ones(())
        else:
            scale = (true_power / self.power).sqrt()
        alpha, _, distortion = self.quantizer.bussgang(scale)
        return Linearized(alpha.expand_as(self.power), distortion * true_power)

    def correlation(
        self, coefficients: Tensor, true_power: Tensor, max_order: int
    ) -> DistortionCorrelation | None:
        """The rest of Cδ, in the precision of ``coefficients``."""
        if self.quantizer is None:
            return None
        dtype = coefficients.real.dtype
        scale, rms = (true_power / self.power).sqrt(), true_power.sqrt().to(dtype)
        harmonics = self.quantizer._harmonics(scale.to(dtype), max_order // 2)
        count, two_level = self.quantizer.num_levels, None
        if isinstance(count, Tensor) or count == 2:
            two_level = torch.ones_like(scale, dtype=torch.bool) & (count == 2)
        directions = scale_rows(coefficients, rms.reciprocal())
        return DistortionCorrelation(
            directions, (rms[..., None] * harmonics).mT.contiguous(), two_level
        )

    def clipping_rate(self, true_power: Tensor) -> Tensor:
        """The chance that a Gaussian rail of ``true_power`` is clipped, ``[..., M]``."""
        if self.quantizer is None:
            return torch.zeros_like(self.power)
        return 2 * tail(self.quantizer._reach() * (self.power / true_power).sqrt())
