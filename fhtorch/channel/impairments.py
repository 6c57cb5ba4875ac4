"""What goes wrong between the pilots and the detector."""

from dataclasses import dataclass

from torch import Generator, Tensor

from fhtorch.arguments import check_flag, check_number
from fhtorch.channel.block import Channel
from fhtorch.tensors import uniform


@dataclass(frozen=True)
class Impairments:
    """Faults of a link, which are drawn anew for each block.

    Attributes:
        packet_loss: The chance that an AP's packet of data does not arrive.
        told: Whether plans know that chance. They never know which packets will be lost.
    """

    packet_loss: float = 0.0
    told: bool = True

    def __post_init__(self) -> None:
        check_number("impairments.packet_loss", self.packet_loss, 0, 1)
        check_flag("impairments.told", self.told)

    def arrivals(self, channel: Channel, generator: Generator | None) -> Tensor | None:
        """Whose packets arrive, ``[..., APs]``, if any may not. One packet holds all carriers."""
        if not self.packet_loss:
            return None
        like = channel.common().gains[..., :: channel.antennas_per_ap, 0]
        return uniform(like.shape, like, generator) >= self.packet_loss
