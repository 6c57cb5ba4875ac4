"""The way of the data over blocks whose channel stands still."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_count
from fhtorch.core.parts import seeded
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import is_transformed, ratio
from fhtorch.link.air import Air
from fhtorch.link.connection import Connection
from fhtorch.link.streams import Sounded, observe
from fhtorch.link.tails import Tails, count_tails
from fhtorch.metrics.closed_form import exact, predicted
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.score import Response, with_expected_gain, with_true_gain
from fhtorch.metrics.simulated import Exchange, Tally
from fhtorch.receiver.detector import Detected, MMSEDetector, detect, is_linear, reads_observation
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.received import Received
from fhtorch.wire.wire import cut

_SYMBOLS_FOR_A_SERIES = 4000  # that has not converged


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
        believed: Gives the channel from which it expects its gains, ``[rules, ..., S, K]``.
        knows_gain: Whether it could work out each block's true gain.
        max_order: Of the exact method's Hermite series.
    """

    air: Air
    pilots: Sounded | None = None
    state: ChannelState
    is_fitted: bool = False
    detector: nn.Module
    combiner: Tensor | None
    believed: Callable[[], Tensor]
    knows_gain: bool = True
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

    def exchanges(
        self, num_symbols: int, generator: Generator | None, all_ordinary: bool = False
    ) -> Iterator[Exchange]:
        """From new symbols to their estimates, chunk by chunk.

        Where clipping is rare, some are tail samples. With ``all_ordinary``, those come on top.
        """
        check_count("num_symbols", num_symbols, least=2)
        if tails := self._count_tails(num_symbols):
            ordinary = num_symbols if all_ordinary else num_symbols - num_symbols // 2
            yield from self._with_tails(ordinary, tails, generator)
            return
        for count in self.chunks(num_symbols):
            sent = self.air.draw(count, generator)
            yield self._exchange(sent, self.send(sent, generator))

    def tally(self, exchanges: Iterable[Exchange], count_errors: bool = False) -> Tally:
        """Of those, with their uncoded bit errors if asked."""
        alphabet = self.air.frame.symbols
        if count_errors and alphabet == "gaussian":
            raise ValueError("bit errors need QAM symbols and method simulated, got gaussian")
        return Tally(exchanges, alphabet, self.has_sinr, self._unbias() if count_errors else None)

    def score(
        self, exchanges: Iterable[Exchange], count_errors: bool, generator: Generator | None
    ) -> Quality:
        """The same as SINRs."""
        tally = self.tally(exchanges, count_errors)
        return tally.completed(self._score(tally.fit.response(), tally))

    def exact_response(self) -> Response:
        """By the series, and by simulation in any block where that has not converged."""
        if torch.compiler.is_compiling():  # which cannot look at whether it has
            return torch.compiler.disable(self.exact_response)()
        model = self.wire.true_model(self.channel)
        assert model is not None
        response, unconverged = exact(self._scored_combiner, self.channel, model, self.max_order)
        if unconverged is None:
            return response
        with torch.no_grad():
            fit = self.tally(self.exchanges(_SYMBOLS_FOR_A_SERIES, seeded())).fit
            factor = ratio(fit.response().residual, response.residual)
        return response._replace(
            residual=response.residual * factor.where(unconverged[..., None], 1)
        )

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
        return self.score(self.exchanges(num_symbols, generator), count_errors, generator)

    def _closed_form(self, method: str) -> Quality:
        if method == "model":
            response = predicted(self._scored_combiner, self.state)
            return with_true_gain(response, None, self.channel.gains.dtype)
        if self.knows_gain:
            return with_true_gain(self.exact_response(), None, self.channel.gains.dtype)
        return self._score(self.exact_response())

    def _score(self, response: Response, tally: Tally | None = None) -> Quality:
        def expected() -> Tensor:
            gains = self._expected_gains()
            if tally is None or tally.overlap is None:
                return gains
            return tally.overlap.expected_gains(gains, tally.fit.sent_energy)

        if self.knows_gain:
            return with_true_gain(response, expected, self.channel.gains.dtype)
        return with_expected_gain(response, expected(), self.channel.gains.dtype)

    def _expected_gains(self) -> Tensor:
        return (self._linear_combiner.conj() * self.believed()).sum(dim=-2)

    def _exchange(self, sent: Tensor, received: Received) -> Exchange:
        found, linear = self.detect(received), None
        if self.combiner is None and self.has_sinr:
            linear = self._linear_combiner.mH.to(received.samples.dtype) @ received.samples
        return Exchange(sent, received, found.symbols, found.logits, found.sinr, linear)

    def _count_tails(self, num_symbols: int) -> int:
        """QAM is bounded, unless it is quantized in time. A nonlinear ``detect`` may adapt."""
        options = self.wire.options
        is_bounded = self.air.frame.symbols != "gaussian" and not options.is_in_time
        adapts = reads_observation(self.detector) and not is_linear(self.detector)
        if is_bounded or adapts or not self.has_sinr:
            return 0
        return count_tails(options.findings.clipping_bits, num_symbols)

    def _with_tails(
        self, num_ordinary: int, num_tails: int, generator: Generator | None
    ) -> Iterator[Exchange]:
        air, share = self.air, num_tails / (num_ordinary + num_tails)
        tails = Tails(air.rows.detach(), air.mean_power(), self.wire.options.is_in_time)
        chunks = self.chunks(num_ordinary), self.chunks(num_tails)
        for senders, noise, is_tail in tails.draws(*chunks, generator):
            signal = air.rows @ senders
            gaussian = signal + noise if is_transformed() else signal.add_(noise)
            sent, x = air.in_alphabet(senders, gaussian, generator)
            exchange = self._exchange(sent, self.wire.carry(x, generator))
            weights = tails.weights(gaussian.detach(), share)
            yield exchange._replace(weights=weights, is_tail=is_tail)

    @cached_property
    def _linear_combiner(self) -> Tensor:
        """The detector's own, or else MMSE's."""
        return MMSEDetector().combiner(self.state) if self.combiner is None else self.combiner

    @cached_property
    def _scored_combiner(self) -> Tensor:
        """In the precision that a closed form needs.

        Behind a quantizer of at most 16 bits, distortion is a million times the rounding error of
        single precision, so the channel's own will do. Otherwise nothing bounds the SINR.
        """
        assert self.combiner is not None
        if self.wire.counted == "wire" and self.wire.is_derived:
            return self.combiner.to(self.channel.coefficients.dtype)
        return self.combiner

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
