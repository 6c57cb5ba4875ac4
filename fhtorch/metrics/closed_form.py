"""The two ways to a SINR that send no symbols: ``model`` and ``exact``."""

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.metrics.quality import Quality, quality
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import LinearModel


def predicted(combiner: Tensor, state: ChannelState, dtype: torch.dtype) -> Quality:
    """``model``: what the receiving end's own model predicts, with estimation error as noise."""
    return quality(*state.gain_and_residual(combiner), dtype)


def exact(combiner: Tensor, channel: Channel, model: LinearModel, max_order: int) -> Quality:
    """For Gaussian symbols under y = diag(α)·B·(G·s + n) + δ, with this block's α and whole Cδ."""
    through = model.apply(channel.coefficients.to(combiner.dtype))
    gain, residual = ChannelState(through, model.noise(), channel.gains).gain_and_residual(combiner)
    if (rest := model.correlation and model.correlation(max_order)) is not None:
        residual = residual + rest.power_after(combiner)
    return quality(gain, residual, channel.coefficients.real.dtype)
