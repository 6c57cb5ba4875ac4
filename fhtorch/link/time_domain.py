"""A codec before the FFT, as in CPRI."""

import math
from dataclasses import replace

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import squared
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import LinearModel


def in_time(channel: Channel) -> Channel:
    """A flat channel that brings each antenna the power that each user's time samples do."""
    power = squared(channel.coefficients).mean(dim=-3, keepdim=True)
    return replace(channel, coefficients=((power + 1e-30).sqrt() + 0j).expand_as(channel.gains))


def blocks_in_time(blocks: Blocks) -> Blocks:
    """As a codec meets them there; time samples are nearly Gaussian for any alphabet."""
    return replace(
        blocks,
        channel=in_time(blocks.channel),
        frame=replace(blocks.frame, symbols="gaussian"),
        estimate_locally=blocks.estimate_locally and (lambda: in_time(blocks.at_aps)),
    )


class TimeDomain(Fronthaul):
    """Takes the carriers to time samples, sends those through another fronthaul, and goes back.

    The users turn each carrier by the phase of a chirp, as real systems scramble theirs. Without
    that, a pilot that is the same on all carriers would be one clipped impulse.

    Args:
        inner: At work on ``blocks_in_time``.
    """

    def __init__(self, inner: Fronthaul) -> None:
        self.inner, self.counted, self.needs = inner, inner.counted, inner.needs
        self.fixed_length = inner.fixed_length
        # Its distortion is not quite white across the carriers.
        self.accuracy = "assumed" if inner.accuracy == "assumed" else "approximate"

    def send(self, x: Tensor, generator: Generator | None = None) -> Arrival:
        count = x.shape[-3]
        index = torch.arange(count, device=x.device, dtype=torch.float64)[:, None, None]
        chirp = torch.exp(1j * math.pi * index * (index + count % 2) / count).to(x.dtype)
        in_time_order = torch.fft.ifft(x * chirp, dim=-3, norm="ortho").contiguous()
        arrival = self.inner.send(in_time_order, generator)
        samples = torch.fft.fft(arrival.samples, dim=-3, norm="ortho") * chirp.conj()
        return replace(arrival, samples=samples, failed=None)  # a failure spreads over all carriers

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        return self.inner.model(receiver)

    def true_model(self, channel: Channel) -> LinearModel | None:
        return self.inner.true_model(in_time(channel))

    def for_pilots(self) -> Fronthaul | None:
        pilots = self.inner.for_pilots()
        return pilots and TimeDomain(pilots)

    def heard(self, pilots: Arrival) -> Fronthaul:
        return TimeDomain(self.inner.heard(pilots))

    def informed(self, pilots: Fronthaul, arrival: Arrival, estimate: Channel) -> Fronthaul:
        inner = pilots.inner if isinstance(pilots, TimeDomain) else pilots
        return TimeDomain(self.inner.informed(inner, arrival, in_time(estimate)))

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        return self.inner.fixed_bits(num_symbols)

    def feedback_bits(self) -> Tensor:
        return self.inner.feedback_bits()

    def figures(self) -> dict[str, Tensor]:
        return self.inner.figures()
