"""What a coherence block carries."""

from dataclasses import dataclass

import torch
from torch import Tensor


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
    """

    num_symbols: int
    symbols: str = "gaussian"
    pilot_of_user: Tensor | None = None
    pilots: Tensor | None = None
    pilot_gains: Tensor | None = None
    packet_loss: float = 0.0
    noise_rms: Tensor | None = None

    @property
    def length(self) -> int:
        """Symbols in the block, pilots included."""
        return self.num_symbols + (0 if self.pilots is None else len(self.pilots))

    def pilot_power(self) -> Tensor:
        """Mean power of each despread pilot at each antenna, ``[..., M, τ]``."""
        gains, uses = self._usage()
        return 1 + uses.shape[-1] * gains @ uses

    def error_share(self, distortion: Tensor | float = 0.0) -> Tensor:
        """The share of each gain that an estimate misses, with pilots this distorted: (18)."""
        gains, uses = self._usage()
        added = distortion[..., None] if isinstance(distortion, Tensor) else distortion
        return (1 - uses.shape[-1] * gains / (self.pilot_power() @ uses.mT + added)).clamp(min=0)

    def _usage(self) -> tuple[Tensor, Tensor]:
        """The gains, and which user sends which pilot, ``[..., K, τ]``."""
        gains, own = self.pilot_gains, self.pilot_of_user
        if gains is None or self.pilots is None:
            raise ValueError("this frame has no pilots")
        if own is None:
            own = torch.arange(gains.shape[-1], device=gains.device)
        uses = own[..., None] == torch.arange(len(self.pilots), device=gains.device)
        return gains.double(), uses.double()
