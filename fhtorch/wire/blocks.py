"""A batch of blocks as the testbed has it, from which each end is told its part."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.tensors import at_each
from fhtorch.wire.frame import Frame


@dataclass(frozen=True, eq=False)
class Blocks:
    """The truth about a batch of blocks. No codec on the wire is ever handed this.

    Attributes:
        channel: At full power, as the pilots meet it.
        frame: What each block carries.
        estimate_locally: Gives what the APs make of their own pilots, unless CSI is perfect.
        share: Of full power, at which each user sends its data, ``[..., K]``.
        arrived: Whose data reach the central unit, ``[..., APs]``; by default all.
        told_gain: On each AP's channel to the data, from what is told of impairments.
        notes: What the decoder has kept of earlier blocks.
    """

    channel: Channel
    frame: Frame
    estimate_locally: Callable[[], Channel] | None = None
    share: Tensor | None = None
    arrived: Tensor | None = None
    told_gain: Tensor | None = None
    notes: Mapping[str, Tensor] = field(default_factory=dict)

    @cached_property
    def at_aps(self) -> Channel:
        """The most that each AP can know of its own channel, at full power."""
        return self.channel if self.estimate_locally is None else self.estimate_locally()

    @cached_property
    def data_channel(self) -> Channel:
        """The channel that the data meet, but for any impairments."""
        return self.at_data_power(self.channel)

    def at_data_power(self, channel: Channel) -> Channel:
        """A channel at full power, as the data meet it."""
        channel = channel if self.share is None else channel.with_power(self.share)
        if self.told_gain is None:
            return channel
        gain = at_each(self.told_gain, channel.gains.shape[-2] // self.told_gain.shape[-1])[
            ..., None
        ]
        error = channel.error
        if error is not None:
            at_aps = gain[..., :: channel.antennas_per_ap, :, None, None]
            error = error * (at_aps if error.is_complex() else gain).square()
        gains, coefficients = channel.gains * gain.square(), channel.coefficients * gain
        return replace(channel, gains=gains, coefficients=coefficients, error=error)


def without_fading(channel: Channel) -> Channel:
    """The estimate of one who has heard no pilot: zero, and all of it error."""
    zeros = channel.coefficients.new_zeros(()).expand_as(channel.coefficients)
    return replace(channel, coefficients=zeros, error=channel.gains)


@dataclass(frozen=True)
class Split:
    """Cuts the network's tensors into each AP's own, along a new last axis of the batch.

    Attributes:
        depth: How many axes the batch has.
        chosen: The APs that are kept; by default all.
    """

    depth: int
    antennas_per_ap: int
    chosen: Tensor | None = None

    def aps(self, values: Tensor) -> Tensor:
        """Of ``[..., APs, *shape]``."""
        return values if self.chosen is None else values.index_select(self.depth, self.chosen)

    def rows(self, values: Tensor) -> Tensor:
        """From ``[..., M, *shape]`` to ``[..., APs, N, *shape]``."""
        return self.aps(values.unflatten(self.depth, (-1, self.antennas_per_ap)))

    def channel(self, channel: Channel) -> Channel:
        """A batch of networks of one AP each."""

        def own(values: Tensor | None) -> Tensor | None:
            if values is None or not values.is_complex():
                return None if values is None else self.rows(values)
            return self.aps(values).unsqueeze(self.depth + 1)

        return Channel(
            self.rows(channel.gains),
            self.rows(channel.coefficients),
            antennas_per_ap=self.antennas_per_ap,
            correlation=own(channel.correlation),
            error=own(channel.error),
        )

    def frame(self, frame: Frame) -> Frame:
        """With only each AP's own gains."""
        pilot, gains = frame.pilot_of_user, frame.pilot_gains
        return replace(
            frame,
            pilot_of_user=None if pilot is None else pilot[..., None, :],
            pilot_gains=None if gains is None else self.rows(gains),
            noise_rms=None if frame.noise_rms is None else self.aps(frame.noise_rms),
        )

    def numbers(self, channel: Channel) -> Tensor:
        """Those of the APs that are kept."""
        every = torch.arange(channel.num_aps, device=channel.gains.device)
        return every if self.chosen is None else self.chosen
