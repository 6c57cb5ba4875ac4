"""What a link asks of whatever lies between the antennas and the detector."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import LinearModel
from fhtorch.wire.words import Fields


@dataclass(frozen=True, eq=False)
class Arrival:
    """What one round brings to the central unit.

    Attributes:
        samples: The streams, ``[..., S, T]``.
        count: Gives ``bits``, which most simulated rounds never ask for.
        words: What crossed the wire.
        failed: The symbols that the decoder gave up on, ``[..., T]``, if it can tell.
        packets: The bytes, if the round was really packed.
        notes: Gives what the decoder would keep for the next block, if it keeps anything.
    """

    samples: Tensor
    count: Callable[[], Tensor]
    words: Fields = field(default_factory=dict)
    failed: Tensor | None = None
    packets: list[bytes] | None = None
    notes: Callable[[], Mapping[str, Tensor]] | None = None

    @cached_property
    def bits(self) -> Tensor:
        """All that each AP sent, ``[..., APs]``."""
        return self.count()


class Fronthaul(ABC):
    """A codec at work on one round of a batch of blocks.

    Attributes:
        counted: ``wire`` if the testbed counts the bits, ``claimed`` if the codec does.
        needs, accuracy: As the codec states them.
        is_bounded: Whether its distortion is far above the rounding error of single precision.
        fixed_length: The only number of symbols that the round takes, if there is one.
    """

    counted: str
    needs: str
    accuracy: str
    is_bounded = False
    fixed_length: int | None = None

    @abstractmethod
    def send(self, x: Tensor, generator: Generator | None = None) -> Arrival:
        """Carry the antennas' samples, ``[..., M, T]``."""

    @abstractmethod
    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        """What the central unit takes the streams to be, if the codec says."""

    @abstractmethod
    def true_model(self, channel: Channel) -> LinearModel | None:
        """The same under the true channel. It scores a combiner, and never chooses one."""

    @abstractmethod
    def for_pilots(self) -> "Fronthaul | None":
        """The round of the pilots; ``None`` if they stay at the APs."""

    @abstractmethod
    def heard(self, pilots: Arrival) -> "Fronthaul":
        """This round of pilots, once they have arrived."""

    @abstractmethod
    def informed(self, pilots: "Fronthaul", arrival: Arrival, estimate: Channel) -> "Fronthaul":
        """The round of the data, once the central unit has an estimate from those pilots."""

    @abstractmethod
    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        """``Arrival.bits``, if they are known without sending anything."""

    @abstractmethod
    def feedback_bits(self) -> Tensor:
        """What the central unit has sent to each AP for one block, ``[..., APs]``."""

    @abstractmethod
    def figures(self) -> dict[str, Tensor]:
        """Further results for each block, by their column's name."""
