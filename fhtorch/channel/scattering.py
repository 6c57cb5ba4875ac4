"""Correlation between the antennas of a half-wavelength line."""

import math

import numpy as np
import torch
from scipy.special import jv
from torch import Tensor

from fhtorch.core.arguments import check_count, check_number
from fhtorch.core.tensors import as_complex


def local_scattering(
    azimuth: Tensor, elevation: Tensor, spread_deg: float, num_antennas: int
) -> Tensor:
    """R[m, n] = E exp(jπ(n − m)·sin(φ + u)·cos(θ + v)), for Gaussian u and v of that spread σ.

    The exponent is half a sum of sines of φ ± θ + (u ± v), and u + v is independent of u − v. So R
    is a product of two means, each the series Σᵢ Jᵢ(π(n − m)/2)·exp(j·i·(φ ± θ) − i²σ²). Unlike
    a quadrature, that holds for any spread and any size of array.

    Args:
        azimuth, elevation: φ and θ in radians, of any shape ``[...]``.

    Returns:
        ``[..., N, N]``, complex.

    Example:
        >>> local_scattering(torch.zeros(()), torch.zeros(()), 15, 2).real
        tensor([[1.0000, 0.7414],
                [0.7414, 1.0000]])
    """
    spread = math.radians(check_number("angular_spread_deg", spread_deg, 0, 180))
    sizes = np.pi / 2 * np.arange(check_count("num_antennas", num_antennas))
    # Beyond either bound, the terms are below 1e-12.
    last = min(sizes[-1] + 9 * sizes[-1] ** (1 / 3) + 3, 5.3 / max(spread, 1e-9))
    order = np.arange(math.ceil(last) + 1)[:, None]
    terms = jv(order, sizes) * np.exp(-((order * spread) ** 2)) * np.where(order, 2, 1)
    weights = torch.tensor(terms, device="cpu").to(azimuth.device)

    angles = torch.stack([azimuth.double() + elevation, azimuth.double() - elevation])[..., None]
    phases = angles * torch.arange(len(weights), device=angles.device)
    means = torch.complex(
        phases[..., ::2].cos() @ weights[::2], phases[..., 1::2].sin() @ weights[1::2]
    )
    row = (means[0] * means[1]).to(as_complex(azimuth).dtype)
    lags = torch.cat([row[..., 1:].flip(-1).conj(), row], dim=-1)
    return lags.unfold(-1, num_antennas, 1).flip(-2)
