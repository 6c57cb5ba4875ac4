"""What the central unit knows of its streams: from the codec's model, or from a fit."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.block import error_variance
from fhtorch.core.parts import ContractError
from fhtorch.core.tensors import ap_mean, apply_blocks, as_double, at_each, energy, scale_rows
from fhtorch.link.air import Air
from fhtorch.receiver.fit import fit_mixing, fit_streams
from fhtorch.receiver.noise import add_noise, variances
from fhtorch.receiver.observation import Observation
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire

RECEIVERS = ("statistical", "conditional", "full", "fitted")

_FIT_SYMBOLS_PER_USER = 16


class Sounded(NamedTuple):
    """What the pilots brought to the central unit.

    Attributes:
        received: As they arrived.
        observed: The same for an estimator, with its estimate.
        is_unmixed: Whether that is an estimate at the antennas, whatever the data's codec does.
    """

    received: Received
    observed: Observation
    is_unmixed: bool


def modelled_state(
    wire: Wire, pilots: Sounded | None, receiver: str, max_order: int
) -> ChannelState | None:
    """By the codec's own model, if it has one, and the channel as far as it is known."""
    model, known = wire.model(receiver), wire.knowledge
    if not isinstance(model, LinearModel):
        return model
    alpha, noise = model.alpha.double(), model.noise()
    if receiver == "full" and (rest := model.correlation and model.correlation(max_order)):
        noise = add_noise(noise, rest.matrix().unsqueeze(-3))

    if known.channel is not None:
        coefficients, error = model.apply(as_double(known.channel.coefficients)), None
    elif known.estimate is not None:
        estimate = _of_streams(known.estimate, pilots, model)
        coefficients = scale_rows(as_double(estimate.coefficients), alpha)
        error = _scaled(estimate, alpha)
    else:
        raise ContractError("a codec that keeps its pilots at the APs must model a ChannelState")
    count = alpha.shape[-1] // known.prior.num_aps
    gains = stream_gains(known.statistics, count) * (alpha != 0)[..., None]
    return ChannelState(coefficients, noise, gains, error, count, wire.frame.pilot_of_user)


def fitted_state(
    air: Air, wire: Wire, pilots: Sounded | None, num_symbols: int, generator: Generator | None
) -> tuple[ChannelState, Tensor]:
    """From known symbols of the receiver's own; an estimate replaces the fitted channel.

    Returns:
        That, and the streams' channel from which it expects its gains.
    """
    # Known symbols through the real impairments would tell the receiver their realizations.
    undisturbed, prior = replace(air, disturbance=None), wire.statistics
    counts = wire.chunks(max(num_symbols, _FIT_SYMBOLS_PER_USER * prior.gains.shape[-1]))
    sent = [air.draw(count, generator) for count in counts]
    heard, arrived = [], []
    for part in sent:
        heard.append(undisturbed.data(part, generator))
        arrived.append(wire.carry(heard[-1], generator).samples)
    received = torch.cat(arrived, dim=-1)
    count, uneven = divmod(received.shape[-2], prior.num_aps)
    if uneven:  # so no stream can be told to belong to an AP
        count, gains = 1, prior.gains.mean(dim=-2, keepdim=True)
        gains = gains.expand(*received.shape[:-1], -1)
    else:
        gains = stream_gains(prior, count)
    coefficients, noise = fit_streams(received, torch.cat(sent, dim=-1), count)
    state = ChannelState(coefficients, noise, gains, None, count, wire.frame.pilot_of_user)
    if wire.knowledge.estimate is None:
        if uneven or air.disturbance is not None:
            return state, coefficients
        # A combiner is matched to the fit's own noise too, which a fit to the antennas lacks.
        mixing = fit_mixing(received, torch.cat(heard, dim=-1), prior.num_aps)
        return state, apply_blocks(mixing, air.met.coefficients)
    estimate = wire.knowledge.estimate.to(torch.float64)
    if pilots is not None and pilots.is_unmixed:
        estimate = _of_streams(estimate, pilots, wire.true_model(air.met))
    is_on = (energy(received) > 0).double()  # a stream that is lost or off has no channel either
    coefficients, error = scale_rows(estimate.coefficients, is_on), _scaled(estimate, is_on)
    return replace(state, coefficients=coefficients, error=error), coefficients


