"""Inputs on which a part can be checked, without using up anyone's random numbers."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.block import Channel
from fhtorch.core.tensors import as_complex


def first_drop(channel: Channel) -> Channel:
    """Without gradients or error."""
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
