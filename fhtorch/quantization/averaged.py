"""The paper's step, averaged over fading."""

import math
from collections.abc import Iterable, Sequence

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.quantization.bussgang import bussgang, check_levels, optimal_step

_BINS_PER_OCTAVE, _POOLED_BLOCKS = 32, 2
_LOG_RANGE = (-1.0, 2.0)  # of the step over the paper's


@torch.no_grad()
def averaged_step(
    channel: Channel | Iterable[Channel], num_levels: int, in_time: bool = False
) -> float:
    """The step of equation (12) for an input whose power fades; it needs no detector or training.

    Equation (12) takes each antenna to have its mean power. Let p be its power in a block over that
    mean, pooled over antennas and a few blocks. With α and γ of (8) and (9) at the step Δ/√p, this
    is the Δ that maximizes E[p·α]² / (E[p]·E[p·γ]), in units of a rail's mean RMS value.

    Many blocks make many pools, whose ratios are averaged in dB as SINRs are. One large pool would
    be ruled by its loudest block.

    Args:
        channel: Blocks, or batches of them.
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
    blocks = torch.cat([_relative_power(each, in_time) for each in batches])
    power, shares = _binned(blocks.tensor_split(max(1, len(blocks) // _POOLED_BLOCKS)))

    def log_distortion(log_ratio: float) -> float:
        """1 over that ratio, less 1, in a form that keeps its digits."""
        alpha, _, distortion = bussgang(papers * math.exp(log_ratio) / power.sqrt(), num_levels)
        gain = shares @ alpha
        error = (shares * (distortion + (alpha - gain[:, None]).square())).sum(dim=-1)
        return float((error / gain.square()).log().mean())

    return papers * math.exp(minimize_scalar(log_distortion, bounds=_LOG_RANGE).x)


def _relative_power(channel: Channel, in_time: bool) -> Tensor:
    power = channel.antenna_power() / channel.mean_power()
    power = power.mean(dim=-2) if in_time and channel.carriers > 1 else power
    return power.double().reshape(-1, power.shape[-1]).cpu()


def _binned(pools: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The power of each bin that has any, and each pool's share of its own power in each."""
    power = torch.cat([each.flatten() for each in pools])
    pool = torch.cat([torch.full((each.numel(),), n, device="cpu") for n, each in enumerate(pools)])
    octaves, bins = (power.log2() * _BINS_PER_OCTAVE).round().unique(return_inverse=True)
    sums = power.new_zeros(len(pools), len(octaves)).index_put((pool, bins), power, True)
    return (octaves / _BINS_PER_OCTAVE).exp2(), sums / sums.sum(dim=-1, keepdim=True)
