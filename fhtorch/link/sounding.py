"""The pilots' way from the users to a channel estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.link.connection import Path
from fhtorch.link.knowledge import fitted_state, stream_gains
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.interpolation import interpolate
from fhtorch.receiver.noise import as_blocks
from fhtorch.tensors import ap_sum, at_each, diagonal, energy, normal, ratio, scale_rows
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Arrival
from fhtorch.wire.model import LinearModel


@dataclass
class Sounding:
    """One round of pilots over the channel at full power.

    Attributes:
        sequences: What the users send, ``[..., K, τ]``.
        is_modelled: Whether a codec's exact linear model may stand in for it, as in the paper.
        fit_symbols: For the receiver's fit, if the codec has no model.
    """

    channel: Channel
    frame: Frame
    sequences: Tensor
    generator: Generator | None
    is_modelled: bool
    fit_symbols: int

    def local_estimate(self) -> Channel:
        """What the APs make of their own pilots, before any quantizer."""
        ones = torch.ones_like(self.channel.gains[..., 0])
        return self._estimate(self._signal + self._noise, self.channel, ones, ones)

    def central_estimate(self, path: Path) -> tuple[Channel, Arrival]:
        """The channel to each stream, from the pilots as they arrive; and those."""
        arrival = path.fronthaul.send(self._signal + self._noise, self.generator)
        received = arrival.samples
        model = replace(path, fronthaul=path.fronthaul.heard(arrival)).model("statistical")
        if not isinstance(model, LinearModel):
            prior, noise = self._measured_prior(path)
            return self._estimate(
                received, prior, torch.ones_like(prior.gains[..., 0]), noise
            ), arrival
        if self.is_modelled and path.fronthaul.accuracy != "approximate":
            received = self._through(model)
        prior = _mixed(self.channel, model)
        return self._estimate(received, prior, model.alpha, model.noise()), arrival

    @cached_property
    def _signal(self) -> Tensor:
        coefficients, comb, own = (
            self.channel.coefficients,
            self.frame.comb,
            self.frame.pilot_of_user,
        )
        if comb is None:
            return coefficients @ self.sequences
        users, carriers = (
            torch.arange(coefficients.shape[n], device=coefficients.device) for n in (-1, -3)
        )
        offset = (users if own is None else own) // self.sequences.shape[-1]
        is_sent = offset == (carriers % comb.spacing)[:, None]
        return (coefficients * is_sent[..., None, :]) @ self.sequences

    @cached_property
    def _noise(self) -> Tensor:
        return normal(self._signal.shape, self._signal, self.generator)

    def _estimate(self, y: Tensor, prior: Channel, alpha: Tensor, noise: Tensor) -> Channel:
        assert self.frame.pilots is not None
        given, comb = (
            (y, self.frame.pilots, self.frame.pilot_of_user, prior, alpha, noise),
            self.frame.comb,
        )
        estimate, error = (
            estimate_coefficients(*given) if comb is None else interpolate(*given, comb)
        )
        return replace(prior, coefficients=estimate, error=error)

    def _through(self, model: LinearModel) -> Tensor:
        if model.mixing is None:
            clean, noise, variance = model.apply(self._signal), self._noise, model.noise()
        else:  # the APs chose their mixing from these very pilots, noise and all
            clean, variance = model.apply(self._signal + self._noise), model.distortion_var + 1e-30
            noise = normal(clean.shape, clean, self.generator)
        return clean + scale_rows(noise, variance.to(clean.real.dtype).sqrt())

    def _measured_prior(self, path: Path) -> tuple[Channel, Tensor]:
        """Only each stream's power and noise are taken from the fit, never the channel itself."""
        fit = fitted_state(path, self.fit_symbols, self.generator)
        count, noise = fit.streams_per_ap, as_blocks(fit.noise, fit.streams_per_ap)
        power = at_each(ap_sum(energy(fit.coefficients), count) / count, count)
        gains = ratio(fit.gains, fit.gains.sum(dim=-1, keepdim=True)) * power[..., None]
        # What an AP does to its noise, it does to its users' signals too.
        shape = noise / diagonal(noise).real.mean(dim=-1)[..., None, None]
        correlation = shape.unsqueeze(-3).expand(*shape.shape[:-2], gains.shape[-1], -1, -1)
        prior = Channel(gains, gains * 0j, antennas_per_ap=count, correlation=correlation)
        return prior, noise


def _mixed(channel: Channel, model: LinearModel) -> Channel:
    """The statistics of B·G."""
    if model.mixing is None:
        return channel
    mixing = model.mixing.to(channel.coefficients).unsqueeze(-3)
    gains = stream_gains(channel, mixing.shape[-2])
    if channel.correlation is None:
        correlation = (mixing @ mixing.mH).expand(*mixing.shape[:-3], gains.shape[-1], -1, -1)
    else:
        correlation = mixing @ channel.correlation @ mixing.mH
    return Channel(gains, gains * 0j, antennas_per_ap=mixing.shape[-2], correlation=correlation)
