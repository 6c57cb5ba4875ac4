"""The adapter through which a link runs a ``Codec`` that is not on the wire."""

import copy
import functools
from dataclasses import replace
from typing import Self

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.compat.codec import Codec, Delivery
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import as_double, energy, ratio, scale_rows
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.ends import SEES_CHANNEL
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import LinearModel


class Claimed(Fronthaul):
    """A ``Codec`` at work, taken at its word.

    Attributes:
        codec: As planned for these blocks.
        shown: The channel that it is handed, which is the truth only with perfect CSI.

    Args:
        is_described: Whether its other members describe its ``forward``. If not, as when a
            subclass or a hook has changed that, only ``forward`` is used.
    """

    counted = "claimed"

    def __init__(self, codec: Codec, blocks: Blocks, is_described: bool = True) -> None:
        self.needs, self._at_full_power = codec.needs, _shown(blocks, codec.needs)
        self.shown = blocks.at_data_power(self._at_full_power)
        self.codec = codec.plan(self.shown, blocks.frame) if is_described else _OnlyForward(codec)
        self.accuracy, self._estimate = self.codec.accuracy, self.shown
        is_decomposing = blocks.share is not None and codec.needs in SEES_CHANNEL
        if is_decomposing and self.codec.average_model(self.shown) is None:
            # Torch has no gradient for rounding along singular vectors, which such codecs often do.
            self.shown = replace(self.shown, coefficients=self.shown.coefficients.detach())

    def send(self, x: Tensor, generator: Generator | None = None) -> Arrival:
        samples, bits = deliver(self.codec, x, self.shown, generator)
        return Arrival(samples, lambda: bits)

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        if (state := self.codec.channel_state(self.shown)) is not None:
            return state
        model = self.codec.average_model(self.shown)
        if model is None or receiver == "statistical":
            return model
        in_double = self._estimate.to(as_double(self.shown.gains).dtype)
        return self.true_model(in_double if model.mixing is None else self.shown) or model

    def true_model(self, channel: Channel) -> LinearModel | None:
        model = self.codec.linear_model(channel)
        correlation = functools.partial(self.codec.distortion_correlation, channel)
        return model and replace(model, correlation=correlation)

    def for_pilots(self) -> Self | None:
        codec = self.codec.for_pilots(self._at_full_power)
        return (
            None if codec is None else self._with(codec, self._at_full_power, self._at_full_power)
        )

    def heard(self, pilots: Arrival) -> Self:
        return self

    def informed(self, pilots: Fronthaul, arrival: Arrival, estimate: Channel) -> Self:
        return self._with(self.codec.informed(estimate, arrival.bits), self.shown, estimate)

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        return self.codec.fixed_bits(self.shown, num_symbols)

    def feedback_bits(self) -> Tensor:
        return self.codec.feedback_bits(self.shown)

    def figures(self) -> dict[str, Tensor]:
        return self.codec.figures(self.shown)

    def _with(self, codec: Codec, shown: Channel, estimate: Channel) -> Self:
        other = copy.copy(self)
        other.codec, other.shown, other._estimate = codec, shown, estimate
        other.accuracy = codec.accuracy
        return other


def deliver(codec: Codec, x: Tensor, channel: Channel, generator: Generator | None) -> Delivery:
    """Call a codec, and refuse an answer that a later step would misread."""
    delivery = codec(x, channel, generator)
    if not isinstance(delivery, Delivery):
        raise TypeError(f"{type(codec).__name__} must return a Delivery, got {type(delivery)}")
    samples, bits = delivery
    fits = (*samples.shape[:-2], samples.shape[-1]) == (*x.shape[:-2], x.shape[-1])
    if not (fits and samples.is_complex()) or bits.shape[-1:] != (channel.num_aps,):
        raise ValueError(
            f"for x of {list(x.shape)}, {type(codec).__name__} must deliver complex samples "
            f"[..., S, {x.shape[-1]}] and bits [..., {channel.num_aps}], got {samples.dtype} "
            f"{list(samples.shape)} and {list(bits.shape)}"
        )
    return delivery


class _OnlyForward(Codec):
    def __init__(self, codec: Codec) -> None:
        super().__init__()
        self.codec = codec

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return deliver(self.codec, x, channel, generator)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.codec.feedback_bits(channel)


def _shown(blocks: Blocks, needs: str) -> Channel:
    """The APs' own estimates; for a codec that needs its power, scaled to the true one."""
    own = blocks.at_aps
    if needs != "own power" or blocks.estimate_locally is None:
        return own
    factor = ratio(energy(blocks.channel.coefficients), energy(own.coefficients)).sqrt()
    return replace(own, coefficients=scale_rows(own.coefficients, factor), error=None)
