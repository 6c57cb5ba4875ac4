"""Small-scale fading on top of large-scale gains."""

import math
from dataclasses import replace

import torch
from torch import Generator, Tensor

from fhtorch.arguments import check_count
from fhtorch.channel.block import Channel
from fhtorch.tensors import as_complex, as_double, normal, uniform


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


def refade(
    channel: Channel, generator: Generator | None = None, rician_factor_db: float | None = None
) -> Channel:
    """The same drops in another coherence block: their gains, with new fading."""
    coefficients = fade(
        channel.gains, channel.antennas_per_ap, rician_factor_db, generator, channel.correlation
    )
    return replace(channel, coefficients=coefficients, error=None)


def multipath(
    channel: Channel,
    carriers: int,
    taps: int,
    generator: Generator | None = None,
    rician_factor_db: float | None = None,
) -> Channel:
    """A flat channel as OFDM meets it, ``[..., carriers, M, K]``: G_f = Σₗ Hₗ·exp(−j2πfl/F).

    The ``taps`` are equally strong and independent, and the first is the channel's own fading.
    The cyclic prefix is taken to cover them. With one carrier the channel comes back as it is.

    Example:
        >>> multipath(fh.ChannelGenerator(num_aps=8, num_users=3)(5), 64, 4).coefficients.shape
        torch.Size([5, 64, 8, 3])
    """
    check_count("ofdm.taps", taps, 1, check_count("ofdm.carriers", carriers))
    if carriers == 1:
        return channel
    later = [refade(channel, generator, rician_factor_db).coefficients for _ in range(taps - 1)]
    response = torch.stack([channel.coefficients, *later], dim=-3) / math.sqrt(taps)
    return channel.with_carriers(torch.fft.fft(response, carriers, dim=-3).contiguous())
