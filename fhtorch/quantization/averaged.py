"""The paper's step, averaged over fading."""

import math
from collections.abc import Iterable

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.quantization.bussgang import bussgang, check_levels, optimal_step

_BINS_PER_OCTAVE = 32
_LOG_RANGE = (-1.0, 2.0)  # of the step over the paper's


@torch.no_grad()
def averaged_step(
    channel: Channel | Iterable[Channel], num_levels: int, in_time: bool = False
) -> float:
    """The step of equation (12) for an input whose power fades; it needs no detector or training.

    Equation (12) takes each antenna to have its mean power. Let p be its power in a block over that
    mean, pooled over antennas and blocks. With α and γ of (8) and (9) at the step Δ/√p, this is the
    Δ that maximizes E[p·α]² / (E[p]·E[p·γ]), in standard deviations of a rail of mean power.

    Args:
        channel: Blocks, or batches of them. The more bits, the rarer the fades that matter.
        num_levels: L.
        in_time: Whether the carriers are quantized before the FFT, which averages their powers.

    Example:
        >>> channel = fh.ChannelGenerator()(64, torch.Generator().manual_seed(0))
        >>> round(averaged_step(channel, 64) / fh.optimal_step(64), 1)
        1.4
    """
    papers = optimal_step(check_levels(num_levels))
    if num_levels == 2:  # where every step is as good
        return papers
    batches = [channel] if isinstance(channel, Channel) else channel
    power, share = _binned(torch.cat([_relative_power(each, in_time) for each in batches]))

    def log_distortion(log_ratio: float) -> float:
        """1 over that ratio, less 1, in a form that keeps its digits."""
        alpha, _, distortion = bussgang(papers * math.exp(log_ratio) / power.sqrt(), num_levels)
        mean = share @ alpha
        return math.log(share @ (distortion + (alpha - mean).square()) / mean.square())

    return papers * math.exp(minimize_scalar(log_distortion, bounds=_LOG_RANGE).x)


def _relative_power(channel: Channel, in_time: bool) -> Tensor:
    power = channel.antenna_power() / channel.mean_power()
    power = power.mean(dim=-2) if in_time and channel.carriers > 1 else power
    return power.double().flatten().cpu()


def _binned(power: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of each bin that has any, and its share of all the power."""
    _, bins, counts = (power.log2() * _BINS_PER_OCTAVE).floor().unique(True, True, True)
    sums = power.new_zeros(len(counts)).index_add(0, bins, power)
    return sums / counts, sums / sums.sum()
