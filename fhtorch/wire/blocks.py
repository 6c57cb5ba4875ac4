"""A batch of blocks as the testbed has it, from which each end is told its part."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Disturbance
from fhtorch.channel.time_domain import in_time
from fhtorch.core.tensors import at_each, is_transformed, normal, scale_rows
from fhtorch.receiver.observation import Observation
from fhtorch.wire.words import Fields

PILOTS_ROUND: dict[str, Any] = {"is_pilots": True, "arrived": None, "disturbance": None}
"""What sets it apart from the data's: no impairment meets it."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """The truth about one round of a batch of blocks. No codec on the wire is ever handed this.

    Attributes:
        channel: At full power, as the pilots meet it.
        frame: What each block carries.
        estimate_locally: Gives what the APs make of their own pilots, unless CSI is perfect.
        share: Of full power, at which each user sends its data, ``[..., K]``.
        arrived: Whose packets reach the central unit, ``[..., APs]``; by default all.
        disturbance: What the samples really meet, if that is not the channel and unit noise.
        told_gain: On each AP's channel to the data, from what is told of impairments.
        decoder_state: What the decoder has kept of earlier blocks.
        is_in_time: Whether the codec works before OFDM's FFT.
        real_bytes: Whether all words are really packed and unpacked, which takes one block.
        by_blocks: Whether to simulate a block at a time, even if the codec could take more.
        is_pilots: Whether this round is the pilots', which comes before the data's.
        message: What the central unit told the APs in the pilots' round.
        pilot_words, observed_pilots: What crossed the wire in that round, and what was observed.
        estimate: The central unit's, from that, at the data's power.
        is_estimate_of_antennas: Whether the pilots crossed unmixed, whatever the data do.
    """

    channel: Channel
    frame: Frame
    estimate_locally: Callable[[], Channel] | None = None
    share: Tensor | None = None
    arrived: Tensor | None = None
    disturbance: Disturbance | None = None
    told_gain: Tensor | None = None
    decoder_state: Mapping[str, Tensor] = field(default_factory=dict)
    is_in_time: bool = False
    real_bytes: bool = False
    by_blocks: bool = False
    is_pilots: bool = False
    message: Fields = field(default_factory=dict)
    pilot_words: Fields = field(default_factory=dict)
    observed_pilots: Observation | None = None
    estimate: Channel | None = None
    is_estimate_of_antennas: bool = False

    @property
    def at_aps(self) -> Channel:
        """The most that each AP can know of its own channel, at full power."""
        return self.channel if self.estimate_locally is None else self.estimate_locally()

    @cached_property
    def met(self) -> Channel:
        """The channel that this round meets, but for impairments that are not told."""
        is_scaled = not self.is_pilots and (self.share is not None or self.told_gain is not None)
        return self.at_data_power(self.channel) if is_scaled else self.channel

    def at_data_power(self, channel: Channel) -> Channel:
        """A channel at full power, as the data meet it."""
        channel = channel if self.share is None else channel.with_power(self.share)
        return channel if self.told_gain is None else scale_aps(channel, self.told_gain)

    def in_time(self) -> "Blocks":
        """As a codec before the FFT meets them, where any alphabet is nearly Gaussian."""
        return replace(
            self,
            channel=in_time(self.channel),
            frame=replace(self.frame, symbols="gaussian"),
            estimate_locally=self.estimate_locally and (lambda: in_time(self.at_aps)),
            estimate=self.estimate and in_time(self.estimate),
            is_in_time=False,
        )

    def receive(self, symbols: Tensor, generator: Generator | None) -> Tensor:
        """What the antennas receive: x = G·s + n, the paper's equation (13)."""
        if self.disturbance is not None:
            return self.disturbance.receive(symbols, generator)
        signal = self.met.coefficients @ symbols.to(self.met.coefficients.dtype)
        noise = normal(signal.shape, signal, generator)
        return signal + noise if is_transformed() else signal.add_(noise)

    def arriving(self, streams: Tensor) -> Tensor:
        """With zeros in the lost APs' rows. A decoder with streams of its own sees to that."""
        if self.arrived is None or streams.shape[-2] % self.arrived.shape[-1]:
            return streams
        has_arrived = at_each(self.arrived, streams.shape[-2] // self.arrived.shape[-1])
        if streams.is_complex():
            return scale_rows(streams, has_arrived)
        return streams * has_arrived[..., None]


def scale_aps(channel: Channel, amplitude: Tensor) -> Channel:
    """The channel with each AP's rows times its ``amplitude``, ``[..., APs]``."""
    rows = at_each(amplitude, channel.gains.shape[-2] // amplitude.shape[-1])[..., None]
    error = channel.error
    if error is not None:
        at_aps = rows[..., :: channel.antennas_per_ap, :, None, None]
        error = error * torch.square(at_aps if error.is_complex() else rows)
    gains, coefficients = channel.gains * rows.square(), channel.coefficients * rows
    return replace(channel, gains=gains, coefficients=coefficients, error=error)
