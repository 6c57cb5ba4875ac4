"""The paper's fronthaul: a scalar quantizer on each rail of each antenna."""

import struct
from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from fhtorch.arguments import check_flag
from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery, PlannedCodec
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.model import LinearModel
from fhtorch.parts import describes_forward
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bounded import tail_variance
from fhtorch.quantization.correlation import DistortionCorrelation
from fhtorch.quantization.gaussian import tail
from fhtorch.tensors import ap_sum, at_each, energy, rails, ratio, scale_rows
from fhtorch.transmitter.symbols import bit_amplitudes

GAIN_CONTROL_BITS = 16

_UNCLIPPED = 0.5  # of the power that scales a quantizer


class ScalarCodec(PlannedCodec):
    """y = Q(x), with each antenna's quantizer scaled by its mean power (14).

    Args:
        quantizer: Q, or a rule that adapts it to the large-scale gains.
        gain_control: Scale by each AP's true power in the block, which it sends in 16 bits.
    """

    def __init__(self, quantizer: Quantizer, gain_control: bool = False) -> None:
        super().__init__()
        self.quantizer = quantizer
        self.gain_control = check_flag("gain_control", gain_control)
        self.needs = "own power" if gain_control else "gains"

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        adapted = self.quantizer
        if type(adapted).forward is Quantizer.forward or describes_forward(adapted, "adapt"):
            adapted = adapted.adapt(channel.gains, channel.antennas_per_ap)
        return Quantizers(self, adapted, channel, frame, GAIN_CONTROL_BITS * self.gain_control)


