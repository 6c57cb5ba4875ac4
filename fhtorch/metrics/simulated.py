"""``simulated``: the SINR of symbols that were really sent."""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel.alphabets import bit_error_rate, to_bits
from fhtorch.core.tensors import as_double, energy, squared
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


def score(
    chunks: Iterable[Exchange], alphabet: str, has_sinr: bool, unbias: Tensor | None = None
) -> Quality:
    """Each user's gain and residual by least squares, in memory that does not grow with the chunks.

    Args:
        chunks: Of the symbols.
        alphabet: Theirs.
        has_sinr: If not, that at which Shannon's rate is what the outputs carry stands in.
        unbias: One over each user's expected gain, ``[..., K]``, if bit errors are to be counted.
    """
    fit, errors, total = None, torch.zeros((), dtype=torch.float64), 0
    kept: list[tuple[Tensor, Tensor]] = []
    predicted_errors = []
    for sent, _, estimates, logits, predicted in chunks:
        if predicted is not None and predicted.requires_grad and not estimates.requires_grad:
            predicted_errors.append(sent.shape[-1] / (1 + predicted))
        part, count = Regression.fit(estimates, sent), sent.shape[-1]
        fit, total = part if fit is None else fit.merge(part), total + count
        if not has_sinr:
            kept.append((estimates, sent))
        if unbias is not None and logits is not None:
            errors = errors + count * ((logits > 0) != to_bits(alphabet, sent)).double().mean(
                (-2, -1)
            )
        elif unbias is not None:
            unbiased = estimates * unbias.to(sent.real)[..., None]
            errors = errors + count * bit_error_rate(alphabet, unbiased, sent)
    assert fit is not None
    dtype = sent.real.dtype
    result = quality(fit.gain, fit.residual_energy / (total - 1), dtype)
    if kept:
        outputs, inputs = (torch.cat(each, dim=-1) for each in zip(*kept, strict=True))
        result = result._replace(
            sinr=(carried_rate(alphabet, outputs, inputs).exp2() - 1).to(dtype)
        )
    if predicted_errors:
        result = _with_slope(result, torch.stack(predicted_errors).sum(dim=0) / total)
    return (
        result._replace(bit_error_rate=(errors / total).to(dtype)) if unbias is not None else result
    )


def _with_slope(measured: Quality, error: Tensor) -> Quality:
    """The same values, which change in proportion to a predicted mean square error."""
    factor = (error / error.detach()).to(measured.sinr)
    return Quality(measured.sinr + (1 + measured.sinr) * (1 / factor - 1), measured.mse * factor)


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
