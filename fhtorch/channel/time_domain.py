"""OFDM's carriers as time samples, which is how a codec before the FFT meets them, as in CPRI."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel.block import Channel
from fhtorch.core.tensors import squared


def in_time(channel: Channel) -> Channel:
    """A flat channel that brings each antenna the power that each user's time samples do."""
    power = squared(channel.coefficients).mean(dim=-3, keepdim=True)
    return replace(channel, coefficients=((power + 1e-30).sqrt() + 0j).expand_as(channel.gains))


def to_time(x: Tensor) -> Tensor:
    """The inverse FFT of ``[..., carriers, M, T]``, after each carrier is turned by a chirp.

    Real systems scramble their carriers too. Without that, a pilot that is the same on all of
    them would be one clipped impulse.
    """
    return torch.fft.ifft(x * _chirp(x), dim=-3, norm="ortho").contiguous()


def to_carriers(y: Tensor) -> Tensor:
    """The inverse of ``to_time``."""
    return torch.fft.fft(y, dim=-3, norm="ortho") * _chirp(y).conj()


def _chirp(like: Tensor) -> Tensor:
    count = like.shape[-3]
    index = torch.arange(count, device=like.device, dtype=torch.float64)[:, None, None]
    return torch.exp(1j * math.pi * index * (index + count % 2) / count).to(like.dtype)
