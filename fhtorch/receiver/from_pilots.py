"""From received pilots to an estimated ``Channel``, by any estimator."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import ContractError
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.observation import Cells, Observation
from fhtorch.receiver.state import ChannelState


def observe_pilots(
    y: Tensor,
    frame: Frame,
    statistics: Channel,
    alpha: Tensor,
    noise: Tensor,
    cells: Callable[[], Cells | None] | None = None,
) -> Observation:
    """Pilots ``[..., S, τ]`` that arrived with the gain α, in that noise and distortion."""
    gains, count = statistics.gains, statistics.antennas_per_ap
    zeros = y.new_zeros(()).expand(gains.shape)
    return Observation(
        samples=y,
        state=ChannelState(zeros, noise, gains, None, count, frame.pilot_of_user),
        channel=zeros,
        noise=torch.ones_like(gains[..., 0]),
        error=gains,
        statistics=replace(statistics, coefficients=zeros),
        alpha=alpha,
        frame=frame,
        symbols=frame.sequences(),
        _find_cells=cells,
    )


def estimate_channel(estimator: ChannelEstimator, pilots: Observation) -> Channel:
    """Of each block on its own, even if it is part of a slot."""
    coefficients, error = estimator.estimate(
        replace(pilots, frame=replace(pilots.frame, slot=None))
    )
    shape = pilots.channel.shape
    if not coefficients.is_complex() or coefficients.shape != shape:
        raise ContractError(
            f"{type(estimator).__name__} must give complex coefficients of {list(shape)}, got "
            f"{coefficients.dtype} {list(coefficients.shape)}"
        )
    error = error if error.is_complex() else error.expand(shape)
    return replace(pilots.statistics, coefficients=coefficients, error=error)
