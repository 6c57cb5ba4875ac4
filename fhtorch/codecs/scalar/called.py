"""A scalar quantizer that is really called, for one whose forward or rule the wire cannot run."""

import contextlib
from typing import Any

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.scalar.analysis import GAIN_CONTROL_BITS, ScalarAnalysis, ap_power
from fhtorch.core.tensors import ap_sum
from fhtorch.quantization.base import Quantizer, follows_levels
from fhtorch.wire.model import Correlation, LinearModel
from fhtorch.wire.one_block import Packets
from fhtorch.wire.self_counting import Codec, Delivery


def has_own_analysis(quantizer: Quantizer) -> bool:
    """Whether its ``bussgang`` is what follows from its levels."""
    device = torch.as_tensor(quantizer.clipping_level()).device
    scale = torch.ones((), dtype=torch.float64, device=device)
    stated, derived = quantizer.bussgang(scale), quantizer._bussgang(scale)
    return all(torch.allclose(a, b, atol=0) for a, b in zip(stated, derived, strict=True))


class Called(Codec):
    """The quantizers of all antennas in a batch of blocks, and the power that scales each.

    Args:
        rule: The ``ScalarCodec``.
        data: If this is for the pilots, the same for the data.
    """

    accuracy = "assumed"

    def __init__(
        self, rule: Any, channel: Channel, frame: Frame, data: "Called | None" = None
    ) -> None:
        super().__init__()
        self.rule, self.channel, self.frame = rule, channel, frame
        count, self.header_bits = channel.antennas_per_ap, GAIN_CONTROL_BITS * rule.gain_control
        self.quantizer: Quantizer
        if data is None:
            adapted = rule.quantizer._for(channel)
            self.quantizer = (
                adapted if _stands_for(adapted, rule.quantizer, channel) else rule.quantizer
            )
        else:  # these are its pilots, for which one scale may serve both
            self.quantizer, self.accuracy = data.quantizer, data.accuracy
            self.header_bits *= channel is not data.channel
        power = ap_power(channel.antenna_power(), count) if rule.gain_control else None
        self.power = (channel.mean_power() if power is None else power).double()

    @property
    def has_levels(self) -> bool:
        """Whether the quantizer can be analysed."""
        try:
            self.quantizer.bussgang(self.power.new_ones(()))
        except NotImplementedError:
            return False
        return True

    def tried(self) -> "Called":
        """With the accuracy that a trial of its quantizer shows; without values, none can."""
        with contextlib.suppress(RuntimeError):
            power = self.power[..., None].to(self.channel.gains)
            if self.has_levels and follows_levels(self.quantizer, power):
                self.accuracy = "derived" if has_own_analysis(self.quantizer) else "claimed"
        return self

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        samples = self.quantizer(x, self.power[..., None], generator)
        return Delivery(samples, self.fixed_bits(channel, x.shape[-1]))

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        return self.rule.compress(x, channel)

    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        return self.rule.decompress(packets, channel, num_symbols)

    def for_pilots(self, channel: Channel) -> Codec:
        return Called(self.rule, channel, self.frame, self)

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        return 2 * ap_sum(self._bits(), channel.antennas_per_ap) * num_symbols + self.header_bits

    def feedback_bits(self, channel: Channel) -> Tensor:
        return super().feedback_bits(channel) + self.rule.quantizer.feedback_bits / channel.carriers

    def average_model(self, channel: Channel) -> LinearModel | None:
        return self._analysis(channel).on_average() if self.has_levels else None

    def linear_model(self, channel: Channel) -> LinearModel | None:
        return self._analysis(channel).in_block() if self.has_levels else None

    def distortion_correlation(self, channel: Channel, max_order: int) -> Correlation:
        return self._analysis(channel).correlation(max_order)

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        if self.accuracy == "derived":
            return self._analysis(channel).figures()
        return {"bits": self._bits().mean(dim=-1)}

    def _analysis(self, channel: Channel) -> ScalarAnalysis:
        symbols = self.frame.symbols if self.accuracy == "derived" else "gaussian"
        return ScalarAnalysis(self.quantizer, self.power, channel, symbols)

    def _bits(self) -> Tensor:
        """Per rail at each antenna; NaN if the quantizer does not say."""
        try:
            return torch.zeros_like(self.power) + self.quantizer.bits
        except NotImplementedError:
            return torch.full_like(self.power, torch.nan)


def _stands_for(adapted: Quantizer, rule: Quantizer, channel: Channel) -> bool:
    """A rule that can itself be called, though it has no levels, has a forward of its own."""
    if adapted is rule:
        return True
    try:
        x = channel.coefficients[..., :1].detach()
        called, plain = rule(x), None
        with contextlib.suppress(NotImplementedError):
            plain = Quantizer.forward(rule, x)
    except NotImplementedError:
        return True
    return plain is not None and torch.equal(called, plain)