def observe(
    wire: Wire, pilots: Sounded | None, state: ChannelState, received: Received
) -> Observation:
    """All that the central unit has of a round of data."""
    model, y = wire.model("statistical"), received.samples
    known, channel = wire.knowledge.estimate, wire.knowledge.channel
    ones = noise = torch.ones_like(y[..., 0].real)
    if known is not None:
        known = _of_streams(known, pilots, model)
    elif channel is not None and isinstance(model, LinearModel):
        mixed = model.mix(channel.coefficients)
        known = replace(mixed_statistics(channel, model), coefficients=mixed)
    elif model is None and state.gains.shape == wire.statistics.gains.shape:
        known = channel
    if known is None:  # it has only a model of the streams as they arrive
        known = Channel(state.gains.expand_as(state.coefficients), state.coefficients)
        noise = variances(state.noise).to(ones)
    error = None if state.error is None or known.error is None else error_variance(known.error)
    return Observation(
        samples=y,
        state=state,
        channel=known.coefficients.to(y.dtype),
        noise=noise,
        error=None if error is None else error.to(ones),
        statistics=replace(known, coefficients=torch.zeros_like(known.coefficients), error=None),
        alpha=model.alpha.to(ones) if isinstance(model, LinearModel) else ones,
        frame=wire.frame,
        pilots=None if pilots is None else pilots.observed,
        _find_cells=received.cells,
    )


def mixed_statistics(channel: Channel, model: LinearModel) -> Channel:
    """The gains and correlation of B·G, where B is the model's mixing."""
    if model.mixing is None:
        return channel
    mixing = model.mixing.to(channel.coefficients).unsqueeze(-3)
    gains = stream_gains(channel, mixing.shape[-2])
    if channel.correlation is None:
        correlation = (mixing @ mixing.mH).expand(*mixing.shape[:-3], gains.shape[-1], -1, -1)
    else:
        correlation = mixing @ channel.correlation @ mixing.mH
    return Channel(gains, gains * 0j, antennas_per_ap=mixing.shape[-2], correlation=correlation)


def stream_gains(channel: Channel, streams_per_ap: int) -> Tensor:
    """Each AP's large-scale gains, at each of its streams."""
    if streams_per_ap == channel.antennas_per_ap:
        return channel.gains
    return at_each(ap_mean(channel.gains, channel.antennas_per_ap).mT, streams_per_ap).mT


def _of_streams(estimate: Channel, pilots: Sounded | None, model: object) -> Channel:
    """Through the data's mixing, unless the pilots have been through it themselves."""
    if not (pilots and pilots.is_unmixed and isinstance(model, LinearModel)):
        return estimate
    if model.mixing is None or (error := estimate.error) is None:
        return estimate
    if not error.is_complex():
        error = replace(estimate, gains=error, correlation=None).covariance()
    mixing = model.mixing.to(error).unsqueeze(-3)
    mixed = model.mix(estimate.coefficients)
    return replace(
        mixed_statistics(estimate, model), coefficients=mixed, error=mixing @ error @ mixing.mH
    )


def _scaled(estimate: Channel, alpha: Tensor) -> Tensor:
    """The estimate's error behind the gains α."""
    assert estimate.error is not None
    if not estimate.error.is_complex():
        return alpha[..., None].square() * estimate.error
    alpha = alpha.unflatten(-1, (-1, 1, estimate.antennas_per_ap))
    return estimate.error * (alpha[..., :, None] * alpha[..., None, :])
