"""A codec before the FFT, as in CPRI."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.model import LinearModel
from fhtorch.tensors import squared


def in_time(channel: Channel) -> Channel:
    """A flat channel that brings each antenna the power that each user's time samples do."""
    power = squared(channel.coefficients).mean(dim=-3, keepdim=True)
    return replace(channel, coefficients=((power + 1e-30).sqrt() + 0j).expand_as(channel.gains))


class TimeDomain(Codec):
    """Takes the carriers to time samples, sends those through a planned codec, and goes back.

    The users turn each carrier by the phase of a chirp, as real systems scramble theirs. Without
    that, a pilot that is the same on all carriers would be one clipped impulse.

    Args:
        codec: Planned for ``flat``, which is ``in_time`` of the channel.
    """

    def __init__(self, codec: Codec, flat: Channel) -> None:
        super().__init__()
        self.codec, self.flat = codec, flat
        # Its distortion is not quite white across the carriers.
        self.accuracy = "assumed" if codec.accuracy == "assumed" else "approximate"

    @classmethod
    def of(cls, plan: Callable[[Channel, Frame], Codec], channel: Channel, frame: Frame) -> Self:
        """Around what ``plan`` makes for time samples, nearly Gaussian for any alphabet."""
        flat = in_time(channel)
        return cls(plan(flat, replace(frame, symbols="gaussian")), flat)

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        count = channel.carriers
        index = torch.arange(count, device=x.device, dtype=torch.float64)[:, None, None]
        chirp = torch.exp(1j * math.pi * index * (index + count % 2) / count).to(x.dtype)
        in_time_order = torch.fft.ifft(x * chirp, dim=-3, norm="ortho").contiguous()
        samples, bits = self.codec(in_time_order, self.flat, generator)
        return Delivery(torch.fft.fft(samples, dim=-3, norm="ortho") * chirp.conj(), bits)

    def linear_model(self, channel: Channel) -> LinearModel | None:
        return self.codec.linear_model(in_time(channel))

    def average_model(self, channel: Channel) -> LinearModel | None:
        return self.codec.average_model(self.flat)

    def for_pilots(self, channel: Channel) -> Codec | None:
        codec = self.codec.for_pilots(flat := in_time(channel))
        return codec and TimeDomain(codec, flat)

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor | None:
        return self.codec.fixed_bits(channel, num_symbols)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.codec.feedback_bits(channel)

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        return self.codec.figures(self.flat)
