"""Sample inputs on which a part can be tried, without using up anyone's random numbers."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.block import Channel
from fhtorch.core.tensors import as_complex, has_values, squared


def sample_channel(shape: tuple[int, ...], like: Tensor, antennas_per_ap: int = 1) -> Channel:
    """Rayleigh fading ``[..., M, K]`` at 20 dB, with the precision and device of ``like``."""
    coefficients = 10 * _gaussian(shape, like, 0)
    return Channel(squared(coefficients), coefficients, antennas_per_ap=antennas_per_ap)


def first_drop(channel: Channel) -> Channel:
    """Without gradients or error; if its values cannot be read, a sample of the same size."""
    if not has_values(channel.coefficients):
        return sample_channel(channel.gains.shape[-2:], channel.gains, channel.antennas_per_ap)
    first = channel.first(1)
    gains, coefficients = first.gains.detach(), first.coefficients.detach()
    return replace(first, gains=gains, coefficients=coefficients, error=None)


def sample_signal(channel: Channel, num_symbols: int, seed: int = 1) -> Tensor:
    """x = G·s + n for Gaussian symbols, ``[..., M, T]``."""
    *batch, antennas, users = channel.gains.shape
    draws = _gaussian((*batch, antennas + users, num_symbols), channel.gains, seed)
    return channel.coefficients @ draws[..., :users, :] + draws[..., users:, :]


def _gaussian(shape: tuple[int, ...], like: Tensor, seed: int) -> Tensor:
    """Drawn by NumPy, which no generator or transform of torch's will notice."""
    rails = torch.from_numpy(np.random.default_rng(seed).standard_normal((*shape, 2), np.float32))
    plain = torch.empty(0, dtype=like.dtype, device=like.device)
    return torch.view_as_complex(rails * 0.5**0.5).to(as_complex(plain))
