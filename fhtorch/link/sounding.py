"""The round of pilots, which the uplink, the downlink and 5G share."""

from dataclasses import replace
from typing import TypeVar

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.block import error_variance
from fhtorch.channel.delays import Comb
from fhtorch.channel.frame import Frame
from fhtorch.core.tensors import ap_sum, at_each, diagonal, energy, normal, ratio, scale_rows
from fhtorch.link.air import Air, PilotSignal
from fhtorch.link.streams import Sounded, fitted_state, mixed_statistics
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.from_pilots import estimate_channel, observe_pilots
from fhtorch.receiver.noise import as_blocks
from fhtorch.receiver.observation import Observation
from fhtorch.transmitter.pilots import Pilots
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire

Data = TypeVar("Data", bound=Wire)


def frame_of(
    channel: Channel, pilots: Pilots, is_sent: bool, block: Frame, generator: Generator | None
) -> Frame:
    """The block with its pilots assigned; if they are sent, they take the place of some data."""
    gains = channel.common().gains
    frame = replace(block, pilot_of_user=pilots.assign(gains, generator))
    if not is_sent:
        return frame
    book, comb = pilots.book(channel.coefficients.real), None
    if pilots.comb is not None:
        if pilots.comb > channel.carriers:
            raise ValueError(
                f"pilots.comb={pilots.comb} needs at least as many carriers; set ofdm.carriers"
            )
        if channel.carriers > 1:
            comb = Comb(pilots.comb, channel.carriers, channel.delay_profile("pilots.comb"))
    data = max(1, block.num_symbols - len(book))
    return replace(frame, num_symbols=data, pilots=book, pilot_gains=gains, comb=comb)


class Sounding:
    """Pilots cross the wire, and the central unit estimates the channel from what arrives.

    A subclass says what the antennas received, and what the central unit takes the codec to do.
    """

    def __init__(self, estimator: ChannelEstimator, generator: Generator | None) -> None:
        self.estimator, self.generator = estimator, generator

    def send(self, data: Data, carrier: Wire) -> tuple[Data, Sounded | None]:
        """The data's round once the ``carrier`` has brought the pilots, and what it brought."""
        if (pilots := carrier.for_pilots()) is None:
            return data, None
        received = pilots.carry(self._samples(), self.generator)
        pilots = pilots.varied(pilot_words=received.words)
        model = pilots.model("statistical")
        model = model if isinstance(model, LinearModel) else None
        observed = self._observe(pilots, model, received)
        estimate = self._estimate(observed)
        assert estimate.error is not None
        error = error_variance(estimate.error)
        observed = replace(observed, channel=estimate.coefficients, error=error)
        is_unmixed = observed.noise_by_pilot is not None or (model and model.mixing is None)
        sounded = Sounded(received, observed, bool(is_unmixed))
        return data.informed(pilots, data.knowledge.scaling(estimate)), sounded

    def _samples(self) -> Tensor:
        raise NotImplementedError

    def _observe(self, pilots: Wire, model: LinearModel | None, received: Received) -> Observation:
        raise NotImplementedError

    def _estimate(self, pilots: Observation) -> Channel:
        return estimate_channel(self.estimator, pilots)


class FlatSounding(Sounding):
    """Of blocks whose channel stands still.

    Args:
        signal: The pilots.
        estimator: The central unit's.
        is_modelled: Whether a codec's exact linear model may stand in for it, as in the paper.
        fit_symbols: For the receiver's fit, if the codec has no model.
    """

    def __init__(
        self,
        signal: PilotSignal,
        estimator: ChannelEstimator,
        is_modelled: bool = False,
        fit_symbols: int = 2,
    ) -> None:
        super().__init__(estimator, signal.generator)
        self.signal, self.is_modelled, self.fit_symbols = signal, is_modelled, fit_symbols

    def _samples(self) -> Tensor:
        return self.signal.samples

    def _observe(self, pilots: Wire, model: LinearModel | None, received: Received) -> Observation:
        """By the codec's model, or else by a fit."""
        y, cells, frame = received.samples, received.cells, self.signal.frame
        if model is None:
            statistics, noise = self._fit(pilots)
            ones = torch.ones_like(y[..., 0].real)
            return observe_pilots(y, frame, statistics, ones, noise, cells)
        if self.is_modelled and pilots.accuracy != "approximate" and not pilots.options.is_in_time:
            y, cells = self._through(model), None
        statistics = mixed_statistics(self.signal.channel, model)
        return observe_pilots(y, frame, statistics, model.alpha, model.noise(), cells)

    def _through(self, model: LinearModel) -> Tensor:
        """The pilots as that model has them arrive."""
        if model.mixing is None:
            clean, noise, variance = (
                model.apply(self.signal.clean),
                self.signal.noise,
                model.noise(),
            )
        else:  # the APs chose their mixing from these very pilots, noise and all
            clean, variance = model.apply(self.signal.samples), model.distortion_var + 1e-30
            noise = normal(clean.shape, clean, self.generator)
        return clean + scale_rows(noise, variance.to(clean.real.dtype).sqrt())

    def _fit(self, pilots: Wire) -> tuple[Channel, Tensor]:
        """Only each stream's power and noise are taken from the fit, never the channel itself."""
        air = Air(self.signal.channel, self.signal.frame)
        fit = fitted_state(air, pilots, None, self.fit_symbols, self.generator)[0]
        count, noise = fit.streams_per_ap, as_blocks(fit.noise, fit.streams_per_ap)
        power = at_each(ap_sum(energy(fit.coefficients), count) / count, count)
        gains = ratio(fit.gains, fit.gains.sum(dim=-1, keepdim=True)) * power[..., None]
        # What an AP does to its noise, it does to its users' signals too.
        shape = noise / diagonal(noise).real.mean(dim=-1)[..., None, None]
        correlation = shape.unsqueeze(-3).expand(*shape.shape[:-2], gains.shape[-1], -1, -1)
        return Channel(gains, gains * 0j, antennas_per_ap=count, correlation=correlation), noise
