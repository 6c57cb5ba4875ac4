"""The way of the data over blocks whose channel stands still."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_count
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import ratio
from fhtorch.link.air import Air
from fhtorch.link.connection import Connection
from fhtorch.link.streams import Sounded, observe
from fhtorch.metrics.closed_form import exact, predicted
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.simulated import Exchange, score
from fhtorch.receiver.detector import Detected, detect, reads_observation
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.received import Received
from fhtorch.wire.wire import cut


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatConnection(Connection):
    """Symbols are sent, carried and detected.

    Attributes:
        air: The truth.
        pilots: What they brought, if any crossed the wire.
        state: What the receiver knows of its streams.
        is_fitted: Whether that was measured on known symbols, for want of a model.
        detector: The module that detects.
        combiner: Its weights, ``[..., S, K]``, unless it must be called.
        max_order: Of the exact method's Hermite series.
    """

    air: Air
    pilots: Sounded | None = None
    state: ChannelState
    is_fitted: bool = False
    detector: nn.Module
    combiner: Tensor | None
    max_order: int = 15
    _detectors_figures: list[dict[str, Tensor]] = field(default_factory=list)

    @property
    def channel(self) -> Channel:
        return self.air.met

    @property
    def block_symbols(self) -> int:
        """How many symbols one packet to each AP, or from it, takes."""
        return self.air.frame.num_symbols

    @full_precision
    def send(self, symbols: Tensor, generator: Generator | None = None) -> Received:
        """The users' symbols through the channel, noise and the codec, in one piece."""
        return self.wire.carry(self.air.data(symbols, generator), generator)

    @full_precision
    def detect(self, received: Received) -> Detected:
        """From what has arrived to the users' symbols."""
        if self._weights is not None:
            return Detected(self._weights.to(received.samples.dtype) @ received.samples)
        found = detect(self.detector, observe(self.wire, self.pilots, self.state, received))
        self._detectors_figures.extend(found.figures)
        return found

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time. A detector's ``detect`` gets one block at most."""
        if reads_observation(self.detector):
            return cut(num_symbols, self.block_symbols)
        return self.wire.chunks(num_symbols)

    def exchanges(self, num_symbols: int, generator: Generator | None) -> Iterator[Exchange]:
        """From new symbols to their estimates, chunk by chunk."""
        for count in self.chunks(check_count("num_symbols", num_symbols, least=2)):
            sent = self.air.draw(count, generator)
            received = self.send(sent, generator)
            yield Exchange(sent, received, *self.detect(received)[:3])

    def score(self, exchanges: Iterable[Exchange], count_errors: bool) -> Quality:
        """Of those, with their uncoded bit errors if asked."""
        alphabet = self.air.frame.symbols
        if count_errors and alphabet == "gaussian":
            raise ValueError("bit errors need QAM symbols and method simulated, got gaussian")
        return score(exchanges, alphabet, self.has_sinr, self._unbias() if count_errors else None)

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        if (bits := self._fixed_bits()) is None:
            bits = self.send(self.air.draw(self.block_symbols, generator), generator).bits
        return bits.expand(*self.channel.gains.shape[:-2], -1)

    def figures(self) -> dict[str, Tensor]:
        figures, calls = super().figures(), self._detectors_figures
        for name in calls[0] if calls else ():
            figures = figures | {name: torch.stack([each[name] for each in calls]).mean(dim=0)}
        return figures

    def _fixed_bits(self) -> Tensor | None:
        return self.wire.fixed_bits(self.air.frame.num_symbols)

    def _simulated(
        self, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        return self.score(self.exchanges(num_symbols, generator), count_errors)

    def _closed_form(self, method: str) -> Quality:
        combiner, like = self.combiner, self.channel.coefficients
        assert combiner is not None
        if self.wire.counted == "wire" and self.wire.is_derived:
            # Behind at most 16 bits, distortion is a million times the rounding error of single
            # precision, so the channel's own will do. Otherwise nothing bounds the SINR.
            combiner = combiner.to(like.dtype)
        if method == "model":
            return predicted(combiner, self.state, like.real.dtype)
        model = self.wire.true_model(self.channel)
        assert model is not None
        return exact(combiner, self.channel, model, self.max_order)

    def _unbias(self) -> Tensor:
        """One over the gain that the receiver expects. A called detector removes its own bias."""
        if self.combiner is None:
            return torch.ones_like(self.state.gains[..., 0, :])
        expected_gain = (self.combiner.conj() * self.state.coefficients).real.sum(dim=-2)
        return ratio(torch.ones_like(expected_gain), expected_gain)

    @cached_property
    def _weights(self) -> Tensor | None:
        """Wᴴ in the channel's precision, converted once for all the chunks of a simulation."""
        dtype = self.channel.coefficients.dtype
        return None if self.combiner is None else self.combiner.mH.to(dtype).resolve_conj()
