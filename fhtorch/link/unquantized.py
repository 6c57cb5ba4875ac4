"""A fronthaul without limit."""

from typing import Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import LinearModel


class Unquantized(Fronthaul):
    """Every sample arrives as it is."""

    counted, needs, accuracy = "", "gains", "derived"

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks

    def send(self, x: Tensor, generator: Generator | None = None) -> Arrival:
        return Arrival(x, lambda: self.fixed_bits(x.shape[-1]))

    def model(self, receiver: str) -> LinearModel:
        return self.true_model(self.blocks.channel)

    def true_model(self, channel: Channel) -> LinearModel:
        ones = torch.ones_like(channel.gains[..., 0], dtype=torch.float64)
        return LinearModel(ones, torch.zeros_like(ones))

    def for_pilots(self) -> Self:
        return self

    def heard(self, pilots: Arrival) -> Self:
        return self

    def informed(self, pilots: Fronthaul, arrival: Arrival, estimate: Channel) -> Self:
        return self

    def fixed_bits(self, num_symbols: int) -> Tensor:
        return self.feedback_bits() + torch.inf

    def feedback_bits(self) -> Tensor:
        channel = self.blocks.channel
        return torch.zeros_like(channel.gains[..., :: channel.antennas_per_ap, 0])

    def figures(self) -> dict[str, Tensor]:
        return {}
