"""A scalar quantizer with a ``forward`` of its own or a hook, as a codec that calls it."""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.codecs.scalar.analysis import GAIN_CONTROL_BITS, ScalarAnalysis, ap_power
from fhtorch.core.parts import overrides, with_hooks
from fhtorch.core.tensors import ap_sum
from fhtorch.quantization.base import Quantizer
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.one_block import Packets
from fhtorch.wire.self_counting import Codec, Delivery


class CalledQuantizer(Codec):
    """As ``ScalarCodec``, but any levels serve only to count the bits and to set the receiver."""

    accuracy = "assumed"

    def __init__(self, quantizer: Quantizer, gain_control: bool) -> None:
        super().__init__()
        self.quantizer, self.gain_control = quantizer, gain_control
        self.needs, self.training = "own power" if gain_control else "gains", quantizer.training

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        adapted, power = self.quantizer._for(channel), self._power(channel)
        per_symbol = 2 * ap_sum(_bits(adapted, power), channel.antennas_per_ap)
        bits = per_symbol * x.shape[-1] + GAIN_CONTROL_BITS * self.gain_control
        return Delivery(self._caller(adapted)(x, power[..., None], generator), bits)

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        return self.quantizer.compress(x, channel)

    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        return self.quantizer.decompress(packets, channel, num_symbols)

    def plan_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        orders = self.quantizer.feedback_bits / channel.carriers
        return super().plan_bits(channel, num_symbols) + orders

    def model(self, known: Known) -> LinearModel | None:
        adapted, power = self.quantizer._for(known.channel), self._power(known.channel)
        analysis = ScalarAnalysis(adapted, power, known.channel, "gaussian")
        try:
            return analysis.on_average() if known.receiver == "statistical" else analysis.in_block()
        except NotImplementedError:  # it has no levels
            return None

    def report(self, known: Known) -> dict[str, Tensor]:
        adapted = self.quantizer._for(known.channel)
        return {"bits": _bits(adapted, self._power(known.channel)).mean(dim=-1)}

    def _caller(self, adapted: Quantizer) -> Callable[..., Tensor]:
        """The rule's own ``forward``, unless what it adapts to has one. Its hooks always run."""
        rule = self.quantizer
        has_forward = type(rule).forward is not Quantizer.forward or "forward" in vars(rule)
        if adapted is rule or (has_forward and not overrides(adapted, Quantizer, "forward")):
            return rule
        return with_hooks(rule, adapted.__call__)

    def _power(self, channel: Channel) -> Tensor:
        if not self.gain_control:
            return channel.mean_power().double()
        return ap_power(channel.antenna_power(), channel.antennas_per_ap).double()


def _bits(quantizer: Quantizer, like: Tensor) -> Tensor:
    """Per rail at each antenna; NaN if the quantizer does not say."""
    try:
        return torch.zeros_like(like) + quantizer.bits
    except NotImplementedError:
        return torch.full_like(like, torch.nan)
