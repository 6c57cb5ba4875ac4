"""A batch of blocks, set up for data."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.scalar import Quantizers
from fhtorch.precision import full_precision
from fhtorch.receiver.solve import inverse_root
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import apply_blocks, is_transformed, normal
from fhtorch.transmitter.symbols import draw_symbols

_CHUNK_SAMPLES = 2**19  # received samples that are simulated at a time
_MIN_CHUNK_SYMBOLS = 128


def receive(channel: Channel, symbols: Tensor, generator: Generator | None) -> Tensor:
    """Equation (13): x = G·s + n at the antennas."""
    signal = channel.coefficients @ symbols.to(channel.coefficients.dtype)
    noise = normal(signal.shape, signal, generator)
    return signal + noise if is_transformed() else signal.add_(noise)


def deliver(codec: Codec, x: Tensor, channel: Channel, generator: Generator | None) -> Delivery:
    """Call a codec, and refuse an answer that a later step would misread."""
    delivery = codec(x, channel, generator)
    if not isinstance(delivery, Delivery):
        raise TypeError(f"{type(codec).__name__} must return a Delivery, got {type(delivery)}")
    samples, bits, batch = delivery.samples, delivery.bits, x.shape[:-2]
    fits = samples.is_complex() and (*samples.shape[:-2], samples.shape[-1]) == (
        *batch,
        x.shape[-1],
    )
    if not fits or bits.shape[-1:] != (channel.num_aps,):
        raise ValueError(
            f"for x of {list(x.shape)}, {type(codec).__name__} must deliver complex samples "
            f"[..., S, {x.shape[-1]}] and bits [..., {channel.num_aps}], got {samples.dtype} "
            f"{list(samples.shape)} and {list(bits.shape)}"
        )
    return delivery


@dataclass(frozen=True, eq=False)
class Path:
    """The way from the users' symbols to the central unit.

    Attributes:
        channel: The true one, at the powers that the users send with.
        shown: What the codec knows of it.
        codec: The codec, planned for these blocks.
        frame: What each block carries.
    """

    channel: Channel
    shown: Channel
    codec: Codec
    frame: Frame

    def draw(self, num_symbols: int, generator: Generator | None) -> Tensor:
        """Symbols for every user, ``[..., K, T]``."""
        like = self.channel.coefficients
        shape = (*like.shape[:-2], like.shape[-1], num_symbols)
        return draw_symbols(self.frame.symbols, shape, like, generator)

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None) -> Delivery:
        """Through the channel, noise and the codec, in one piece."""
        return deliver(self.codec, receive(self.channel, symbols, generator), self.shown, generator)

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time: a block, unless each sample is treated alone."""
        chunk = self.frame.num_symbols
        if self.codec.accuracy == "derived":
            rows = max(1, self.channel.gains[..., 0].numel())
            chunk = max(_MIN_CHUNK_SYMBOLS, _CHUNK_SAMPLES // rows)
        return [min(chunk, num_symbols - start) for start in range(0, num_symbols, chunk)]


@dataclass(frozen=True, eq=False)
class Connection:
    """A link as it stands once the pilots have been sent; ``Uplink.connect`` makes one.

    Attributes:
        path: The channel, and the codec as planned for it.
        state: What the central unit knows.
        detector: The module that detects.
        combiner: Its weights, ``[..., S, K]``, unless it must be called.
        pilot_bits: What each AP sent for the pilots, ``[..., APs]``.
        is_fitted: Whether ``state`` was fitted, for want of a model.
        doubts: For each method that does not hold here, the reason.
    """

    path: Path
    state: ChannelState
    detector: nn.Module
    combiner: Tensor | None
    pilot_bits: Tensor | float
    is_fitted: bool
    doubts: dict[str, str]

    def method(self, asked: str | None = None) -> str:
        """The method to use: by default ``exact`` where it holds, else ``simulated``."""
        if asked in self.doubts:
            raise ValueError(f"method {asked} {self.doubts[asked]}; use method simulated")
        return asked or ("simulated" if "exact" in self.doubts else "exact")

    @full_precision
    def detect(self, received: Tensor) -> Tensor:
        """From the streams ``[..., S, T]`` to the users' estimates ``[..., K, T]``."""
        if self._weights is not None:
            return self._weights.to(received.dtype) @ received
        coefficients, noise = self.state.coefficients, self.state.total_noise()
        if noise.is_complex():  # such a detector takes only variances
            root = inverse_root(noise)
            coefficients, received = apply_blocks(root, coefficients), apply_blocks(root, received)
            noise = torch.ones_like(coefficients[..., 0].real)
        return self.detector(received, coefficients.to(received), noise.to(received.real)).symbols

    @cached_property
    def _weights(self) -> Tensor | None:
        """Wᴴ in the channel's precision, converted once for all the chunks of a simulation."""
        dtype = self.path.channel.coefficients.dtype
        return None if self.combiner is None else self.combiner.mH.to(dtype).resolve_conj()

    def scored_combiner(self) -> Tensor:
        """The combiner in the precision that a closed form needs to score it.

        Behind a quantizer of at most 16 bits, distortion is a million times the rounding error of
        single precision, so the channel's own will do. Otherwise nothing bounds the SINR.
        """
        assert self.combiner is not None
        is_bounded = isinstance(self.path.codec, Quantizers)
        return (
            self.combiner.to(self.path.channel.coefficients.dtype) if is_bounded else self.combiner
        )

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sends for one block of data, ``[..., APs]``."""
        path, count = self.path, self.path.frame.num_symbols
        bits = path.codec.fixed_bits(path.shown, count)
        if bits is None:
            bits = path.send(path.draw(count, generator), generator).bits
        return bits.expand(*path.channel.gains.shape[:-2], -1)
