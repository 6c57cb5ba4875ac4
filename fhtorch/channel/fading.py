"""Small-scale fading on top of large-scale gains."""

import math
from dataclasses import replace

import torch
from torch import Generator, Tensor

from fhtorch.channel.block import Channel
from fhtorch.tensors import as_complex, normal, uniform


def fade(
    gains: Tensor,
    antennas_per_ap: int,
    rician_factor_db: float | None,
    generator: Generator | None,
) -> Tensor:
    """The coefficients of equation (1) for gains ``[..., M, K]``.

    Fading is Rayleigh and independent between antennas. A Rician factor adds a direct path that
    reaches each AP's half-wavelength line of antennas with a uniform phase and azimuth.
    """
    fading = normal(gains.shape, as_complex(gains.new_empty(0)), generator)
    if rician_factor_db is not None:
        *batch, num_antennas, num_users = gains.shape
        links = (2, *batch, num_antennas // antennas_per_ap, 1, num_users)
        phase, azimuth = 2 * math.pi * uniform(links, gains, generator)
        antenna = torch.arange(antennas_per_ap, device=gains.device)[:, None]
        direct = torch.exp(1j * (phase + math.pi * antenna * azimuth.sin())).flatten(-3, -2)
        factor = 10 ** (rician_factor_db / 10)
        fading = (math.sqrt(factor) * direct + fading) / math.sqrt(1 + factor)
    return gains.sqrt() * fading


def refade(
    channel: Channel, generator: Generator | None = None, rician_factor_db: float | None = None
) -> Channel:
    """The same drops in another coherence block: their gains, with new fading."""
    coefficients = fade(channel.gains, channel.antennas_per_ap, rician_factor_db, generator)
    return replace(channel, coefficients=coefficients, error=None)