class Quantizers(Codec):
    """The quantizers of all antennas in a batch of blocks, and the power that scales each."""

    def __init__(
        self,
        rule: ScalarCodec,
        quantizer: Quantizer,
        channel: Channel,
        frame: Frame,
        header_bits: int,
    ) -> None:
        super().__init__()
        self.rule, self.quantizer, self.channel, self.frame = rule, quantizer, channel, frame
        self.header_bits, count = header_bits, channel.antennas_per_ap
        self.accuracy = _accuracy(quantizer)
        self.has_levels = self.accuracy == "derived" or _defines(quantizer, "levels", "bussgang")
        if rule.gain_control:
            self.power = at_each(ap_sum(channel.antenna_power(), count) / count, count).double()
        else:
            self.power = channel.mean_power().double()

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        samples = self.quantizer(x, self.power[..., None], generator)
        return Delivery(samples, self.fixed_bits(channel, x.shape[-1]))

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        packets = self.quantizer.compress(x, channel, self.power)
        return [header + packet for header, packet in zip(self._headers(), packets, strict=True)]

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        for ap, (header, packet) in enumerate(zip(self._headers(), packets, strict=True)):
            if not packet.startswith(header):
                raise ValueError(f"the packet of AP {ap} states another power than this channel's")
        bodies = [packet[self.header_bits // 8 :] for packet in packets]
        return self.quantizer.decompress(bodies, channel, num_symbols, self.power)

    def for_pilots(self, channel: Channel) -> Codec:
        header_bits = 0 if channel is self.channel else self.header_bits  # one scale serves both
        return Quantizers(self.rule, self.quantizer, channel, self.frame, header_bits)

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        per_symbol = 2 * ap_sum(self._bits(), channel.antennas_per_ap)
        return per_symbol * num_symbols + self.header_bits

    def feedback_bits(self, channel: Channel) -> Tensor:
        return super().feedback_bits(channel) + self.rule.quantizer.feedback_bits / channel.carriers

    def average_model(self, channel: Channel) -> LinearModel | None:
        """Equations (20) and (22), which take each input to have the power that scales it."""
        return self._model(self.power, self.power.new_ones(()))

    def linear_model(self, channel: Channel) -> LinearModel | None:
        """The same at each antenna's true power in the block."""
        power = self._block_power(channel)
        return self._model(power, (power / self.power).sqrt())

    def distortion_correlation(self, channel: Channel, max_order: int) -> DistortionCorrelation:
        power, dtype = self._block_power(channel), channel.coefficients.real.dtype
        scale, rms = (power / self.power).sqrt(), power.sqrt().to(dtype)
        harmonics = self.quantizer.hermite_coefficients(scale.to(dtype), max_order // 2)
        count, two_level = self.quantizer.num_levels, None
        if isinstance(count, Tensor) or count == 2:
            two_level = torch.ones_like(scale, dtype=torch.bool) & (count == 2)
        directions = scale_rows(channel.coefficients, channel.antenna_power().rsqrt().to(dtype))
        return DistortionCorrelation(
            directions, (rms[..., None] * harmonics).mT.contiguous(), two_level
        )

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        """Means over the antennas that are on."""
        bits = self._bits()
        active, figures = (bits > 0).sum(dim=-1), {"bits": bits.mean(dim=-1)}
        if self.accuracy != "derived":
            return figures
        margin = (self.power / channel.antenna_power()).sqrt()
        clipping = 2 * tail(self.quantizer.clipping_level() * margin)
        figures["clipping_rate"] = ratio(clipping.sum(dim=-1), active)
        if (steps := self.quantizer.step_over_optimal()) is not None:
            figures["step_ratio"] = ratio((steps * (bits > 0)).sum(dim=-1), active)
        return figures

    def _block_power(self, channel: Channel) -> Tensor:
        """Each antenna's power; for QAM, that of the Gaussian that would be clipped as often."""
        power = channel.antenna_power().double()
        if self.frame.symbols == "gaussian" or self.accuracy != "derived":
            return power
        level = self.quantizer.clipping_level().clamp(max=100) * (self.power / 2).sqrt()
        parts = rails(channel.coefficients)
        amplitudes = torch.cat([parts * each for each in bit_amplitudes(self.frame.symbols)], -1)
        rest = (power - energy(channel.coefficients)).clamp(min=1)
        clipped_as = 2 * tail_variance(amplitudes.double(), rest / 2, level)
        # Further down nothing is clipped anyway, and the real spread sets the rounding error.
        return clipped_as.maximum(_UNCLIPPED * self.power).minimum(power)

    def _headers(self) -> list[bytes]:
        """Under gain control, the logarithm of each AP's power in half precision."""
        powers = self.power[:: self.channel.antennas_per_ap].log2().tolist()
        return [struct.pack(">e", power)[: self.header_bits // 8] for power in powers]

    def _bits(self) -> Tensor:
        """Per rail at each antenna; NaN if a quantizer does not say."""
        known = self.has_levels or _defines(self.quantizer, "bits", "num_levels")
        return torch.zeros_like(self.power) + (self.quantizer.bits if known else torch.nan)

    def _model(self, power: Tensor, scale: Tensor) -> LinearModel | None:
        if not self.has_levels:
            return None
        alpha, _, distortion = self.quantizer.bussgang(scale)
        return LinearModel(alpha.expand_as(power), distortion * power)


class Unquantized(Codec):
    """A fronthaul without limit."""

    needs, accuracy = "gains", "derived"

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return Delivery(x, self.fixed_bits(channel, x.shape[-1]))

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        return self.feedback_bits(channel) + torch.inf

    def linear_model(self, channel: Channel) -> LinearModel:
        ones = torch.ones_like(channel.gains[..., 0], dtype=torch.float64)
        return LinearModel(ones, torch.zeros_like(ones))


def _accuracy(quantizer: Quantizer) -> str:
    if _defines(quantizer, "forward") or not describes_forward(quantizer, "bussgang"):
        return "assumed"
    from_levels = type(quantizer).bussgang.__module__.startswith("fhtorch.quantization.")
    return "derived" if from_levels else "claimed"


def _defines(quantizer: Quantizer, *names: str) -> bool:
    return any(getattr(type(quantizer), name) is not getattr(Quantizer, name) for name in names)
