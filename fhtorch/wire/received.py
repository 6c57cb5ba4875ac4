"""What one round brings to the central unit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from fhtorch.receiver.observation import Cells
from fhtorch.wire.words import Fields


class Decoded(NamedTuple):
    """What a decoder returns if it has more to say than its streams.

    Attributes:
        samples: The streams, ``[..., S, T]``.
        failed: The symbols that are only guesses, ``[..., T]``. The demapper erases them, and
            their share is reported.
        figures: Further results for each block, by their column's name.
        notes: Gives the decoder's state, which the next block finds in ``known.notes``.
    """

    samples: Tensor
    failed: Tensor | None = None
    figures: Mapping[str, Tensor] | None = None
    notes: Callable[[], Mapping[str, Tensor]] | None = None


@dataclass(frozen=True, eq=False)
class Received:
    """One round at the central unit. What most rounds never ask for is worked out on demand.

    Attributes:
        samples, failed: As in ``Decoded``.
        count: Gives ``bits``.
        words: What crossed the wire.
        packets: The bytes, if the round was really packed.
        notes: Gives what the decoder keeps for the next block, if it keeps anything.
        cells: Gives the interval that each rail lay in, if the codec can tell.
    """

    samples: Tensor
    count: Callable[[], Tensor]
    words: Fields = field(default_factory=dict)
    failed: Tensor | None = None
    packets: list[bytes] | None = None
    notes: Callable[[], Mapping[str, Tensor]] | None = None
    cells: Callable[[], Cells | None] | None = None

    @cached_property
    def bits(self) -> Tensor:
        """All that each AP sent, ``[..., APs]``."""
        return self.count()
