"""The closed forms of a bank of scalar quantizers."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import bit_amplitudes
from fhtorch.core.gaussian import tail
from fhtorch.core.tensors import ap_sum, at_each, energy, rails, ratio, scale_rows
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bounded import tail_variance
from fhtorch.quantization.bussgang import Bussgang
from fhtorch.quantization.correlation import DistortionCorrelation
from fhtorch.wire.model import LinearModel

GAIN_CONTROL_BITS = 16

_UNCLIPPED = 0.5  # of the power that scales a quantizer


def ap_power(power: Tensor, antennas_per_ap: int) -> Tensor:
    """The mean over each AP's antennas, at each of them."""
    return at_each(ap_sum(power, antennas_per_ap) / antennas_per_ap, antennas_per_ap)


@dataclass(frozen=True, eq=False)
class ScalarAnalysis:
    """An adapted quantizer at every antenna of a batch of blocks.

    Attributes:
        power: What scales it, ``[..., M]``, in double precision.
        symbols: The users' alphabet.
    """

    quantizer: Quantizer
    power: Tensor
    channel: Channel
    symbols: str

    def on_average(self) -> LinearModel:
        """Equations (20) and (22), which take each input to have the power that scales it."""
        alpha, _, distortion = self.quantizer.bussgang(self.power.new_ones(()))
        return LinearModel(alpha.expand_as(self.power), distortion * self.power)

    def in_block(self) -> LinearModel:
        """The same at each antenna's power in the block."""
        power = self._block_power
        alpha, _, distortion = self._moments
        return LinearModel(alpha.expand_as(power), distortion * power, correlation=self.correlation)

    def correlation(self, max_order: int) -> DistortionCorrelation:
        """Of the distortion between antennas, as a Hermite series."""
        channel, power = self.channel, self._block_power
        dtype = channel.coefficients.real.dtype
        scale, rms = (power / self.power).sqrt(), power.sqrt().to(dtype)
        harmonics = self.quantizer.hermite_coefficients(scale.to(dtype), max_order // 2)
        count, two_level = self.quantizer.num_levels, None
        if isinstance(count, Tensor) or count == 2:
            two_level = torch.ones_like(scale, dtype=torch.bool) & (count == 2)
        directions = scale_rows(channel.coefficients, self._antenna_power.rsqrt().to(dtype))

        def inputs() -> tuple[Tensor, Tensor, Tensor]:
            mean_step = 2 * self.quantizer.clipping_level().nan_to_num(posinf=1) / count
            return self._moments.distortion * power, power, mean_step / scale

        harmonics = (rms[..., None] * harmonics).mT.contiguous()
        return DistortionCorrelation(directions, harmonics, two_level, inputs)

    def figures(self) -> dict[str, Tensor]:
        """The mean bits, and over the antennas that are on, the mean clipping rate and step."""
        bits = torch.zeros_like(self.power) + self.quantizer.bits
        active, figures = (bits > 0).sum(dim=-1), {"bits": bits.mean(dim=-1)}
        margin = (self.power / self._antenna_power).sqrt()
        clipping = 2 * tail(self.quantizer.clipping_level() * margin)
        figures["clipping_rate"] = ratio(clipping.sum(dim=-1), active)
        if (steps := self.quantizer.step_over_optimal()) is not None:
            figures["step_ratio"] = ratio((steps * (bits > 0)).sum(dim=-1), active)
        return figures

    @cached_property
    def _moments(self) -> Bussgang:
        return self.quantizer.bussgang((self._block_power / self.power).sqrt())

    @cached_property
    def _antenna_power(self) -> Tensor:
        return self.channel.antenna_power()

    @cached_property
    def _block_power(self) -> Tensor:
        """Each antenna's power; for QAM, that of the Gaussian that would be clipped as often."""
        power, coefficients = self._antenna_power.double(), self.channel.coefficients
        if self.symbols == "gaussian":
            return power
        level = self.quantizer.clipping_level().clamp(max=100) * (self.power / 2).sqrt()
        parts = rails(coefficients)
        amplitudes = torch.cat([parts * each for each in bit_amplitudes(self.symbols)], -1)
        rest = (power - energy(coefficients)).clamp(min=1)
        clipped_as = 2 * tail_variance(amplitudes.double(), rest / 2, level)
        # Further down nothing is clipped anyway, and the real spread sets the rounding error.
        return clipped_as.maximum(_UNCLIPPED * self.power).minimum(power)
