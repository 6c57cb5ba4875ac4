"""What a coherence block carries."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class Frame:
    """What a codec may know of a block, beside the channel.

    Attributes:
        num_symbols: Data symbols in the block.
        symbols: Their alphabet.
        pilots: The τ orthogonal sequences that come before them, ``[τ, τ]``, if any are sent.
        pilot_of_user: Each user's pilot, ``[..., K]``, where users share pilots.
    """

    num_symbols: int
    symbols: str = "gaussian"
    pilots: Tensor | None = None
    pilot_of_user: Tensor | None = None

    @property
    def num_pilots(self) -> int:
        """τ, or zero."""
        return 0 if self.pilots is None else self.pilots.shape[-1]
