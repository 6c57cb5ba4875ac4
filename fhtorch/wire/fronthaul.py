"""What lies between the antennas and the detector."""

import copy
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import draw_symbols
from fhtorch.channel.time_domain import to_carriers, to_time
from fhtorch.core.precision import full_precision
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.blocks import PILOTS_ROUND, Blocks
from fhtorch.wire.model import LinearModel
from fhtorch.wire.planned import Planned
from fhtorch.wire.received import Received
from fhtorch.wire.self_counting import Codec

_CHUNK_SAMPLES = 2**19  # received samples that are simulated at a time
_MIN_CHUNK_SYMBOLS = 128


class Fronthaul:
    """One round of a batch of blocks on its way to the central unit; here, through no codec.

    Attributes:
        blocks, coded: The round, and the same as the codec meets it.
        channel, frame, arrived: Those of the round.
        counted: ``wire`` if the testbed counts the bits, ``claimed`` if the codec does.
        needs, accuracy: As the codec states them.
        model_fault: Why the codec's model is not to be used, if so.
    """

    counted, needs, accuracy, model_fault = "", "gains", "derived", ""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.coded = blocks, blocks.in_time() if blocks.is_in_time else blocks
        self.channel, self.frame, self.arrived = blocks.met, blocks.frame, blocks.arrived
        at_aps = self.channel.gains[..., :: self.channel.antennas_per_ap, 0]
        self._no_bits = torch.zeros_like(at_aps, dtype=torch.float64)

    @property
    def is_derived(self) -> bool:
        """Whether each sample is treated alone, under a model that follows from the code."""
        return self.accuracy == "derived" and not self.blocks.is_in_time

    @property
    def block_symbols(self) -> int:
        """How many symbols one packet to each AP, or from it, takes."""
        return self.frame.num_symbols

    def draw(self, num_symbols: int, generator: Generator | None) -> Tensor:
        """Symbols for every user, ``[..., K, T]``."""
        like = self.channel.coefficients
        shape = (*like.shape[:-2], like.shape[-1], num_symbols)
        return draw_symbols(self.frame.symbols, shape, like, generator)

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time: a block, unless each sample is treated alone."""
        if self.blocks.by_blocks or not self.is_derived:
            return cut(num_symbols, self.frame.num_symbols)
        rows = max(1, self.channel.gains[..., 0].numel())
        return cut(num_symbols, max(_MIN_CHUNK_SYMBOLS, _CHUNK_SAMPLES // rows))

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None) -> Received:
        """The users' symbols through the channel, noise and the codec, in one piece."""
        return self.carry(self.blocks.receive(symbols, generator), generator)

    def carry(self, x: Tensor, generator: Generator | None = None) -> Received:
        """The antennas' samples, ``[..., M, T]``, to the central unit."""
        if not self.blocks.is_in_time:
            return self._carry(x, generator)
        # A time sample is spread over all carriers, which have neither its failure nor its cell.
        received = self._carry(to_time(x), generator)
        return replace(received, samples=to_carriers(received.samples), failed=None, cells=None)

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        """What the central unit takes the streams to be, if the codec has a model to use."""
        model = None if self.model_fault else self._model(receiver)
        if model is None or self.arrived is None:
            return model
        if isinstance(model, LinearModel):
            return model.only(self.arrived)
        coefficients, gains = map(self.blocks.arriving, (model.coefficients, model.gains))
        return replace(model, coefficients=coefficients, gains=gains)

    def true_model(self, channel: Channel) -> LinearModel | None:
        """The same under the true channel. It scores a combiner, and never chooses one."""
        ones = torch.ones_like(channel.gains[..., 0], dtype=torch.float64)
        return LinearModel(ones, torch.zeros_like(ones))

    def varied(self, **changes: Any) -> Self:
        """The same codec under the same plan, with those changes to the blocks."""
        other = copy.copy(self)
        Fronthaul.__init__(other, replace(self.blocks, **changes))
        return other

    def for_pilots(self) -> "Fronthaul | None":
        """The round of the pilots; ``None`` if they stay at the APs."""
        return self.varied(**PILOTS_ROUND)

    def informed(self, pilots: "Fronthaul", received: Received, **learned: Any) -> Self:
        """The round of the data, with what the central unit has learned from those pilots."""
        return self.varied(**learned)

    def following(self, other: Self) -> Self:
        """This round under the plan that was made for another."""
        return self

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        """``Received.bits``, if they are known without sending anything."""
        return self._no_bits + torch.inf

    def feedback_bits(self) -> Tensor:
        """What the central unit has sent to each AP for one block, ``[..., APs]``."""
        return self._no_bits

    def figures(self) -> dict[str, Tensor]:
        """Further results for each block, by their column's name."""
        return {}

    @property
    def fronthaul(self) -> Self:
        """Itself, as ``Connection.path.fronthaul``."""
        return self

    @property
    def codec(self) -> Codec:
        """As a planned ``Codec``, whose methods take ``shown``."""
        return Planned(self)

    @property
    def shown(self) -> Channel:
        """The channel that such a codec is handed."""
        return self.channel

    def _carry(self, x: Tensor, generator: Generator | None) -> Received:
        return Received(self.blocks.arriving(x), lambda: self._no_bits + torch.inf)

    def _model(self, receiver: str) -> LinearModel | ChannelState | None:
        return self.true_model(self.channel)


def cut(total: int, size: int) -> list[int]:
    """Pieces of that size, and a last one with the rest."""
    return [min(size, total - start) for start in range(0, total, size)]
