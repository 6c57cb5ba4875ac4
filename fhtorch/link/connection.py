"""A batch of blocks, set up for data."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.impairments import Disturbance
from fhtorch.link.base import Established, Route
from fhtorch.precision import full_precision
from fhtorch.receiver.solve import inverse_root
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import apply_blocks, at_each, is_transformed, normal
from fhtorch.transmitter.symbols import draw_symbols
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import LinearModel

_CHUNK_SAMPLES = 2**19  # received samples that are simulated at a time
_MIN_CHUNK_SYMBOLS = 128
_MOST_PILOT_ROUNDS = 64  # a fit takes only powers from them


def receive(channel: Channel, symbols: Tensor, generator: Generator | None) -> Tensor:
    """Equation (13): x = G·s + n at the antennas."""
    signal = channel.coefficients @ symbols.to(channel.coefficients.dtype)
    noise = normal(signal.shape, signal, generator)
    return signal + noise if is_transformed() else signal.add_(noise)


@dataclass(frozen=True, eq=False)
class Path(Route):
    """The way from the users' symbols to the central unit.

    Attributes:
        channel: What the pilots met, at the data's powers, and scaled by what is told of any
            impairments.
        fronthaul: The codec at work on these blocks.
        frame: What each block carries.
        model_fault: Why the codec's model is not to be used, if so.
        arrived: Whose packets reach the central unit, ``[..., APs]``; by default all.
        disturbance: What the data really meet, if that is not ``channel`` and unit noise.
    """

    channel: Channel
    fronthaul: Fronthaul
    frame: Frame
    model_fault: str = ""
    arrived: Tensor | None = None
    disturbance: Disturbance | None = None

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        """The codec's, if it has one that may be used."""
        model = None if self.model_fault else self.fronthaul.model(receiver)
        if model is None or self.arrived is None:
            return model
        if isinstance(model, LinearModel):
            return model.only(self.arrived)
        coefficients, gains = self._arriving(model.coefficients), self._arriving(model.gains)
        return replace(model, coefficients=coefficients, gains=gains)

    def draw(self, num_symbols: int, generator: Generator | None) -> Tensor:
        """Symbols for every user, ``[..., K, T]``."""
        like = self.channel.coefficients
        shape = (*like.shape[:-2], like.shape[-1], num_symbols)
        return draw_symbols(self.frame.symbols, shape, like, generator)

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None) -> Arrival:
        """Through the channel, noise and the codec, in one piece."""
        if self.disturbance is None:
            x = receive(self.channel, symbols, generator)
        else:
            x = self.disturbance.receive(symbols, generator)
        arrival = self.fronthaul.send(x, generator)
        if self.arrived is None:
            return arrival
        return replace(arrival, samples=self._arriving(arrival.samples))

    def _arriving(self, streams: Tensor) -> Tensor:
        """With zeros for the lost APs' rows. A decoder with streams of its own sees to that."""
        per_ap, uneven = divmod(streams.shape[-2], self.channel.num_aps)
        if uneven or self.arrived is None:
            return streams
        return streams * at_each(self.arrived, per_ap)[..., None]

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time: a block, unless each sample is treated alone."""
        chunk = self.frame.num_symbols
        if length := self.fronthaul.fixed_length:
            return [length] * min(-(-num_symbols // length), _MOST_PILOT_ROUNDS)
        if self.fronthaul.accuracy == "derived":
            rows = max(1, self.channel.gains[..., 0].numel())
            chunk = max(_MIN_CHUNK_SYMBOLS, _CHUNK_SAMPLES // rows)
        return [min(chunk, num_symbols - start) for start in range(0, num_symbols, chunk)]


@dataclass(frozen=True, eq=False)
class Connection(Established):
    """A link as it stands once the pilots have been sent; ``Uplink.connect`` makes one.

    Attributes:
        path: The channel, and the codec at work on it.
        state: What the central unit knows.
        detector: The module that detects.
        combiner: Its weights, ``[..., S, K]``, unless it must be called.
        pilot_bits: What each AP sent for the pilots, ``[..., APs]``.
        is_fitted: Whether ``state`` was fitted, for want of a model.
        doubts: For each method that does not hold here, the reason.
        is_linear: Whether the detector is. With QAM, one that is not has no SINR.
        pilots: What arrived of the pilots, if any crossed the fronthaul.
    """

    path: Path
    state: ChannelState
    detector: nn.Module
    combiner: Tensor | None
    pilot_bits: Tensor | float
    is_fitted: bool
    doubts: dict[str, str]
    is_linear: bool = True
    pilots: Arrival | None = None

    @property
    def has_sinr(self) -> bool:
        """False if the detector can use the alphabet to shrink its errors and not its mistakes."""
        return self.is_linear or self.path.frame.symbols == "gaussian"

    def detect(self, received: Tensor) -> Tensor:
        """From the streams ``[..., S, T]`` to the users' estimates ``[..., K, T]``."""
        return self.detect_with_logits(received)[0]

    @full_precision
    def detect_with_logits(self, received: Tensor) -> tuple[Tensor, Tensor | None]:
        """The estimates, and the detector's own ``logits`` if it has any."""
        if self._weights is not None:
            return self._weights.to(received.dtype) @ received, None
        coefficients, noise = self.state.coefficients, self.state.total_noise()
        if noise.is_complex():  # such a detector takes only variances
            root = inverse_root(noise)
            coefficients, received = apply_blocks(root, coefficients), apply_blocks(root, received)
            noise = torch.ones_like(coefficients[..., 0].real)
        found = self.detector(received, coefficients.to(received), noise.to(received.real))
        return found.symbols, getattr(found, "logits", None)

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
        is_bounded = self.path.fronthaul.is_bounded
        return (
            self.combiner.to(self.path.channel.coefficients.dtype) if is_bounded else self.combiner
        )

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sends for one block of data, ``[..., APs]``."""
        path, count = self.path, self.path.frame.num_symbols
        bits = path.fronthaul.fixed_bits(count)
        if bits is None:
            bits = path.send(path.draw(count, generator), generator).bits
        return bits.expand(*path.channel.gains.shape[:-2], -1)
