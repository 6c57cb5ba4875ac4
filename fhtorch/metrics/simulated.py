"""``simulated``: the response to symbols that were really sent."""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel.alphabets import bit_errors, to_bits
from fhtorch.core.tensors import as_double, energy, squared
from fhtorch.metrics.information import carried_rate
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.score import Overlap, Response
from fhtorch.wire.received import Received


class Exchange(NamedTuple):
    """One chunk of symbols, what arrived of them, and what the detector made of that.

    Attributes:
        linear: Beside a detector that is called, the linear MMSE detector's estimates.
        weights: Of each symbol, ``[..., 1, T]``, if rare ones are drawn more often than they occur.
        is_tail: Whether these are such symbols, and no ordinary ones.
    """

    sent: Tensor
    received: Received
    estimates: Tensor
    logits: Tensor | None
    predicted_sinr: Tensor | None
    linear: Tensor | None = None
    weights: Tensor | None = None
    is_tail: bool = False


class Regression(NamedTuple):
    """A least-squares fit of estimates to the symbols sent, which grows chunk by chunk.

    Attributes:
        weight, weight_energy: The sum of the symbols' weights, and of their squares.
    """

    gain: Tensor
    sent_energy: Tensor
    residual_energy: Tensor
    weight: Tensor | float
    weight_energy: Tensor | float

    @classmethod
    def fit(cls, estimates: Tensor, sent: Tensor, weights: Tensor | None = None) -> "Regression":
        """Fit along the last axis."""
        sums: tuple[Tensor | float, Tensor | float] = sent.shape[-1], sent.shape[-1]
        if weights is not None:
            estimates, sent = estimates * weights.sqrt(), sent * weights.sqrt()
            sums = weights.double().sum(dim=-1), weights.double().square().sum(dim=-1)
        sent_energy = energy(sent)
        gain = torch.linalg.vecdot(sent, estimates) / sent_energy
        # At high SINR a difference of energies would cancel, so form the residual itself.
        residual = estimates.addcmul(gain[..., None], sent, value=-1)
        return cls(as_double(gain), sent_energy.double(), energy(residual).double(), *sums)

    def merge(self, other: "Regression") -> "Regression":
        """The fit over the symbols of both."""
        total = self.sent_energy + other.sent_energy
        share, shift = other.sent_energy / total, other.gain - self.gain
        between = squared(shift) * self.sent_energy * share
        residual = self.residual_energy + other.residual_energy + between
        sums = self.weight + other.weight, self.weight_energy + other.weight_energy
        return Regression(self.gain + share * shift, total, residual, *sums)

    def response(self) -> Response:
        """The fit has used up one symbol's worth of the residual."""
        one_symbol = self.weight_energy / self.weight
        residual = self.residual_energy / (self.weight - one_symbol)
        return Response(self.gain, residual, residual * one_symbol / self.weight)


class Tally:
    """All that is scored of a run of exchanges. With a SINR, its memory does not grow with them.

    Args:
        exchanges: Of the symbols.
        alphabet: Theirs.
        has_sinr: If not, that at which Shannon's rate is what the outputs carry stands in.
        unbias: One over each user's expected gain, ``[..., K]``, if bit errors are to be counted.
    """

    def __init__(
        self, exchanges: Iterable[Exchange], alphabet: str, has_sinr: bool, unbias: Tensor | None
    ) -> None:
        self._alphabet, self._has_sinr, self._unbias = alphabet, has_sinr, unbias
        self._outputs: list[tuple[Tensor, Tensor]] = []
        self._predicted_errors: list[Tensor] = []
        self._wrong_bits: list[Tensor] = []
        self.overlap: Overlap | None = None
        fit = None
        for each in exchanges:
            part = Regression.fit(each.estimates, each.sent, each.weights)
            fit = part if fit is None else fit.merge(part)
            self._add(each)
        assert fit is not None
        self.fit = fit

    def completed(self, result: Quality) -> Quality:
        """The score of ``fit``, with the rate that outputs carry, gradients and bit errors."""
        dtype = result.sinr.dtype
        if self._outputs:
            outputs, inputs = (torch.cat(x, dim=-1) for x in zip(*self._outputs, strict=True))
            rate = carried_rate(self._alphabet, outputs, inputs)
            result = result._replace(sinr=(rate.exp2() - 1).to(dtype))
        if self._predicted_errors:
            result = _with_slope(result, torch.stack(self._predicted_errors).sum(dim=0))
        if self._wrong_bits:
            errors = torch.stack(self._wrong_bits).sum(dim=0) / self.fit.weight
            result = result._replace(bit_error_rate=errors.to(dtype))
        return result

    def _add(self, each: Exchange) -> None:
        sent, estimates, predicted = each.sent, each.estimates, each.predicted_sinr
        weights = 1 if each.weights is None else each.weights
        if predicted is not None and predicted.requires_grad and not estimates.requires_grad:
            self._predicted_errors += [] if each.is_tail else [sent.shape[-1] / (1 + predicted)]
        if each.linear is not None:
            part = Overlap.of(estimates * weights**0.5, each.linear * weights**0.5)
            self.overlap = part if self.overlap is None else self.overlap.merge(part)
        if not self._has_sinr:
            self._outputs.append((estimates, sent))
        if self._unbias is None:
            return
        if each.logits is not None:
            wrong = ((each.logits > 0) != to_bits(self._alphabet, sent)).double().mean(dim=-1)
        else:
            unbiased = estimates * self._unbias.to(sent.real)[..., None]
            wrong = bit_errors(self._alphabet, unbiased, sent)
        self._wrong_bits.append((wrong * weights).sum(dim=-1, dtype=torch.float64))


def _with_slope(measured: Quality, error: Tensor) -> Quality:
    """The same values, which change in proportion to a predicted mean square error."""
    factor = (error / error.detach()).to(measured.sinr)
    return Quality(measured.sinr + (1 + measured.sinr) * (1 / factor - 1), measured.mse * factor)
