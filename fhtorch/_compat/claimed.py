"""The adapter through which a link runs a ``Codec`` that is not on the wire."""

import functools
from dataclasses import replace
from typing import Any, Self

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.scalar.called import Called
from fhtorch.core.tensors import as_double, energy, ratio, scale_rows
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.blocks import PILOTS_ROUND, Blocks
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.known import SEES_CHANNEL
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.self_counting import Codec, Delivery, deliver


class Claimed(Fronthaul):
    """A ``Codec`` at work, taken at its word. Only with perfect CSI is it shown the truth."""

    counted = "claimed"

    def __init__(self, codec: Codec, blocks: Blocks, model_fault: str = "") -> None:
        super().__init__(blocks)
        self._at_full_power = _known_at_aps(self.coded, codec.needs)
        self._shown = self._estimate = blocks.at_data_power(self._at_full_power)
        self._codec = codec.plan(self._shown, self.coded.frame)
        self.needs, self.accuracy, self.model_fault = codec.needs, self.codec.accuracy, model_fault
        is_decomposing = blocks.share is not None and codec.needs in SEES_CHANNEL
        if is_decomposing and self.codec.average_model(self.shown) is None:
            # Torch has no gradient for rounding along singular vectors, which such codecs often do.
            self._shown = replace(self.shown, coefficients=self.shown.coefficients.detach())

    @property
    def codec(self) -> Codec:
        return self._codec

    @property
    def shown(self) -> Channel:
        return self._shown

    def true_model(self, channel: Channel) -> LinearModel | None:
        model = self.codec.linear_model(channel)
        correlation = functools.partial(self.codec.distortion_correlation, channel)
        return model and replace(model, correlation=correlation)

    def for_pilots(self) -> Self | None:
        if (codec := self.codec.for_pilots(self._at_full_power)) is None:
            return None
        pilots = self.varied(**PILOTS_ROUND)
        pilots._shown = pilots._estimate = self._at_full_power
        pilots._codec, pilots.accuracy = codec, codec.accuracy
        return pilots

    def informed(self, pilots: Fronthaul, received: Received, **learned: Any) -> Self:
        data = self.varied(**learned)
        assert data.coded.estimate is not None
        data._estimate = data.coded.estimate
        data._codec = self.codec.informed(data._estimate, received.bits)
        data.accuracy = data.codec.accuracy
        return data

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        return self.codec.fixed_bits(self.shown, num_symbols)

    def feedback_bits(self) -> Tensor:
        return self.codec.feedback_bits(self.shown)

    def figures(self) -> dict[str, Tensor]:
        return self.codec.figures(self.shown)

    def _carry(self, x: Tensor, generator: Generator | None) -> Received:
        samples, bits = deliver(self.codec, x, self.shown, generator)
        return Received(self.blocks.arriving(samples), lambda: bits)

    def _model(self, receiver: str) -> LinearModel | ChannelState | None:
        if (state := self.codec.channel_state(self.shown)) is not None:
            return state
        model = self.codec.average_model(self.shown)
        if model is None or receiver == "statistical":
            return model
        in_double = self._estimate.to(as_double(self.shown.gains).dtype)
        return self.true_model(in_double if model.mixing is None else self.shown) or model


class OnlyForward(Codec):
    """A codec without the members that describe another ``forward`` than it has."""

    def __init__(self, codec: Codec) -> None:
        super().__init__()
        self.codec, self.needs = codec, codec.needs

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return deliver(self.codec, x, channel, generator)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.codec.feedback_bits(channel)


class AlwaysCalled(OnlyForward):
    """A ``ScalarCodec`` whose levels serve only the receiver, whatever a trial would show."""

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        return Called(self.codec, channel, frame)


def _known_at_aps(blocks: Blocks, needs: str) -> Channel:
    """Their own estimates; for a codec that needs its power, scaled to the true one."""
    own = blocks.at_aps
    if needs != "own power" or blocks.estimate_locally is None:
        return own
    factor = ratio(energy(blocks.channel.coefficients), energy(own.coefficients)).sqrt()
    return replace(own, coefficients=scale_rows(own.coefficients, factor), error=None)
