"""The round of pilots in a 5G slot, whose samples are real and whose channel nobody is told."""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import ContractError, overrides
from fhtorch.core.tensors import apply_blocks, at_each, energy, squared
from fhtorch.link.sounding import Sounding
from fhtorch.link.streams import stream_gains
from fhtorch.receiver.across_slot import Response, along_modes, least_squares
from fhtorch.receiver.estimator import ChannelEstimator, estimate_coefficients
from fhtorch.receiver.from_pilots import observe_pilots
from fhtorch.receiver.observation import Observation
from fhtorch.wire.knowledge import Knowledge, Scaling
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire


class SlotSounding(Sounding):
    """The APs' own estimates in each resource block stand for the slot's channel.

    Args:
        pilots: ``[B, blocks, M, τ]``, in unit noise.
        frame: With the slot, and with the channel's variation within a block in ``noise_rms``.
        statistics: The gains in each block.
        generator: For a gradient estimator that draws noise.
        estimator: The central unit's; ``None`` is least squares.

    Attributes:
        channel: The APs' own estimates.
        model: Of the pilots, once they have been sent.
    """

    model: LinearModel

    def __init__(
        self,
        pilots: Tensor,
        frame: Frame,
        statistics: Channel,
        generator: Generator | None,
        estimator: ChannelEstimator | None,
    ) -> None:
        assert frame.pilots is not None
        assert frame.noise_rms is not None
        count, self._pilots, self._rms = statistics.antennas_per_ap, pilots, frame.noise_rms
        noise, self._across_slot = at_each(self._rms.square(), count), estimator
        coefficients, self._error = estimate_coefficients(
            pilots, frame.pilots, None, statistics, torch.ones_like(noise), noise
        )
        own = replace(statistics, coefficients=coefficients)
        if count > 1 and not frame.has_modes:  # a stated correlation makes a codec send its mixing
            shape = *pilots.shape[:2], own.num_aps, own.gains.shape[-1], count, count
            eye = torch.eye(count, device=pilots.device).to(pilots)
            own = replace(own, correlation=eye.expand(shape))
        super().__init__(estimator or ChannelEstimator(), generator)
        self.channel, self.frame = own, frame

    def knowledge(self) -> Knowledge:
        """What the network has before the pilots cross. The APs scale their data to unit noise."""
        at_aps = replace(self.channel, error=self._error)
        return Knowledge.of(self.channel, self.frame, Scaling(None, 1 / self._rms), lambda: at_aps)

    @cached_property
    def response(self) -> Response:
        """The central unit's estimate, from the pilots that arrived."""
        pilots = self._at_antennas()
        if self._across_slot is None:
            return least_squares(pilots)
        if not overrides(self._across_slot, ChannelEstimator, "estimate"):
            return along_modes(self._across_slot, pilots)
        values, error = self._across_slot.estimate(pilots)
        shape, extra = pilots.channel.shape, values.shape[pilots.channel.ndim :] or (1, 1)
        fits = values.shape[: len(shape)] == shape and extra in ((1, 1), (1, 12), (14, 12))
        if not fits or not values.is_complex() or error.is_complex():
            raise ContractError(
                f"{type(self._across_slot).__name__} must give complex coefficients of "
                f"{list(shape)}, perhaps with 14 symbols and 12 subcarriers after that, and a real "
                f"error; got {values.dtype} {list(values.shape)} and {error.dtype}"
            )
        each_symbol = torch.eye(extra[0], device=values.device).to(values)
        return Response(values.reshape(*shape, *extra), each_symbol, error.expand(shape))

    def _samples(self) -> Tensor:
        return self._pilots

    def _estimate(self, pilots: Observation) -> Channel:
        """For the codec, which takes each resource block as flat."""
        if self._across_slot is None or self.model.mixing is not None:
            return super()._estimate(pilots)
        response = self.response
        return replace(pilots.statistics, coefficients=response.mean(), error=response.error)

    def _observe(self, pilots: Wire, model: LinearModel | None, received: Received) -> Observation:
        """By the codec's model, or else by the distortion that shows where nobody sends."""
        y, book = received.samples, self.frame.pilots
        count, uneven = divmod(y.shape[-2], self.channel.num_aps)
        if uneven:
            raise ValueError(
                f"a 5G receiver needs as many streams from each of the {self.channel.num_aps} APs, "
                f"and this codec decodes to {y.shape[-2]}"
            )
        if model is None:
            assert book is not None
            unused = book[self.channel.gains.shape[-1] :]
            power = energy(y @ unused.mH).mean(dim=1, keepdim=True) / unused.numel()
            excess = (power - 1).clamp(min=0).expand(y.shape[:-1])
            model = LinearModel(torch.ones_like(excess), excess)
        self.model, self._arrived = model, y
        alpha, distortion = model.alpha.to(y.real), model.distortion_var.to(y.real)
        noise = alpha.square() * at_each(self._rms.square(), count) + distortion + (alpha == 0)
        return observe_pilots(y, self.frame, self._statistics(count), alpha, noise)

    def _at_antennas(self) -> Observation:
        """Turned back, since a mixing that changes from block to block cannot be interpolated."""
        y, mixing = self._arrived, self.model.mixing
        alpha, distortion = (
            x.to(y.real).expand(y.shape[:-1]) for x in (self.model.alpha, self.model.distortion_var)
        )
        if mixing is not None:
            back = self.model.unmixing()
            y = apply_blocks(back, y)
            distortion = apply_blocks(squared(back), distortion[..., None])[..., 0]
            alpha = torch.ones_like(distortion)
        statistics = self._statistics(y.shape[-2] // self.channel.num_aps)
        return observe_pilots(
            y, self.frame, statistics, alpha, alpha.square() + distortion + (alpha == 0)
        )

    def _statistics(self, streams_per_ap: int) -> Channel:
        gains = stream_gains(self.channel, streams_per_ap)
        own = {"antennas_per_ap": streams_per_ap, "correlation": None}
        return replace(self.channel, gains=gains, coefficients=gains * 0j, **own)  # type: ignore[arg-type]
