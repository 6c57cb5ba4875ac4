"""A codec with a ``forward`` of its own or a hook, which is called and taken at its word."""

from dataclasses import replace
from typing import Any

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.core.parts import has_hook
from fhtorch.core.tensors import energy, ratio, scale_rows
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.ends import known_at
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.known import SEES_CHANNEL, Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.self_counting import Codec, deliver
from fhtorch.wire.wire import PLAIN, Options, Wire


class ClaimedWire(Wire):
    """One round of a batch of blocks through such a codec, which is shown the APs' own channels."""

    counted = "claimed"

    def __init__(self, codec: Codec, knowledge: Knowledge, options: Options = PLAIN) -> None:
        super().__init__(knowledge, options)
        # A WireCodec's model is that of its words, and a hook may change what any model describes.
        self._is_described = not (isinstance(codec, WireCodec) or has_hook(codec))
        self.codec, self.needs = codec, codec.needs
        self.accuracy = codec.accuracy if self._is_described else "assumed"

    def true_model(self, channel: Channel) -> LinearModel | None:
        model = self._stated(channel, "full")
        return model if isinstance(model, LinearModel) else None

    def fixed_bits(self, num_symbols: int) -> None:
        return None

    def feedback_bits(self) -> Tensor:
        return self.codec.plan_bits(self._shown(), self.frame.num_symbols)

    def _carry(self, x: Tensor, generator: Generator | None) -> Received:
        samples, bits = deliver(self.codec, x, self._shown(), generator)
        return Received(self._arriving(samples), lambda: bits)

    def _model(self, receiver: str) -> LinearModel | ChannelState | None:
        shown = self._shown()
        return self._stated(shown.to(torch.float64) if receiver == "full" else shown, receiver)

    def _figures(self, channel: Channel) -> dict[str, Tensor]:
        return self.codec.report(self._known(channel)) if self._is_described else {}

    def _stated(self, channel: Channel, receiver: str) -> Any:
        if not self._is_described:
            return None
        return self.codec.model(replace(self._known(channel), receiver=receiver))

    def _known(self, channel: Channel) -> Known:
        return known_at("central", Knowledge.of(channel, self.coded.frame), self.needs, {})

    def _shown(self) -> Channel:
        """For a codec that needs its power, an estimate is scaled to the one that it measures."""
        knowledge = self.coded
        own = knowledge.now(knowledge.at_aps())
        if self.needs == "own power" and knowledge.channel is None:
            signal = knowledge.measure_power(knowledge.now) - 1
            factor = ratio(signal.clamp(min=0), energy(own.coefficients)).sqrt()
            return replace(own, coefficients=scale_rows(own.coefficients, factor), error=None)
        if self.needs in SEES_CHANNEL and knowledge.now.share is not None:
            # Torch has no gradient for rounding along singular vectors, which such codecs often do.
            return replace(own, coefficients=own.coefficients.detach())
        return own
