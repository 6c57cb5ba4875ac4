"""What lies between the antennas and the detector."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.time_domain import in_time, to_carriers, to_time
from fhtorch.core.tensors import at_each, scale_rows
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received

_CHUNK_SAMPLES = 2**19  # received samples that are simulated at a time
_MIN_CHUNK_SYMBOLS = 128


class Findings(NamedTuple):
    """What a link has found out about a codec.

    Attributes:
        model_gap_db: How far its model lay from a simulation, if it was withdrawn for that.
        clipping_bits: Per rail at the busiest AP, if it may clip and treats each sample alone.
    """

    model_gap_db: float | None = None
    clipping_bits: float = 0.0


@dataclass(frozen=True)
class Options:
    """How a wire is run.

    Attributes:
        is_in_time: Whether the codec works before OFDM's FFT.
        real_bytes: Whether all words are really packed and unpacked, which takes one block.
        uses_model: False leaves the codec's model unused, so that the receiver fits one.
        findings: Of its audit.
    """

    is_in_time: bool = False
    real_bytes: bool = False
    uses_model: bool = True
    findings: Findings = field(default_factory=Findings)


PLAIN = Options()


class Wire:
    """One round of a batch of blocks on its way to the central unit; here, through no codec.

    Attributes:
        counted: ``wire`` if the testbed counts the bits, ``claimed`` if the codec does.
        needs, accuracy: As the codec states them.
    """

    counted, needs, accuracy = "", "gains", "derived"

    def __init__(self, knowledge: Knowledge, options: Options = PLAIN) -> None:
        self.knowledge, self.options = knowledge, options
        self.coded = knowledge.in_time() if options.is_in_time else knowledge  # for the codec

    @property
    def frame(self) -> Frame:
        """What each block carries."""
        return self.knowledge.frame

    @property
    def statistics(self) -> Channel:
        """Of the channel that this round meets."""
        return self.knowledge.statistics

    @property
    def is_derived(self) -> bool:
        """Whether each sample is treated alone, under a model that follows from the code."""
        return self.accuracy == "derived" and not self.options.is_in_time

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time: a block, unless each sample is treated alone."""
        if not self.is_derived:
            return cut(num_symbols, self.frame.num_symbols)
        rows = max(1, self.statistics.gains[..., 0].numel())
        return cut(num_symbols, max(_MIN_CHUNK_SYMBOLS, _CHUNK_SAMPLES // rows))

    def carry(self, x: Tensor, generator: Generator | None = None) -> Received:
        """The antennas' samples, ``[..., M, T]``, to the central unit."""
        if not self.options.is_in_time:
            return self._carry(x, generator)
        # A time sample is spread over all carriers, which have neither its failure nor its cell.
        received = self._carry(to_time(x), generator)
        return replace(received, samples=to_carriers(received.samples), failed=None, cells=None)

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        """What the central unit takes the streams to be, if the codec has a model to use."""
        model = self._model(receiver) if self.options.uses_model else None
        if model is None or self.knowledge.arrived is None:
            return model
        if isinstance(model, LinearModel):
            return model.only(self.knowledge.arrived)
        coefficients, gains = map(self._arriving, (model.coefficients, model.gains))
        return replace(model, coefficients=coefficients, gains=gains)

    def true_model(self, channel: Channel) -> LinearModel | None:
        """The same under the true channel. It scores a combiner, and never chooses one."""
        ones = torch.ones_like(channel.gains[..., 0], dtype=torch.float64)
        return LinearModel(ones, torch.zeros_like(ones))

    def varied(self, **changes: Any) -> Self:
        """The same codec under the same plan, with those changes to what is known."""
        other = copy.copy(self)
        Wire.__init__(other, replace(self.knowledge, **changes), self.options)
        return other

    def with_options(self, **changes: Any) -> Self:
        """The same round, run in another way."""
        other = copy.copy(self)
        other.options = replace(self.options, **changes)
        return other

    def for_pilots(self) -> Self | None:
        """The round of the pilots, none of which is lost; ``None`` if they stay at the APs."""
        return self.varied(is_pilots=True, arrived=None)

    def informed(self, pilots: "Wire", estimate: Channel) -> Self:
        """The round of the data, once that of the pilots has given an estimate."""
        return self.varied(estimate=estimate)

    def following(self, other: Self) -> Self:
        """This round under the plan that was made for another."""
        return self

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        """``Received.bits``, if they are known without sending anything."""
        return self._no_bits + torch.inf

    def feedback_bits(self) -> Tensor:
        """What the central unit has sent to each AP for one block, ``[..., APs]``."""
        return self._no_bits

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        """Further results for each block of the true channel, by their column's name."""
        return self._figures(in_time(channel) if self.options.is_in_time else channel)

    def _carry(self, x: Tensor, generator: Generator | None) -> Received:
        return Received(self._arriving(x), lambda: self._no_bits + torch.inf)

    def _model(self, receiver: str) -> LinearModel | ChannelState | None:
        return self.true_model(self.statistics)

    def _figures(self, channel: Channel) -> dict[str, Tensor]:
        return {}

    @cached_property
    def _no_bits(self) -> Tensor:
        prior = self.knowledge.prior
        return torch.zeros_like(prior.gains[..., :: prior.antennas_per_ap, 0], dtype=torch.float64)

    def _arriving(self, streams: Tensor) -> Tensor:
        """With zeros in the lost APs' rows. A decoder with streams of its own sees to that."""
        arrived = self.knowledge.arrived
        if arrived is None or streams.shape[-2] % arrived.shape[-1]:
            return streams
        has_arrived = at_each(arrived, streams.shape[-2] // arrived.shape[-1])
        if streams.is_complex():
            return scale_rows(streams, has_arrived)
        return streams * has_arrived[..., None]


def cut(total: int, size: int) -> list[int]:
    """Pieces of that size, and a last one with the rest."""
    return [min(size, total - start) for start in range(0, total, size)]
