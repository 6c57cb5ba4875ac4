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
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.simulated import Regression
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.downlink import POWER_COMMAND_BITS, DownWire
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire

_BACK_OFF_STEP_DB = 0.1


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
        """What leaves the antennas for ``[F, ..., K, T]`` under limits of one; and its back-off.

        The central unit knows what its words decode to. If that would take any AP past its limit,
        it backs all of them off together, which keeps the beams as they are.
        """
        x = symbols if self.weights is None else self.weights @ symbols
        received = self.wire.carry(x, generator)
        if not isinstance(self.wire, DownWire):
            return received, torch.ones_like(x[0, ..., :1, 0].real)
        power = ap_sum(energy(received.samples).mean(dim=0), self.wire.statistics.antennas_per_ap)
        excess = 10 * (power.amax(dim=-1, keepdim=True) / x.shape[-1]).clamp(min=1).log10()
        steps = straight_through((excess / _BACK_OFF_STEP_DB).ceil(), excess / _BACK_OFF_STEP_DB)
        is_on = steps < 2**POWER_COMMAND_BITS - 1  # the last word is silence
        back_off = is_on * 10 ** (-steps * _BACK_OFF_STEP_DB / 20)
        return replace(received, samples=scale_rows(received.samples, back_off)), back_off

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None) -> Received:
        """The back-off is part of the gain that users know, so it only raises their noise."""
        fadings, symbols = len(self.to_users), symbols.to(self.to_users.dtype)
        if self.is_pooled:
            symbols = symbols.unflatten(-1, (fadings, -1)).movedim(-2, 0)
        received, back_off = self.radiate(
            symbols.expand(fadings, *symbols.shape[self.is_pooled :]), generator
        )
        x = received.samples
        if self.phase_std is not None:
            x = with_phase_noise(x, self.phase_std, self.wire.statistics.num_aps, generator)
        if self.is_pooled:
            y = (self.to_users @ x).movedim(0, -2).flatten(-2)
        else:
            y = self.to_users[0] @ x[0]
        y = scale_rows(y + normal(y.shape, y, generator), ratio(back_off.sign(), back_off))
        return Received(y, lambda: received.bits[0])

    def unquantized_state(self) -> ChannelState:
        """What the users know if there is no codec, in closed form."""
        assert self.weights is not None
        return users_state(self.to_users @ self.weights, self.is_pooled)

    def measured_state(self, air: Air, generator: Generator | None) -> ChannelState:
        """Each user's gain and noise, as it measures them on a block of known symbols."""
        sent = air.draw(self.block_symbols, generator)
        fit = Regression.fit(self.send(sent, generator).samples.detach(), sent)
        gain = torch.diag_embed(fit.gain)
        return ChannelState(gain, fit.residual_energy / max(1, sent.shape[-1] - 1), gain.abs())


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

    def _closed_form(self, method: str) -> Quality:
        assert self.combiner is not None
        return predicted(self.combiner, self.state, self.channel.gains.dtype)


def users_state(response: Tensor, is_pooled: bool) -> ChannelState:
    """From gₖᵢ = hₖᴴ·wᵢ, ``[F, ..., K, K]``.

    A user who knows only its mean gain has SINR = |E gₖₖ|² / (Σᵢ E|gₖᵢ|² − |E gₖₖ|² + 1).
    """
    response = (response if is_pooled else response[:1]).to(torch.complex128)
    mean = response.mean(dim=0)
    return ChannelState(mean, 1 + energy(response - mean).mean(dim=0), mean.abs())
