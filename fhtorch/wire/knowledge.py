"""What the APs and the central unit know between them, from which each end is told its part."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.time_domain import in_time
from fhtorch.core.tensors import at_each
from fhtorch.wire.words import Fields


class Scaling(NamedTuple):
    """How the channel that the data meet follows from the pilots'. Every end knows this.

    Attributes:
        share: Of full power, at which each user sends its data, ``[..., K]``.
        told_gain: On each AP's channel, from what is told of impairments, ``[..., APs]``.
    """

    share: Tensor | None = None
    told_gain: Tensor | None = None

    def __call__(self, channel: Channel) -> Channel:
        channel = channel if self.share is None else channel.with_power(self.share)
        return channel if self.told_gain is None else scale_aps(channel, self.told_gain)

    @property
    def is_full_power(self) -> bool:
        """Whether it changes nothing."""
        return self.share is None and self.told_gain is None


FULL_POWER = Scaling()


@dataclass(frozen=True, eq=False)
class Knowledge:
    """That of one round of a batch of blocks. It has the true channel only under perfect CSI.

    Attributes:
        frame: What each block carries.
        prior: The gains and the antennas' correlation at full power, with no coefficients.
        at_aps: Gives the most that each AP can know of its own channel, at full power.
        measure_power: Gives each antenna's power in the block, which needs no pilot.
        scaling: From the pilots' channel to the data's.
        channel: The one that the data meet, under perfect CSI.
        estimate: Otherwise the central unit's, once the pilots have crossed.
        is_pilots: Whether this round is theirs, which comes before the data's.
        message, pilot_words: What crossed the wire in the pilots' round, in either direction.
        arrived: Whose packets reach the central unit, ``[..., APs]``; by default all.
        notes: What the decoder has kept of earlier blocks.
    """

    frame: Frame
    prior: Channel
    at_aps: Callable[[], Channel]
    measure_power: Callable[[Scaling], Tensor]
    scaling: Scaling = FULL_POWER
    channel: Channel | None = None
    estimate: Channel | None = None
    is_pilots: bool = False
    message: Fields = field(default_factory=dict)
    pilot_words: Fields = field(default_factory=dict)
    arrived: Tensor | None = None
    notes: Fields = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        channel: Channel,
        frame: Frame,
        scaling: Scaling = FULL_POWER,
        estimate_at_aps: Callable[[], Channel] | None = None,
    ) -> "Knowledge":
        """Before anything has crossed the wire. Unless the APs must estimate, CSI is perfect."""

        def measure_power(scaling: Scaling) -> Tensor:
            return scaling(channel).antenna_power()

        known = scaling(channel) if estimate_at_aps is None else None
        at_aps = estimate_at_aps or (lambda: channel)
        return cls(frame, _blank(channel), at_aps, measure_power, scaling, known)

    @property
    def now(self) -> Scaling:
        """That of this round."""
        return FULL_POWER if self.is_pilots else self.scaling

    @cached_property
    def statistics(self) -> Channel:
        """The prior, as this round meets it."""
        return self.prior if self.now.is_full_power else _blank(self.now(self.prior))

    @property
    def central(self) -> Channel:
        """The most that the central unit has of the channel."""
        return self.channel or self.estimate or self.statistics

    def in_time(self) -> "Knowledge":
        """As a codec before the FFT meets the blocks, where any alphabet is nearly Gaussian."""

        def measure_power(scaling: Scaling) -> Tensor:
            power = self.measure_power(scaling)
            return power.mean(dim=-2, keepdim=True).expand_as(power)

        return replace(
            self,
            frame=replace(self.frame, symbols="gaussian"),
            at_aps=lambda: in_time(self.at_aps()),
            measure_power=measure_power,
            channel=self.channel and in_time(self.channel),
            estimate=self.estimate and in_time(self.estimate),
        )


def scale_aps(channel: Channel, amplitude: Tensor) -> Channel:
    """The channel with each AP's rows times its ``amplitude``, ``[..., APs]``."""
    rows = at_each(amplitude, channel.gains.shape[-2] // amplitude.shape[-1])[..., None]
    error = channel.error
    if error is not None:
        at_aps = rows[..., :: channel.antennas_per_ap, :, None, None]
        error = error * torch.square(at_aps if error.is_complex() else rows)
    gains, coefficients = channel.gains * rows.square(), channel.coefficients * rows
    return replace(channel, gains=gains, coefficients=coefficients, error=error)


def _blank(channel: Channel) -> Channel:
    """Its statistics, as an estimate of zero that is all error."""
    zeros = channel.coefficients.new_zeros(()).expand_as(channel.coefficients)
    return replace(channel, coefficients=zeros, error=channel.gains)
