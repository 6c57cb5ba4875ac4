"""What a coherence block carries."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fhtorch.channel.delays import Comb
from fhtorch.channel.slot import Slot


@dataclass(frozen=True, eq=False)
class Frame:
    """What a codec may know of a block, beside the channel.

    Attributes:
        num_symbols: Data symbols in the block.
        symbols: Their alphabet.
        pilot_of_user: Each user's pilot, ``[..., K]``, where users share pilots.
        pilots: The τ orthogonal sequences that come before the data, ``[τ, τ]``, if any are sent.
        pilot_gains: The large-scale gains that they meet, which are at full power.
        packet_loss: The chance that a packet of data is lost, as far as plans are told.
        noise_rms: Of noise and the impairments that plans are told of, ``[..., APs]``. An AP
            divides its data by that, and not its pilots, so that every codec works in unit noise.
        is_tracked: Whether that is only the channel's variation within the block, which the final
            receiver follows. Pilots must then be as fine as if it were absent.
        comb: If pilots lie on one, pilot p is sequence p mod τ on the comb from carrier ⌊p/τ⌋.
        fadings: If more than one, the first axis of the batch counts blocks of the same drops.
        slot: On a 5G link, the slot whose resource blocks the carriers are.
    """

    num_symbols: int
    symbols: str = "gaussian"
    pilot_of_user: Tensor | None = None
    pilots: Tensor | None = None
    pilot_gains: Tensor | None = None
    packet_loss: float = 0.0
    noise_rms: Tensor | None = None
    is_tracked: bool = False
    comb: Comb | None = None
    slot: Slot | None = None
    fadings: int = 1

    @property
    def length(self) -> int:
        """Symbols in the block, pilots included."""
        return self.num_symbols + (0 if self.pilots is None else len(self.pilots))

    @property
    def has_modes(self) -> bool:
        """Whether it is a 5G slot whose receiver knows how the channel is correlated across it."""
        return self.slot is not None and self.slot.coherence is not None

    def untracked(self, floor: Tensor) -> Tensor:
        """What the receiver still meets of noise and error in the data's unit, ``[..., N]``."""
        if not self.is_tracked or self.noise_rms is None:
            return floor
        return floor - 1 + self.noise_rms[..., None].double().square().reciprocal()

    def own_pilots(self) -> Tensor:
        """Each user's pilot, ``[..., K]``, whether or not any is shared."""
        if self.pilot_gains is None:
            raise ValueError("this frame has no pilots")
        if self.pilot_of_user is not None:
            return self.pilot_of_user
        return torch.arange(self.pilot_gains.shape[-1], device=self.pilot_gains.device)

    def sequences(self) -> Tensor:
        """What each user sends as its pilot, ``[..., K, τ]``."""
        assert self.pilots is not None
        return self.pilots[self.own_pilots() % len(self.pilots)]

    def pilot_power(self) -> Tensor:
        """Each despread pilot's mean power at each antenna, ``[..., M, τ]``; on a comb, less."""
        gains, own, length = self._usage()
        return 1 + length * gains @ _one_hot(own % length, length)

    def error_share(self, distortion: Tensor | float = 0.0) -> Tensor:
        """The share of each gain that an estimate misses, with pilots this distorted: (18)."""
        gains, own, length = self._usage()
        noise = 1 + (distortion[..., None] if isinstance(distortion, Tensor) else distortion)
        uses = _one_hot(own, length * (self.comb.spacing if self.comb else 1))
        on_the_pilot = length * gains @ uses @ uses.mT
        if self.comb is None:
            return (1 - length * gains / (noise + on_the_pilot)).clamp(min=0)
        found = torch.zeros_like(on_the_pilot)
        for offset in range(self.comb.spacing):
            powers, _, to_carriers = self.comb.modes(offset)
            weights = powers**2 * (abs(to_carriers) ** 2).mean(axis=0)
            is_its = (own // length == offset)[..., None, :]
            for power, weight in zip(powers.tolist(), weights.tolist(), strict=True):
                found = found + is_its * weight / (noise + power * on_the_pilot)
        return (1 - length * gains * found).clamp(min=0)

    def _usage(self) -> tuple[Tensor, Tensor, int]:
        """The gains, each user's pilot, and τ."""
        own = self.own_pilots()
        assert self.pilot_gains is not None
        assert self.pilots is not None
        return self.pilot_gains.double(), own, len(self.pilots)


def _one_hot(pilot_of_user: Tensor, count: int) -> Tensor:
    return (pilot_of_user[..., None] == torch.arange(count, device=pilot_of_user.device)).double()
