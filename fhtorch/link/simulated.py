"""``simulated``: the SINR of symbols that were really sent."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch.arguments import check_count
from fhtorch.link.connection import Connection
from fhtorch.link.information import carried_rate
from fhtorch.quality import Quality, quality
from fhtorch.tensors import as_double, energy, ratio, squared
from fhtorch.transmitter.symbols import bit_error_rate


def simulated(
    link: Connection, num_symbols: int, generator: Generator | None, count_errors: bool = False
) -> Quality:
    """Each user's gain and residual by least squares, and if asked its uncoded bit errors.

    Where the link has no SINR, that at which Shannon's rate is what the outputs carry stands in.
    """
    path, dtype = link.path, link.path.channel.coefficients.real.dtype
    unbias = _unbias(link).to(dtype)[..., None] if count_errors else None
    fit, errors = None, path.channel.gains.new_zeros((), dtype=torch.float64)
    kept: list[tuple[Tensor, Tensor]] = []
    for count in path.chunks(check_count("num_symbols", num_symbols, least=2)):
        sent = path.draw(count, generator)
        estimates = link.detect(path.send(sent, generator).samples)
        part = Regression.fit(estimates, sent)
        fit = part if fit is None else fit.merge(part)
        if not link.has_sinr:
            kept.append((estimates, sent))
        if unbias is not None:
            wrong = bit_error_rate(path.frame.symbols, estimates * unbias, sent)
            errors = errors + wrong * (count / num_symbols)
    assert fit is not None
    result = quality(fit.gain, fit.residual_energy / (num_symbols - 1), dtype)
    if kept:
        outputs, inputs = (torch.cat(each, dim=-1) for each in zip(*kept, strict=True))
        rate = carried_rate(path.frame.symbols, outputs, inputs)
        result = result._replace(sinr=(rate.exp2() - 1).to(dtype))
    return result._replace(bit_error_rate=errors.to(dtype)) if count_errors else result


def _unbias(link: Connection) -> Tensor:
    """One over the gain that the central unit expects. A called detector makes its own amends."""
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
