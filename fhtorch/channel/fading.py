"""Small-scale fading on top of large-scale gains."""

import functools
import math
from dataclasses import replace

import numpy as np
import torch
from torch import Generator, Tensor

from fhtorch.channel.block import Channel
from fhtorch.channel.delays import DelayProfile
from fhtorch.core.arguments import check_count
from fhtorch.core.tensors import as_complex, as_double, normal, uniform


def fade(
    gains: Tensor,
    antennas_per_ap: int,
    rician_factor_db: float | None,
    generator: Generator | None,
    correlation: Tensor | None = None,
) -> Tensor:
    """The coefficients of equation (1) for gains ``[..., M, K]``.

    Fading is Rayleigh, with the ``correlation`` of a ``Channel``. A Rician factor adds a direct
    path that reaches each AP's half-wavelength line of antennas with a uniform phase and azimuth.
    """
    fading = normal(gains.shape, as_complex(gains.new_empty(0)), generator)
    fading = shape_fading(fading, correlation)
    if rician_factor_db is not None:
        *batch, num_antennas, num_users = gains.shape
        links = (2, *batch, num_antennas // antennas_per_ap, 1, num_users)
        phase, azimuth = 2 * math.pi * uniform(links, gains, generator)
        antenna = torch.arange(antennas_per_ap, device=gains.device)[:, None]
        direct = torch.exp(1j * (phase + math.pi * antenna * azimuth.sin())).flatten(-3, -2)
        factor = 10 ** (rician_factor_db / 10)
        fading = (math.sqrt(factor) * direct + fading) / math.sqrt(1 + factor)
    return gains.sqrt() * fading


def shape_fading(white: Tensor, correlation: Tensor | None) -> Tensor:
    """Give independent fading ``[..., M, K]`` a correlation between each AP's antennas."""
    if correlation is None:
        return white
    count = correlation.shape[-1]
    # A narrow spread leaves the matrix singular but for rounding error, so that much is added.
    loading = 4 * count * torch.finfo(correlation.real.dtype).eps
    eye = torch.eye(count, dtype=torch.float64, device=correlation.device)
    root = torch.linalg.cholesky_ex(as_double(correlation) + loading * eye).L.to(white.dtype)
    columns = white.unflatten(-2, (-1, count)).mT
    return (root * columns[..., None, :]).sum(dim=-1).mT.flatten(-3, -2)


def sampled_fading(like: Tensor, correlation: Tensor | None, count: int) -> Tensor:
    """From a fixed seed and the same for every drop, ``[count, ..., M, K]``."""
    white = torch.from_numpy(_white(count, *like.shape[-2:])).to(like.device)
    return shape_fading(white.view(-1, *[1] * (like.ndim - 2), *like.shape[-2:]), correlation)


@functools.lru_cache(maxsize=4)
def _white(*shape: int) -> np.ndarray:
    rails = np.random.default_rng(0x0FADE).normal(0, 0.5**0.5, (*shape, 2))
    return rails.astype(np.float32).view(np.complex64)[..., 0]


def refade(
    channel: Channel, generator: Generator | None = None, rician_factor_db: float | None = None
) -> Channel:
    """The same drops in another coherence block: g = √β·h, with a new draw of the fading h.

    Args:
        channel: Whose large-scale gains β and correlation are kept, ``[..., M, K]``.
        generator: For the fading.
        rician_factor_db: The power of a direct path over the scattered ones; ``None`` is Rayleigh.
    """
    if channel.profile is not None and channel.carriers > 1:
        flat = channel.common()[(*[slice(None)] * (channel.gains.ndim - 3), 0)]
        flat = refade(flat, generator, rician_factor_db)
        return multipath(flat, channel.carriers, channel.profile, generator, rician_factor_db)
    coefficients = fade(
        channel.gains, channel.antennas_per_ap, rician_factor_db, generator, channel.correlation
    )
    return replace(channel, coefficients=coefficients, error=None)


def with_other_fadings(channel: Channel, count: int, generator: Generator | None) -> Channel:
    """The same drops in so many blocks, on a new first axis; the first is the channel's own."""
    if count == 1:
        return channel[None]
    others = channel.expand((count - 1, *channel.gains.shape[:-2]))
    others = refade(others, generator, channel.rician_factor_db)
    coefficients = torch.cat([channel.coefficients[None], others.coefficients])
    return replace(channel.expand(coefficients.shape[:-2]), coefficients=coefficients)


def multipath(
    channel: Channel,
    carriers: int,
    taps: int | DelayProfile,
    generator: Generator | None = None,
    rician_factor_db: float | None = None,
) -> Channel:
    """A flat channel as OFDM meets it, ``[..., carriers, M, K]``: G_f = Σₗ √pₗ·Hₗ·exp(−j2πf·dₗ).

    ``taps`` is a ``DelayProfile``, or a number of equally strong taps one sample apart. The first
    is the channel's own fading, unless the profile gives it a direct path. The cyclic prefix is
    taken to cover them all. With one carrier the channel comes back as it is.

    Example:
        >>> multipath(fh.ChannelGenerator(num_aps=8, num_users=3)(5), 64, 4).coefficients.shape
        torch.Size([5, 64, 8, 3])
    """
    profile = taps if isinstance(taps, DelayProfile) else DelayProfile.equal(taps, carriers)
    if check_count("ofdm.carriers", carriers) == 1:
        return channel
    direct_db = profile.rician_factor_db
    first = channel if direct_db is None else refade(channel, generator, direct_db)
    later = [refade(channel, generator, rician_factor_db) for _ in profile.delays[1:]]
    fading = torch.stack([tap.coefficients for tap in (first, *later)], dim=-3)
    response = torch.from_numpy(profile.response(carriers)).to(fading) @ fading.flatten(-2)
    return replace(
        channel.with_carriers(response.unflatten(-1, fading.shape[-2:])), profile=profile
    )
