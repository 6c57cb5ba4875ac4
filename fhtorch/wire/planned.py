"""The members of ``Codec``, for a codec that is at work on the wire."""

from typing import Any

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import Correlation, LinearModel
from fhtorch.wire.one_block import Packets, check_block, check_packets
from fhtorch.wire.packets import pack
from fhtorch.wire.received import Received
from fhtorch.wire.self_counting import Codec, Delivery


class Planned(Codec):
    """A ``Fronthaul`` as the ``Codec`` that ``plan`` returns. It has its channel already."""

    def __init__(self, fronthaul: Any) -> None:
        super().__init__()
        self.fronthaul, self.needs, self.accuracy = fronthaul, fronthaul.needs, fronthaul.accuracy
        self._pilots: list[Planned] = []  # in a list, so that it is no submodule
        self._received: Received | None = None

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        received = self._received = self.fronthaul.carry(x, generator)
        if self.fronthaul.blocks.is_pilots:
            self.fronthaul = self.fronthaul.varied(pilot_words=received.words)
        return Delivery(received.samples, received.bits)

    @torch.no_grad()
    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        if not self.fronthaul.counted:
            return super().compress(x, channel)
        return pack(self.fronthaul.encode(check_block(x, channel)))

    @torch.no_grad()
    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        check_packets(packets, channel, num_symbols)
        return self.fronthaul.unpack(packets, num_symbols).samples

    def linear_model(self, channel: Channel) -> LinearModel | None:
        return self.fronthaul.true_model(channel)

    def average_model(self, channel: Channel) -> LinearModel | None:
        model = self.fronthaul.model("statistical")
        return model if isinstance(model, LinearModel) else None

    def channel_state(self, channel: Channel) -> ChannelState | None:
        model = self.fronthaul.model("statistical")
        return model if isinstance(model, ChannelState) else None

    def distortion_correlation(self, channel: Channel, max_order: int) -> Correlation | None:
        model = self.linear_model(channel)
        return model.correlation(max_order) if model and model.correlation else None

    def for_pilots(self, channel: Channel) -> Codec | None:
        if (pilots := self.fronthaul.for_pilots()) is None:
            return None
        self._pilots[:] = [Planned(pilots)]
        return self._pilots[0]

    def informed(self, estimate: Channel, pilot_bits: Tensor) -> Codec:
        if not self._pilots or (pilots := self._pilots[0])._received is None:
            return self
        learned = self.fronthaul.informed(pilots.fronthaul, pilots._received, estimate=estimate)
        return Planned(learned)

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor | None:
        return self.fronthaul.fixed_bits(num_symbols)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.fronthaul.feedback_bits()

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        return self.fronthaul.figures()
