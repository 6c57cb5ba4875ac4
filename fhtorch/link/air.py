"""The truth about a batch of blocks, which only the simulator and the score hold."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import draw_symbols, from_gaussian
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Disturbance, Impairments, Levels
from fhtorch.core.tensors import at_each, is_transformed, normal
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.from_pilots import estimate_channel, observe_pilots
from fhtorch.wire.knowledge import FULL_POWER, Knowledge, Scaling


@dataclass(frozen=True, eq=False)
class PilotSignal:
    """A frame's pilots at the antennas, ``[..., M, τ]``. Their noise is drawn on first use."""

    channel: Channel
    frame: Frame
    generator: Generator | None

    @cached_property
    def clean(self) -> Tensor:
        """Without noise."""
        coefficients, frame = self.channel.coefficients, self.frame
        sequences = frame.sequences()
        if frame.comb is not None:
            carrier = torch.arange(frame.comb.carriers, device=coefficients.device)
            tooth = frame.own_pilots() // sequences.shape[-1]
            is_sent = tooth == carrier[:, None] % frame.comb.spacing
            coefficients = coefficients * is_sent[..., None, :]
        return coefficients @ sequences

    @cached_property
    def noise(self) -> Tensor:
        """Of unit power."""
        return normal(self.clean.shape, self.clean, self.generator)

    @cached_property
    def samples(self) -> Tensor:
        """What the antennas receive."""
        return self.clean + self.noise

    @cached_property
    def estimate_at_aps(self) -> Channel:
        """What each AP makes of its own, before any quantizer; that is always LMMSE."""
        ones = torch.ones_like(self.channel.gains[..., 0])
        heard = observe_pilots(self.samples, self.frame, self.channel, ones, ones)
        return estimate_channel(ChannelEstimator(), heard)


@dataclass(frozen=True, eq=False)
class Air:
    """All between the users and the antennas.

    Attributes:
        channel: At full power, as the pilots meet it.
        frame: What each block carries.
        pilots: Unless CSI is perfect.
        scaling: From that channel to the data's.
        disturbance: What the data really meet, if that is not their channel and unit noise.
        arrived: Whose packets of data reach the central unit, ``[..., APs]``; by default all.
    """

    channel: Channel
    frame: Frame
    pilots: PilotSignal | None = None
    scaling: Scaling = FULL_POWER
    disturbance: Disturbance | None = None
    arrived: Tensor | None = None

    @classmethod
    def of(cls, channel: Channel, frame: Frame, generator: Generator | None) -> "Air":
        """At full power and with no impairments."""
        pilots = None if frame.pilots is None else PilotSignal(channel, frame, generator)
        return cls(channel, frame, pilots)

    def impaired(
        self, impairments: Impairments, levels: Levels | None, generator: Generator | None
    ) -> "Air":
        """With lost packets and a disturbance drawn for the data, and what is told of them."""
        frame = replace(self.frame, packet_loss=impairments.told_loss)
        air = replace(self, frame=frame, arrived=impairments.arrivals(self.channel, generator))
        if levels is None:
            return air
        drawn = levels.disturb(self.met, generator)
        if not levels.told:
            return replace(air, disturbance=drawn)
        scaling = self.scaling._replace(told_gain=drawn.told_gain)
        frame = replace(frame, noise_rms=1 / drawn.scale)
        return replace(air, frame=frame, scaling=scaling, disturbance=drawn)

    @cached_property
    def met(self) -> Channel:
        """The channel that the data meet, but for impairments that are not told."""
        return self.scaling(self.channel)

    @property
    def rows(self) -> Tensor:
        """From all who send, an interferer too, to the antennas, ``[..., M, J]``."""
        return (self.met if self.disturbance is None else self.disturbance).coefficients

    def mean_power(self) -> Tensor:
        """What the APs expect those to bring, with the noise, ``[..., M]``."""
        power = self.met.mean_power().detach()
        if self.disturbance is None:
            return power
        return power / at_each(self.disturbance.scale.square(), self.channel.antennas_per_ap)

    def at_aps(self) -> Channel:
        """The most that each AP can know of its own channel, at full power."""
        return self.channel if self.pilots is None else self.pilots.estimate_at_aps

    def knowledge(self) -> Knowledge:
        """What the network has of all this before anything has crossed the wire."""
        estimate = None if self.pilots is None else self.at_aps
        known = Knowledge.of(self.channel, self.frame, self.scaling, estimate)
        return replace(known, arrived=self.arrived)

    def draw(self, num_symbols: int, generator: Generator | None) -> Tensor:
        """Symbols for every user, ``[..., K, T]``."""
        like = self.channel.coefficients
        shape = (*like.shape[:-2], like.shape[-1], num_symbols)
        return draw_symbols(self.frame.symbols, shape, like, generator)

    def data(self, symbols: Tensor, generator: Generator | None) -> Tensor:
        """What the antennas receive: x = G·s + n, the paper's equation (13)."""
        if self.disturbance is not None:
            return self.disturbance.receive(symbols, generator)
        signal = self.met.coefficients @ symbols.to(self.met.coefficients.dtype)
        noise = normal(signal.shape, signal, generator)
        return signal + noise if is_transformed() else signal.add_(noise)

    def in_alphabet(
        self, senders: Tensor, x: Tensor, generator: Generator | None
    ) -> tuple[Tensor, Tensor]:
        """From Gaussian senders and x = ``rows``·senders + noise to symbols and their ``data``."""
        users = slice(self.channel.gains.shape[-1])
        symbols = from_gaussian(self.frame.symbols, senders[..., users, :])
        if self.frame.symbols != "gaussian":
            x = x + self.rows[..., users] @ (symbols - senders[..., users, :])
        return symbols, x if self.disturbance is None else self.disturbance.at_aps(x, generator)
