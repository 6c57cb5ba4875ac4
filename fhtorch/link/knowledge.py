"""What the central unit knows of its streams: from the codec's model, or from a fit."""

from dataclasses import replace

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.link.connection import Path
from fhtorch.receiver.fit import fit_streams
from fhtorch.receiver.noise import add_noise
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import ap_mean, as_double, at_each, scale_rows
from fhtorch.wire.model import LinearModel

RECEIVERS = ("statistical", "conditional", "full", "fitted")

_FIT_SYMBOLS_PER_USER = 16


def modelled_state(
    path: Path, estimate: Channel | None, receiver: str, max_order: int
) -> ChannelState | None:
    """By the codec's own model, if it has one, and the ``estimate`` of the streams' channel."""
    model = path.model(receiver)
    if not isinstance(model, LinearModel):
        return model
    alpha, noise = model.alpha.double(), model.noise()
    if receiver == "full" and (rest := model.correlation and model.correlation(max_order)):
        noise = add_noise(noise, rest.matrix().unsqueeze(-3))

    count = alpha.shape[-1] // path.channel.num_aps
    if estimate is None:
        coefficients, error = model.apply(as_double(path.channel.coefficients)), None
    else:
        coefficients = scale_rows(as_double(estimate.coefficients), alpha)
        error = _scaled(estimate, alpha)
    gains = stream_gains(path.channel, count) * (alpha != 0)[..., None]
    return ChannelState(coefficients, noise, gains, error, count, path.frame.pilot_of_user)


def fitted_state(
    path: Path, num_symbols: int, generator: Generator | None, estimate: Channel | None = None
) -> ChannelState:
    """From known symbols of the receiver's own; an ``estimate`` replaces the fitted channel."""
    # Known symbols through the real impairments would tell the receiver their realizations.
    path, channel = replace(path, disturbance=None), path.channel
    counts = path.chunks(max(num_symbols, _FIT_SYMBOLS_PER_USER * channel.gains.shape[-1]))
    sent = [path.draw(count, generator) for count in counts]
    received = torch.cat([path.send(part, generator).samples for part in sent], dim=-1)
    count, uneven = divmod(received.shape[-2], channel.num_aps)
    if uneven:  # so no stream can be told to belong to an AP
        count, gains = 1, channel.gains.mean(dim=-2, keepdim=True)
        gains = gains.expand(*received.shape[:-1], -1)
    else:
        gains = stream_gains(channel, count)
    coefficients, noise = fit_streams(received, torch.cat(sent, dim=-1), count)
    state = ChannelState(coefficients, noise, gains, None, count, path.frame.pilot_of_user)
    if estimate is None:
        return state
    estimate = estimate.to(torch.float64)
    return replace(state, coefficients=estimate.coefficients, error=estimate.error)


def stream_gains(channel: Channel, streams_per_ap: int) -> Tensor:
    """Each AP's large-scale gains, at each of its streams."""
    if streams_per_ap == channel.antennas_per_ap:
        return channel.gains
    return at_each(ap_mean(channel.gains, channel.antennas_per_ap).mT, streams_per_ap).mT


def _scaled(estimate: Channel, alpha: Tensor) -> Tensor:
    """The estimate's error behind the gains α."""
    assert estimate.error is not None
    if not estimate.error.is_complex():
        return alpha[..., None].square() * estimate.error
    alpha = alpha.unflatten(-1, (-1, 1, estimate.antennas_per_ap))
    return estimate.error * (alpha[..., :, None] * alpha[..., None, :])
