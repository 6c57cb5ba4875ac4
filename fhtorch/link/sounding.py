"""The pilots' way from the users to a channel estimate."""

from dataclasses import dataclass, replace

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.model import LinearModel
from fhtorch.link.connection import Path, deliver, receive
from fhtorch.link.knowledge import fitted_state, stream_gains
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.noise import as_blocks
from fhtorch.tensors import ap_sum, at_each, diagonal, energy, normal, ratio, scale_rows


@dataclass
class Sounding:
    """One round of pilots, ``sequences`` of ``[..., K, τ]``, over the channel at full power."""

    channel: Channel
    frame: Frame
    sequences: Tensor
    generator: Generator | None
    _at_antennas: Tensor | None = None

    def local_estimate(self) -> Channel:
        """What the APs make of their own pilots, before any quantizer."""
        ones = torch.ones_like(self.channel.gains[..., 0])
        return self._estimate(self._received(), self.channel, ones, ones)

    def central_estimate(
        self, path: Path, modelled: bool, fit_symbols: int
    ) -> tuple[Channel, Tensor]:
        """The channel to each stream, from the pilots as delivered; and what they cost.

        With ``modelled``, the codec's linear model stands in for it.
        """
        model = path.codec.average_model(path.shown)
        if model is not None and modelled:
            received = self._through(model)
            bits = path.codec.fixed_bits(path.shown, self.sequences.shape[-1])
            if bits is None:
                bits = deliver(path.codec, self._received(), path.shown, self.generator).bits
        else:
            received, bits = deliver(path.codec, self._received(), path.shown, self.generator)
        if model is None:
            prior, noise = self._measured_prior(path, fit_symbols)
            alpha = torch.ones_like(prior.gains[..., 0])
        else:
            prior, alpha, noise = _mixed(self.channel, model), model.alpha, model.noise()
        return self._estimate(received, prior, alpha, noise), bits

    def _estimate(self, y: Tensor, prior: Channel, alpha: Tensor, noise: Tensor) -> Channel:
        assert self.frame.pilots is not None
        frame, book = self.frame, self.frame.pilots
        estimate, error = estimate_coefficients(y, book, frame.pilot_of_user, prior, alpha, noise)
        return replace(prior, coefficients=estimate, error=error)

    def _received(self) -> Tensor:
        if self._at_antennas is None:
            self._at_antennas = receive(self.channel, self.sequences, self.generator)
        return self._at_antennas

    def _through(self, model: LinearModel) -> Tensor:
        if model.mixing is None:
            clean, variance = model.apply(self.channel.coefficients @ self.sequences), model.noise()
        else:  # the APs chose their mixing from these very pilots, noise and all
            clean, variance = model.apply(self._received()), model.distortion_var + 1e-30
        noise = normal(clean.shape, clean, self.generator)
        return clean + scale_rows(noise, variance.to(clean.real.dtype).sqrt())

    def _measured_prior(self, path: Path, fit_symbols: int) -> tuple[Channel, Tensor]:
        """Only each stream's power and noise are taken from the fit, never the channel itself."""
        fit = fitted_state(path, fit_symbols, self.generator)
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
