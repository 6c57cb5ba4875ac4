"""The older members of ``Codec``, for a codec on the wire."""

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.packets import Packets, check_block, check_packets
from fhtorch.compat.codec import Codec, Delivery
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import Correlation, LinearModel
from fhtorch.wire.wire import Wire

_USUAL_BLOCK = Frame(200)  # for the members that are given no frame


def plan(self: WireCodec, channel: Channel, frame: Frame) -> Codec:
    """``WireCodec.plan``."""
    estimate_locally = None if frame.pilots is None else lambda: channel
    return Planned(Wire(self, Blocks(channel, frame, estimate_locally)))


def linear_model(self: WireCodec, channel: Channel) -> LinearModel | None:
    """``WireCodec.linear_model``."""
    return plan(self, channel, _USUAL_BLOCK).linear_model(channel)


def fixed_bits(self: WireCodec, channel: Channel, num_symbols: int) -> Tensor | None:
    """``WireCodec.fixed_bits``."""
    return plan(self, channel, Frame(num_symbols)).fixed_bits(channel, num_symbols)


class Planned(Codec):
    """A fronthaul at work, as the ``Codec`` that ``plan`` used to return."""

    def __init__(self, fronthaul: Fronthaul) -> None:
        super().__init__()
        self.fronthaul, self.needs, self.accuracy = fronthaul, fronthaul.needs, fronthaul.accuracy
        self._pilots: list[Planned] = []
        self._arrival: Arrival | None = None

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        self._arrival = self.fronthaul.send(x, generator)
        return Delivery(self._arrival.samples, self._arrival.bits)

    @torch.no_grad()
    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        return self._wire().pack(check_block(x, channel))

    @torch.no_grad()
    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        check_packets(packets, channel, num_symbols)
        return self._wire().unpack(packets, num_symbols).samples

    def linear_model(self, channel: Channel) -> LinearModel | None:
        return self._as_heard().true_model(channel)

    def average_model(self, channel: Channel) -> LinearModel | None:
        model = self._as_heard().model("statistical")
        return model if isinstance(model, LinearModel) else None

    def channel_state(self, channel: Channel) -> ChannelState | None:
        model = self._as_heard().model("statistical")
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
        if not self._pilots or (arrival := self._pilots[0]._arrival) is None:
            return self
        return Planned(self.fronthaul.informed(self._pilots[0].fronthaul, arrival, estimate))

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor | None:
        return self.fronthaul.fixed_bits(num_symbols)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.fronthaul.feedback_bits()

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        return self.fronthaul.figures()

    def _as_heard(self) -> Fronthaul:
        is_pilots = isinstance(self.fronthaul, Wire) and self.fronthaul.ends.is_pilots
        return (
            self.fronthaul.heard(self._arrival) if is_pilots and self._arrival else self.fronthaul
        )

    def _wire(self) -> Wire:
        if not isinstance(self.fronthaul, Wire):
            raise NotImplementedError("this fronthaul does not define real bytes")
        return self.fronthaul
