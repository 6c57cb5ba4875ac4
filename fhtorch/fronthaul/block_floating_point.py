"""O-RAN's block floating point, which is what deployed radios send."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from fhtorch.arguments import check_count, check_flag
from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.model import LinearModel
from fhtorch.quantization.words import (
    check_block,
    check_packets,
    check_size,
    pack_digits,
    unpack_digits,
)
from fhtorch.tensors import from_rails, rails, straight_through

_RAILS = 24  # in a block: 12 complex samples
_WORD_BITS = 16
# Over Rayleigh fading, one user's rail exceeds 16 times its RMS value with probability 1.5e-10.
_HEADROOM = 16


class BlockFloatingPoint(Codec):
    """Twelve 16-bit samples share an exponent e, and each rail is sent as x >> e.

    With m = max(max x, −min x − 1) over the block, e = max(0, bit_length(m) − width + 1). A block
    takes one byte for e and 24 words, which is ``width`` + 1/3 bits a rail. Each antenna is scaled
    into 16 bits by (14), with 24 dB of headroom. A last block may be short.

    Args:
        width: Bits in each word, from 1 to 16.
        centred: Decode to the middle of the cell that the shift floors, which gains up to 6 dB.
            False is the plain decoder.

    Example:
        >>> BlockFloatingPoint(4).pack(torch.full((12, 2), 100, dtype=torch.int16)).hex()
        '04666666666666666666666666'
    """

    needs, accuracy = "gains", "approximate"

    def __init__(self, width: int, *, centred: bool = True) -> None:
        super().__init__()
        self.width = check_count("width", width, 1, _WORD_BITS)
        self.centred = check_flag("centred", centred)

    def pack(self, samples: Tensor | np.ndarray) -> bytes:
        """The standard's bytes for int16 samples ``[12·n, 2]``, I before Q."""
        samples = torch.as_tensor(samples)
        if samples.dtype != torch.int16 or samples.shape[1:] != (2,) or len(samples) % 12:
            raise ValueError(
                f"samples must be int16 [12·n, 2], got {samples.dtype} {list(samples.shape)}"
            )
        return self._pack(samples.flatten().float())

    def unpack(self, data: bytes) -> Tensor:
        """Back to int16 ``[12·n, 2]``, as a plain decoder does."""
        blocks, rest = divmod(len(data), self._size(_RAILS))
        if rest:
            raise ValueError(
                f"{len(data)} bytes are no whole number of blocks of {self._size(_RAILS)} bytes; "
                f"the data is cut, or its width is not {self.width}"
            )
        codes, steps = self._unpack(data, blocks * _RAILS)
        return (codes * steps).to(torch.int16).view(-1, 2)

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        unit, count = _unit(channel).to(x.real), channel.carriers
        if count > 1:  # a block is then 12 neighbouring carriers
            x, unit = x.movedim(-3, -1).flatten(-2), unit[..., 0, :, :]
        scaled = rails(x) / unit
        codes, steps = self._split(_to_words(scaled.detach()))
        decoded = self._decode(codes, steps).flatten(-2)[..., : scaled.shape[-1]]
        samples = from_rails(straight_through(decoded, scaled) * unit)
        if count > 1:
            samples = samples.unflatten(-1, (-1, count)).movedim(-1, -3)
        return Delivery(samples, self.fixed_bits(channel, samples.shape[-1]))

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        check_block(x, channel)
        words = _to_words(rails(x.detach()) / _unit(channel).to(x.real))
        return [b"".join(map(self._pack, rows)) for rows in words.split(channel.antennas_per_ap)]

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        check_packets(packets, channel, num_symbols)
        size, count, rows = self._size(2 * num_symbols), 2 * num_symbols, []
        for ap, packet in enumerate(packets):
            check_size(ap, packet, size * channel.antennas_per_ap)
            for start in range(0, len(packet), size):
                codes, steps = self._unpack(packet[start : start + size], count)
                rows.append(self._decode(codes, steps).flatten()[:count])
        unit = _unit(channel).to(channel.coefficients.real)
        return from_rails(torch.stack(rows).to(unit) * unit)

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        size = self._size(2 * num_symbols * channel.carriers) * channel.antennas_per_ap
        return self.feedback_bits(channel) + 8 * size / channel.carriers

    def linear_model(self, channel: Channel) -> LinearModel:
        """The error of a uniform quantizer, averaged over the exponents that the block sends."""
        unit = _unit(channel).double()
        power = channel.antenna_power().double()
        if channel.carriers > 1:
            means = [part.mean(-2, keepdim=True).expand_as(part) for part in power.split(12, -2)]
            power = torch.cat(means, dim=-2)
        std = (power[..., None] / 2).sqrt() / unit
        steps = torch.arange(_WORD_BITS - self.width + 1, device=std.device).double().exp2()
        fits = torch.erf(steps * 2 ** (self.width - 1) / (math.sqrt(2) * std)) ** _RAILS
        chance = pad(pad(fits[..., :-1], (1, 0)), (0, 1), value=1).diff()
        bias = 0 if self.centred else (steps - 1) / 2
        error = (chance * (steps.square() / 12 + bias**2)).sum(dim=-1)
        return LinearModel(torch.ones_like(error), 2 * error * unit[..., 0].square())

    def _size(self, num_rails: int) -> int:
        return math.ceil(num_rails / _RAILS) + math.ceil(num_rails * self.width / 8)

    def _split(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Codes ``[..., blocks, 24]``, and each block's step 2^e."""
        blocks = pad(words, (0, -words.shape[-1] % _RAILS)).unflatten(-1, (-1, _RAILS))
        peak = blocks.amax(dim=-1, keepdim=True).maximum(-blocks.amin(dim=-1, keepdim=True) - 1)
        bit_length = (peak + 0.5).log2().ceil().clamp(min=0)
        steps = (bit_length - self.width + 1).clamp(min=0).exp2()
        return (blocks / steps).floor(), steps

    def _decode(self, codes: Tensor, steps: Tensor) -> Tensor:
        return codes * steps + (steps - 1) / 2 if self.centred else codes * steps

    def _pack(self, words: Tensor) -> bytes:
        codes, steps = (each.cpu() for each in self._split(words))
        body = np.frombuffer(pack_digits(codes.long().numpy() % 2**self.width, 2**self.width), "u1")
        rows = [steps.log2().round().byte().numpy(), body.reshape(len(steps), 3 * self.width)]
        return np.hstack(rows).tobytes()[: self._size(len(words))]

    def _unpack(self, data: bytes, num_rails: int) -> tuple[Tensor, Tensor]:
        blocks, size, half = (
            math.ceil(num_rails / _RAILS),
            self._size(_RAILS),
            2 ** (self.width - 1),
        )
        rows = np.frombuffer(bytes(data).ljust(blocks * size, b"\0"), "u1").reshape(blocks, size)
        if (rows[:, 0] > _WORD_BITS - self.width).any():
            raise ValueError(
                f"an exponent of {rows[:, 0].max()} cannot go with width {self.width}; the packet "
                "is damaged, or from another codec"
            )
        digits = unpack_digits(rows[:, 1:].tobytes(), blocks * _RAILS, 2 * half)
        codes = torch.tensor((digits + half) % (2 * half) - half, device="cpu").view(blocks, _RAILS)
        return codes.float(), torch.tensor(rows[:, :1], device="cpu").float().exp2()


def _unit(channel: Channel) -> Tensor:
    """What the last of the 16 bits stands for at each antenna, ``[..., M, 1]``."""
    return (channel.mean_power()[..., None] / 2).sqrt() * (_HEADROOM / 2 ** (_WORD_BITS - 1))


def _to_words(scaled: Tensor) -> Tensor:
    return scaled.round().clamp(-(2 ** (_WORD_BITS - 1)), 2 ** (_WORD_BITS - 1) - 1)
