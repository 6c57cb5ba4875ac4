"""The SINR behind the cell receiver, predicted without sampling any symbols."""

import functools
import math

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.core.precision import full_precision
from fhtorch.core.recent import constant
from fhtorch.core.tensors import squared
from fhtorch.quantization.bussgang import check_levels

_EDGE = 1.8064  # 2·∫ φ²/(Φ·(1 − Φ)) dx over x > 0: the information of one threshold, per unit of σ
_ROUNDS = 60
_LOG_WIDTHS = np.linspace(-4, 2.5, 261)  # of a cell over σ; beyond them its two limits hold


@full_precision
def state_evolution(channel: Channel, step: Tensor | float, num_levels: int) -> Tensor:
    """Each user's SINR behind ``GAMPDetector`` and uniform quantizers, ``[..., K]``.

    It holds for Gaussian symbols and a known channel, and is smooth in the step. From errors
    eₖ = 1, repeat for every antenna, with a step Δ, a² = (Σ|gₖ|² + 1)/2 and c = (L/2 − 1)·Δ/a::

        σ² = (Σ |gₖ|²·eₖ + 1)/2
        J  = [erf(c/√2)·j(Δ/σ) + 1.806·(σ/a)·φ(c)] / (2σ²)
        SINRₖ = Σ over antennas of J·|gₖ|²,   eₖ = 1/(1 + SINRₖ)

    There j is the mean Fisher information of an endless quantizer in unit noise: 1 for fine steps,
    and 1.806·σ/Δ for coarse ones.

    It is a limit for many users, and a guide to the step: no result of a run comes from it. With
    16 users or more, from a half to the whole of the paper's step, it lay within 1.1 dB of a
    simulation from 1 to 6 bits. With 4 users on 32 antennas that holds only from 4 bits: it was
    4.9 dB high at one bit, and up to 2.4 dB at two.

    Args:
        channel: The blocks.
        step: In standard deviations of a rail of mean power; one, or each antenna's, ``[..., M]``.
        num_levels: L.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=100, num_users=20)(8, torch.Generator())
        >>> fine, usual = (state_evolution(channel, r * fh.optimal_step(16), 16) for r in (0.3, 1))
        >>> bool(fine.log10().mean() > usual.log10().mean() + 0.3)
        True
    """
    powers = squared(channel.coefficients).double()
    width = step * (channel.mean_power().double() / 2).sqrt()
    rms = ((powers.sum(dim=-1) + 1) / 2).sqrt()
    clip = (check_levels(num_levels) / 2 - 1) * width / rms
    inside = torch.erf(clip / math.sqrt(2))
    at_edge = _EDGE * (-clip.square() / 2).exp() / math.sqrt(2 * math.pi) / rms
    sinr = torch.zeros_like(powers[..., 0, :])
    for _ in range(_ROUNDS):
        variance = ((powers @ (1 / (1 + sinr))[..., None])[..., 0] + 1) / 2
        share = inside * _mean_information(width / variance.sqrt()) + at_edge * variance.sqrt()
        sinr = ((share.clamp(max=1) / (2 * variance))[..., None, :] @ powers)[..., 0, :]
    return sinr.to(channel.gains.dtype)


def _mean_information(width: Tensor) -> Tensor:
    """j, by interpolation in logarithms."""
    table, logarithm = constant(_log_information, width.device).to(width), width.log()
    position = (logarithm - _LOG_WIDTHS[0]) / (_LOG_WIDTHS[1] - _LOG_WIDTHS[0])
    below = position.detach().nan_to_num().long().clamp(0, len(table) - 2)
    return table[below].lerp(table[below + 1], position.clamp(min=0) - below).exp()


@functools.cache
def _log_information() -> np.ndarray:
    """The mean over inputs of Σ (∂P/∂p)²/P is one cell's term, integrated, over its width."""
    width = np.exp(_LOG_WIDTHS)[:, None]
    lower = np.linspace(0, 1, 2001) * (width / 2 + 8) - width / 2  # the cell's half on one side
    slope = (np.exp(-(lower**2) / 2) - np.exp(-((lower + width) ** 2) / 2)) / math.sqrt(2 * math.pi)
    mass = ndtr(-lower) - ndtr(-lower - width)
    return np.log(2 * np.trapezoid(slope**2 / mass, lower, axis=1) / width[:, 0])
