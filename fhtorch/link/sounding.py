"""The round of pilots, which the uplink, the downlink and 5G share."""

import functools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.block import error_variance
from fhtorch.channel.delays import Comb
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import ContractError
from fhtorch.core.tensors import ap_sum, at_each, diagonal, energy, normal, ratio, scale_rows
from fhtorch.link.knowledge import fitted_state, mixed_statistics
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.noise import as_blocks
from fhtorch.receiver.observation import Observation
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.pilots import Pilots
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received

Data = TypeVar("Data", bound=Fronthaul)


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
        if channel.profile is None or pilots.comb > channel.carriers:
            raise ValueError(
                f"pilots.comb={pilots.comb} needs at least as many carriers, with a known delay "
                "profile; set ofdm.carriers on a generated channel"
            )
        comb = (
            Comb(pilots.comb, channel.carriers, channel.profile) if channel.carriers > 1 else None
        )
    data = max(1, block.num_symbols - len(book))
    return replace(frame, num_symbols=data, pilots=book, pilot_gains=gains, comb=comb)


@dataclass
class Sounding:
    """The frame's pilots over the channel at full power, and the estimates that follow from them.

    Attributes:
        estimator: The central unit's; an AP's own estimate is always LMMSE.
        is_modelled: Whether a codec's exact linear model may stand in for it, as in the paper.
        fit_symbols: For the receiver's fit, if the codec has no model.
    """

    channel: Channel
    frame: Frame
    generator: Generator | None
    estimator: ChannelEstimator = field(default_factory=ChannelEstimator)
    is_modelled: bool = False
    fit_symbols: int = 2
    _is_unmixed: bool = False

    def blocks(self, **settings: Any) -> Blocks:
        """Those that these pilots begin."""
        at_aps = None if self.frame.pilots is None else functools.cache(self._estimate_locally)
        return Blocks(self.channel, self.frame, at_aps, **settings)

    def send(self, data: Data, carrier: Fronthaul) -> tuple[Data, Received | None]:
        """The data's round once the ``carrier`` has brought the pilots, and what it brought."""
        if self.frame.pilots is None or (pilots := carrier.for_pilots()) is None:
            return data, None
        received = pilots.carry(self.samples, self.generator)
        observed = self._observe(pilots.varied(pilot_words=received.words), received)
        estimate = self._estimate(observed)
        assert estimate.error is not None
        error = error_variance(estimate.error)
        observed = replace(observed, channel=estimate.coefficients, error=error)
        estimate = data.blocks.at_data_power(estimate)
        learned = {"estimate": estimate, "is_estimate_of_antennas": self._is_unmixed}
        return data.informed(pilots, received, observed_pilots=observed, **learned), received

    @cached_property
    def samples(self) -> Tensor:
        """What the antennas receive, ``[..., M, τ]``."""
        return self._signal + self._noise

    def _estimate(self, pilots: Observation) -> Channel:
        return _estimated(self.estimator, pilots)

    def _observe(self, pilots: Fronthaul, received: Received) -> Observation:
        """By the codec's model, or else by a fit."""
        model, y, cells = pilots.model("statistical"), received.samples, received.cells
        if not isinstance(model, LinearModel):
            statistics, noise = self._fit(pilots)
            return self._observation(y, statistics, torch.ones_like(y[..., 0].real), noise, cells)
        self._is_unmixed = model.mixing is None
        if self.is_modelled and pilots.accuracy != "approximate" and not pilots.blocks.is_in_time:
            y, cells = self._through(model), None
        statistics = mixed_statistics(self.channel, model)
        return self._observation(y, statistics, model.alpha, model.noise(), cells)

    def _observation(
        self, y: Tensor, statistics: Channel, alpha: Tensor, noise: Tensor, cells: Any = None
    ) -> Observation:
        gains, count = statistics.gains, statistics.antennas_per_ap
        zeros = y.new_zeros(()).expand(gains.shape)
        return Observation(
            samples=y,
            state=ChannelState(zeros, noise, gains, None, count, self.frame.pilot_of_user),
            channel=zeros,
            noise=torch.ones_like(gains[..., 0]),
            error=gains,
            statistics=replace(statistics, coefficients=zeros),
            alpha=alpha,
            frame=self.frame,
            symbols=self._sequences,
            _find_cells=cells,
        )

    def _estimate_locally(self) -> Channel:
        """What the APs make of their own pilots, before any quantizer."""
        ones = torch.ones_like(self.channel.gains[..., 0])
        observed = self._observation(self.samples, self.channel, ones, ones)
        return _estimated(ChannelEstimator(), observed)

    @cached_property
    def _pilot_of_user(self) -> Tensor:
        users = torch.arange(self.channel.gains.shape[-1], device=self.channel.gains.device)
        return users if self.frame.pilot_of_user is None else self.frame.pilot_of_user

    @cached_property
    def _sequences(self) -> Tensor:
        assert self.frame.pilots is not None
        return self.frame.pilots[self._pilot_of_user % len(self.frame.pilots)]

    @cached_property
    def _signal(self) -> Tensor:
        coefficients, comb = self.channel.coefficients, self.frame.comb
        if comb is not None:
            tooth = torch.arange(comb.carriers, device=coefficients.device) % comb.spacing
            is_sent = self._pilot_of_user // self._sequences.shape[-1] == tooth[:, None]
            coefficients = coefficients * is_sent[..., None, :]
        return coefficients @ self._sequences

    @cached_property
    def _noise(self) -> Tensor:
        return normal(self._signal.shape, self._signal, self.generator)

    def _through(self, model: LinearModel) -> Tensor:
        """The pilots as that model has them arrive."""
        if model.mixing is None:
            clean, noise, variance = model.apply(self._signal), self._noise, model.noise()
        else:  # the APs chose their mixing from these very pilots, noise and all
            clean, variance = model.apply(self.samples), model.distortion_var + 1e-30
            noise = normal(clean.shape, clean, self.generator)
        return clean + scale_rows(noise, variance.to(clean.real.dtype).sqrt())

    def _fit(self, pilots: Fronthaul) -> tuple[Channel, Tensor]:
        """Only each stream's power and noise are taken from the fit, never the channel itself."""
        fit = fitted_state(pilots, self.fit_symbols, self.generator)
        count, noise = fit.streams_per_ap, as_blocks(fit.noise, fit.streams_per_ap)
        power = at_each(ap_sum(energy(fit.coefficients), count) / count, count)
        gains = ratio(fit.gains, fit.gains.sum(dim=-1, keepdim=True)) * power[..., None]
        # What an AP does to its noise, it does to its users' signals too.
        shape = noise / diagonal(noise).real.mean(dim=-1)[..., None, None]
        correlation = shape.unsqueeze(-3).expand(*shape.shape[:-2], gains.shape[-1], -1, -1)
        return Channel(gains, gains * 0j, antennas_per_ap=count, correlation=correlation), noise


def _estimated(estimator: ChannelEstimator, pilots: Observation) -> Channel:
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
