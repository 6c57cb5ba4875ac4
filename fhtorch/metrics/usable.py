"""The rate that a real modulation can carry."""

import functools
import math

import numpy as np
from scipy.special import logsumexp
from torch import Tensor

from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.core.arguments import check_choice, check_positive
from fhtorch.core.recent import constant
from fhtorch.metrics.quality import Quality, rate

_MOST_BITS_PER_RAIL = 4
_TABLE_BITS, _TABLE_SIZE = 14.0, 1401  # beyond that Shannon rate, every alphabet is full


def usable_rate(sinr: Tensor, symbols: str = "gaussian", max_bits: float = 8) -> Tensor:
    """Bits per symbol within the alphabet, and within the highest modulation's ``max_bits``.

    For Gaussian symbols that is log₂(1 + SINR). For QAM it is the mutual information, with all
    else taken as Gaussian noise.

    Example:
        >>> usable_rate(torch.tensor([1.0, 1e6]), "qpsk")
        tensor([0.9719, 2.0000])
    """
    bits = rate(sinr)
    if check_choice("symbols", symbols, BITS_PER_RAIL) != "gaussian":
        bits = _looked_up(constant(_information, bits.device, BITS_PER_RAIL[symbols]), bits)
    return bits.clamp(max=check_positive("max_modulation_bits", max_bits))


def mean_usable_rate(quality: Quality, symbols: str = "gaussian", max_bits: float = 8) -> Tensor:
    """An objective: the users' mean ``usable_rate``, from SINRs ``[..., K]`` to ``[...]``."""
    return usable_rate(quality.sinr, symbols, max_bits).mean(dim=-1)


def qam_rate(sinr: Tensor) -> Tensor:
    """The mutual information of the best square QAM up to 256 at that SINR, in bits per symbol.

    Example:
        >>> qam_rate(torch.tensor([1.0, 255.0, 1e6])).round(decimals=2)
        tensor([0.9900, 7.4200, 8.0000])
    """
    return _looked_up(constant(_of_the_best_qam, sinr.device), rate(sinr))


def mean_qam_rate(quality: Quality) -> Tensor:
    """An objective: the users' mean ``qam_rate``."""
    return qam_rate(quality.sinr).mean(dim=-1)


def _looked_up(table: Tensor, shannon: Tensor) -> Tensor:
    position = shannon.clamp(max=_TABLE_BITS) * ((_TABLE_SIZE - 1) / _TABLE_BITS)
    below = position.detach().nan_to_num().long().clamp(0, _TABLE_SIZE - 2)
    return table[below].to(shannon).lerp(table[below + 1].to(shannon), position - below)


def _of_the_best_qam() -> np.ndarray:
    return np.max([_information(1 + each) for each in range(_MOST_BITS_PER_RAIL)], axis=0)


@functools.cache
def _information(bits_per_rail: int) -> np.ndarray:
    """At evenly spaced Shannon rates; twice that of one rail, by Gauss–Hermite quadrature."""
    points = np.linspace(-1, 1, 2**bits_per_rail)
    points /= np.sqrt(2 * np.mean(points**2))
    noise, weights = np.polynomial.hermite.hermgauss(64)
    scale = np.sqrt(np.exp2(np.linspace(0, _TABLE_BITS, _TABLE_SIZE)) - 1)
    apart = scale[:, None, None, None] * (points[:, None] - points)[..., None]
    confusion = logsumexp(noise**2 - (apart + noise) ** 2, axis=2) @ weights / math.sqrt(math.pi)
    return (2 * (math.log(len(points)) - confusion.mean(axis=1)) / math.log(2)).clip(min=0)
