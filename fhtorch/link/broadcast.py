"""The way from the central unit's symbols to the users, and what they know of it."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Generator, Tensor

from fhtorch.channel.impairments import with_phase_noise
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import ap_sum, energy, normal, ratio, scale_rows, straight_through
from fhtorch.link.air import Air
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.metrics.closed_form import predicted
from fhtorch.metrics.score import Response
from fhtorch.metrics.simulated import Regression
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.downlink import POWER_COMMAND_BITS, DownWire
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire

_GAIN_STEP_DB = 0.025
_MOST_STEPS = 2 ** (POWER_COMMAND_BITS - 1) - 1  # up or down; one more word means silence


@dataclass(frozen=True, eq=False)
class Broadcast:
    """Precoder, wire and air, on a batch with one more axis in front, of F fadings of each drop.

    Attributes:
        wire: From the central unit to the APs.
        weights: The precoder, ``[F, ..., M, K]``; ``None`` if the APs precode.
        to_users: Gᴴ as the data meet it, times the root of an AP's power, ``[F, ..., K, M]``.
        phase_std: Of each AP's phase in each sample, in radians, ``[F, ..., 1]``.
        is_pooled: Whether users cannot tell the fadings apart. Their blocks then follow each other
            along the symbols; otherwise only the first fading is heard.
    """

    wire: Wire
    weights: Tensor | None
    to_users: Tensor
    phase_std: Tensor | None
    is_pooled: bool

    @property
    def block_symbols(self) -> int:
        """How many symbols the users hear of one packet to each AP in each fading."""
        return self.wire.frame.num_symbols * (len(self.to_users) if self.is_pooled else 1)

    def radiate(self, symbols: Tensor, generator: Generator | None) -> tuple[Received, Tensor]:
        """What leaves the antennas for ``[F, ..., K, T]`` under limits of one; and their gain.

        The central unit knows what its words decode to. It sets one gain for all APs, which keeps
        the beams as they are, so that the busiest radiates what the precoder meant it to.
        """
        x = symbols if self.weights is None else self.weights @ symbols
        received = self.wire.carry(x, generator)
        if not isinstance(self.wire, DownWire):
            return received, torch.ones_like(x[0, ..., :1, 0].real)
        power = self._busiest(energy(received.samples) / x.shape[-1])
        meant = 1 if self.weights is None else self._busiest(energy(self.weights))
        excess = 10 * ratio(power, meant + 0 * power).clamp(min=1e-30).log10() / _GAIN_STEP_DB
        steps = straight_through(excess.ceil(), excess).clamp(min=-_MOST_STEPS)
        gain = (steps <= _MOST_STEPS) * 10 ** (-steps * _GAIN_STEP_DB / 20)
        return replace(received, samples=scale_rows(received.samples, gain)), gain

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None) -> Received:
        """What the users hear."""
        clean, noise_rms = self._without_noise(symbols, generator)
        noise = scale_rows(normal(clean.samples.shape, clean.samples, generator), noise_rms)
        return replace(clean, samples=clean.samples + noise)

    def unquantized_state(self) -> ChannelState:
        """What the users know if there is no codec, in closed form."""
        assert self.weights is not None
        return users_state(self.to_users @ self.weights, self.is_pooled)

    def measured_state(self, air: Air, generator: Generator | None) -> ChannelState:
        """Each user's gain and noise, from a block of known symbols that meet no noise."""
        sent = air.draw(self.block_symbols, generator)
        clean, noise_rms = self._without_noise(sent, generator)
        gain, residual, _ = Regression.fit(clean.samples.detach(), sent).response()
        noise = residual.nan_to_num() + noise_rms.detach().square()
        return ChannelState(torch.diag_embed(gain), noise, torch.diag_embed(gain.abs()))

    def _without_noise(
        self, symbols: Tensor, generator: Generator | None
    ) -> tuple[Received, Tensor]:
        """The APs' gain is part of the one that users know, so it only scales their noise."""
        fadings, symbols = len(self.to_users), symbols.to(self.to_users.dtype)
        if self.is_pooled:
            symbols = symbols.unflatten(-1, (fadings, -1)).movedim(-2, 0)
        every = symbols.expand(fadings, *symbols.shape[self.is_pooled :])
        received, gain = self.radiate(every, generator)
        x, undone = received.samples, ratio(gain.sign(), gain)
        if self.phase_std is not None:
            x = with_phase_noise(x, self.phase_std, self.wire.statistics.num_aps, generator)
        if self.is_pooled:
            y = (self.to_users @ x).movedim(0, -2).flatten(-2)
        else:
            y = self.to_users[0] @ x[0]
        return Received(scale_rows(y, undone), lambda: received.bits[0]), undone

    def _busiest(self, power: Tensor) -> Tensor:
        """From each antenna's, ``[F, ..., M]``, to the most that an AP has over the fadings."""
        at_aps = ap_sum(power.mean(dim=0), self.wire.statistics.antennas_per_ap)
        return at_aps.amax(dim=-1, keepdim=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class DownlinkConnection(FlatConnection):
    """One whose streams are what the K users hear, and whose combiner only scales them."""

    broadcast: Broadcast

    @property
    def block_symbols(self) -> int:
        return self.broadcast.block_symbols

    def send(self, symbols: Tensor, generator: Generator | None = None) -> Received:
        return self.broadcast.send(symbols, generator)

    def chunks(self, num_symbols: int) -> list[int]:
        """Whole blocks."""
        return [self.block_symbols] * math.ceil(num_symbols / self.block_symbols)

    def figures(self) -> dict[str, Tensor]:
        return self.wire.figures(self.wire.knowledge.central)

    def _fixed_bits(self) -> Tensor | None:
        bits = super()._fixed_bits()
        return None if bits is None else bits[0]

    def exact_response(self) -> Response:
        assert self.combiner is not None
        return predicted(self.combiner, self.state)


def users_state(response: Tensor, is_pooled: bool) -> ChannelState:
    """From gₖᵢ = hₖᴴ·wᵢ, ``[F, ..., K, K]``.

    A user who knows only its mean gain has SINR = |E gₖₖ|² / (Σᵢ E|gₖᵢ|² − |E gₖₖ|² + 1).
    """
    response = (response if is_pooled else response[:1]).to(torch.complex128)
    mean = response.mean(dim=0)
    return ChannelState(mean, 1 + energy(response - mean).mean(dim=0), mean.abs())
