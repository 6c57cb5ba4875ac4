"""``simulated``: the SINR of symbols that were really sent."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch.channel.alphabets import bit_error_rate, to_bits
from fhtorch.core.arguments import check_count
from fhtorch.core.tensors import as_double, energy, ratio, squared
from fhtorch.link.connection import Connection
from fhtorch.metrics.information import carried_rate
from fhtorch.metrics.quality import Quality, quality
from fhtorch.wire.received import Received


class Exchange(NamedTuple):
    """One chunk of symbols, what arrived of them, and what the detector made of that."""

    sent: Tensor
    received: Received
    estimates: Tensor
    logits: Tensor | None
    predicted_sinr: Tensor | None


def simulated(
    link: Connection, num_symbols: int, generator: Generator | None, count_errors: bool = False
) -> Quality:
    """Send symbols and score them, in memory that does not grow with their number."""
    return score(link, exchanges(link, num_symbols, generator), count_errors)


def exchanges(
    link: Connection, num_symbols: int, generator: Generator | None
) -> Iterator[Exchange]:
    """From the users' symbols to their estimates, chunk by chunk."""
    for count in link.chunks(check_count("num_symbols", num_symbols, least=2)):
        sent = link.path.draw(count, generator)
        received = link.path.send(sent, generator)
        yield Exchange(sent, received, *link.receive(received)[:3])


def score(link: Connection, chunks: Iterable[Exchange], count_errors: bool) -> Quality:
    """Each user's gain and residual by least squares, and if asked its uncoded bit errors.

    Where the link has no SINR, that at which Shannon's rate is what the outputs carry stands in.
    """
    alphabet, dtype = link.path.frame.symbols, link.path.channel.coefficients.real.dtype
    unbias = _unbias(link).to(dtype)[..., None] if count_errors else None
    fit, errors, total = None, link.path.channel.gains.new_zeros((), dtype=torch.float64), 0
    kept: list[tuple[Tensor, Tensor]] = []
    predicted_errors = []
    for sent, _, estimates, logits, predicted in chunks:
        if predicted is not None and predicted.requires_grad and not estimates.requires_grad:
            predicted_errors.append(sent.shape[-1] / (1 + predicted))
        part, count = Regression.fit(estimates, sent), sent.shape[-1]
        fit, total = part if fit is None else fit.merge(part), total + count
        if not link.has_sinr:
            kept.append((estimates, sent))
        if unbias is not None and logits is not None:
            errors = errors + count * ((logits > 0) != to_bits(alphabet, sent)).double().mean(
                (-2, -1)
            )
        elif unbias is not None:
            errors = errors + count * bit_error_rate(alphabet, estimates * unbias, sent)
    assert fit is not None
    result = quality(fit.gain, fit.residual_energy / (total - 1), dtype)
    if kept:
        outputs, inputs = (torch.cat(each, dim=-1) for each in zip(*kept, strict=True))
        result = result._replace(
            sinr=(carried_rate(alphabet, outputs, inputs).exp2() - 1).to(dtype)
        )
    if predicted_errors:
        result = _with_slope(result, torch.stack(predicted_errors).sum(dim=0) / total)
    return result._replace(bit_error_rate=(errors / total).to(dtype)) if count_errors else result


def _with_slope(measured: Quality, error: Tensor) -> Quality:
    """The same values, which change in proportion to a predicted mean square error."""
    factor = (error / error.detach()).to(measured.sinr)
    return Quality(measured.sinr + (1 + measured.sinr) * (1 / factor - 1), measured.mse * factor)


def _unbias(link: Connection) -> Tensor:
    """One over the gain that the central unit expects. A called detector removes its own bias."""
    if link.combiner is None:
        return torch.ones_like(link.state.gains[..., 0, :])
    expected_gain = (link.combiner.conj() * link.state.coefficients).real.sum(dim=-2)
    return ratio(torch.ones_like(expected_gain), expected_gain)


class Regression(NamedTuple):
    """A least-squares fit of estimates to the symbols sent, which grows chunk by chunk."""

    gain: Tensor
    sent_energy: Tensor
    residual_energy: Tensor

    @classmethod
    def fit(cls, estimates: Tensor, sent: Tensor) -> "Regression":
        """Fit along the last axis."""
        sent_energy = energy(sent)
        gain = torch.linalg.vecdot(sent, estimates) / sent_energy
        # At high SINR a difference of energies would cancel, so form the residual itself.
        residual = estimates.addcmul(gain[..., None], sent, value=-1)
        return cls(as_double(gain), sent_energy.double(), energy(residual).double())

    def merge(self, other: "Regression") -> "Regression":
        """The fit over the symbols of both."""
        total = self.sent_energy + other.sent_energy
        share, shift = other.sent_energy / total, other.gain - self.gain
        between = squared(shift) * self.sent_energy * share
        residual = self.residual_energy + other.residual_energy + between
        return Regression(self.gain + share * shift, total, residual)
