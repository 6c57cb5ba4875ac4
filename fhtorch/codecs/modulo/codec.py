"""The modulo codec's two ends."""

import functools
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.block import Channel, error_variance
from fhtorch.codecs import coded_pilots
from fhtorch.codecs.budgeted import BudgetedCodec
from fhtorch.codecs.forecast import Mixer
from fhtorch.codecs.mixing import eigenvectors
from fhtorch.codecs.modulo.list_decoder import unwrap
from fhtorch.codecs.modulo.moduli import MODULUS_BITS, Modulus
from fhtorch.codecs.modulo.planning import Margins, Planner, Steps
from fhtorch.codecs.modulo.schedule import Schedule, widest_margin_first
from fhtorch.tensors import as_double, at_each, straight_through
from fhtorch.wire.frame import Frame
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import whole_bytes
from fhtorch.wire.wire import Decoded
from fhtorch.wire.words import Fields, Layout, Message, Words

_STEP_BITS, _STEPS_PER_OCTAVE, _LOWEST_OCTAVE = 16, 1024, -24
_PILOT_SHARE, _FINEST_PILOT_STEP = 0.35, 1.2
_HEAD_START = 1.3  # how much further a budget goes than with entropy coding alone
_STALLED_SHARE = 0.1  # of the streams that arrived; a block that leaves more undecoded has stalled
# Tuned on the paper's network, on drops that no study is scored on.
_ON_EVERY_LINK = Margins(body=(2.6, 2.7, 2.85, 3.15, 3.5), last=(2.7, 3.8, 4.5, 5.0, 5.3))
_IN_TOTAL = Margins(body=(3.3,), last=(5.2,))


class ModuloCodec(BudgetedCodec):
    """Each AP rounds to a step Δ and sends only the index modulo m: simple Wyner–Ziv coding.

    The central unit predicts each stream from those that it has decoded, and keeps a list of the
    likeliest candidates until later streams tell them apart. An AP with several antennas turns
    them onto its eigenvectors first.

    Under a total budget there is one Δ, which is searched. Under ``per_link`` there is one m, and
    the streams that matter least get coarse steps and are decoded first, so that the others can
    have fine ones. With estimated channels the pilots are entropy-coded, and the APs hold their
    data until the plan from those estimates arrives.
    """

    needs = "all channels"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        return functools.partial(eigenvectors, antennas_per_ap=channel.antennas_per_ap)

    def make_plan(self, known: Known) -> dict[str, Message]:
        budget = self._budget(known)
        if known.is_pilots:
            return coded_pilots.message(budget.by_ap(self._pilot_step(known)))
        step, modulus = self._steps(known)
        code = (step.log2() - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE
        return {
            "step": Message(budget.by_ap(straight_through(code.ceil(), code)), 2**_STEP_BITS),
            "modulus": Message(budget.by_ap(modulus), 2**MODULUS_BITS),
        }

    def layout(self, known: Known) -> Layout:
        if known.is_pilots:
            return coded_pilots.layout(known, self._has_directions(known))
        modulus = known.once(_modulus)
        levels = torch.stack([modulus.width, modulus.height], dim=-1)[..., None, :]
        return Words((known.antennas_per_ap, known.num_symbols, 2), levels=levels)

    def encode(self, x: Tensor, known: Known) -> Tensor | Fields:
        if known.is_pilots:
            return coded_pilots.encode(
                x, known, self._own_mixing(known), self._has_directions(known)
            )
        rails = torch.view_as_real(self._streams(x, known))
        cells = _dither(known, rails).addcdiv(rails, _step(known)[..., None, None].to(rails))
        residue = known.once(_modulus).residue(cells.detach().round())
        return straight_through(residue, cells) if cells.requires_grad else residue

    def decode(self, words: Tensor | Fields, known: Known) -> Tensor | Decoded:
        if isinstance(words, dict):
            return coded_pilots.decode(words, known)
        schedule, modulus = known.once(self._schedule), known.once(_modulus)
        residues = torch.view_as_complex(words - _dither(known, words)).flatten(-3, -2)
        batch, order = residues.shape[:-2], schedule.order[..., None]
        period = torch.complex(modulus.real, modulus.imag).flatten(-2)[..., None].to(residues)

        in_order = _flat(residues.detach() * (1 / period), 2).take_along_dim(order, dim=-2)
        periods, failed = unwrap(schedule, in_order.mT.contiguous())
        periods = periods.mT.take_along_dim(order.argsort(dim=-2), dim=-2).view_as(residues)

        decoded = schedule.decoded().view(*batch, -1)
        step = (_step(known).flatten(-2) * decoded)[..., None].to(words)
        out_of_reach = (_usable(known) & ~decoded).sum(dim=-1)
        stalled = out_of_reach > _STALLED_SHARE * _usable(known).sum(dim=-1)
        samples = residues.addcmul(periods, period) * step
        return Decoded(samples, failed.view(*batch, -1), {"stall_rate": stalled.double()})

    def model(self, known: Known) -> LinearModel:
        """Uniform rounding error in the streams that are decoded; it leaves out wrong unwraps."""
        if known.is_pilots:
            return coded_pilots.model(known)
        decoded = known.once(self._schedule).decoded().view(known.gains.shape[:-1])
        distortion = decoded * _step(known).flatten(-2).square() / 6
        return LinearModel(decoded.double(), distortion, self._central_view(known)[1])

    def _pilot_step(self, known: Known) -> Tensor:
        """Pilots go at about the noise level, unless that takes too much of the budget."""
        budget = self._budget(known)
        further = replace(budget, bits=_HEAD_START * budget.bits)
        forecast = self._forecast(known)
        on = forecast.best_streams(further, self.objective)
        step = budget.finest_step(lambda step: [budget.pilot_cost(on * step)], on, _PILOT_SHARE)
        return on * step.clamp(min=_FINEST_PILOT_STEP) * (step < 2.0**39)

    def _steps(self, known: Known) -> Steps:
        budget, rows = self._budget(known), as_double(self._central_view(known)[0])
        spent = torch.zeros_like(budget.by_ap(rows[..., 0].real)[..., 0])
        if coded_pilots.were_sent(known):
            pilot_step = coded_pilots.planned_step(known).flatten(-2).detach()
            spent = spent + whole_bytes(budget.pilot_cost(pilot_step))
            rows = rows * (pilot_step > 0)[..., None]
        elif known.frame.pilots is not None:  # another codec has them, and their share of the block
            spent = spent + 2 * self.bits * known.antennas_per_ap * len(known.frame.pilots)
        left = (budget.limit - budget.pool(spent)).clamp(min=0)
        margins = _ON_EVERY_LINK if self.per_link else _IN_TOTAL
        return Planner(rows[None], _noise(known), left, budget, self.objective, margins).plan()

    def _schedule(self, known: Known) -> Schedule:
        modulus, step = known.once(_modulus), _step(known).flatten(-2).detach()
        period = torch.complex(modulus.real, modulus.imag).flatten(-2) * step
        rows = as_double(self._central_view(known)[0].detach()) / period[..., None]
        noise = (_noise(known).detach() + step.square() / 6) / period.abs().square()
        return widest_margin_first(_flat(rows, 2), _flat(noise, 1), _flat(_usable(known), 1))


def _step(known: Known) -> Tensor:
    return (known.message["step"] / _STEPS_PER_OCTAVE + _LOWEST_OCTAVE).exp2()


def _modulus(known: Known) -> Modulus:
    return Modulus.named(known.message["modulus"])


def _usable(known: Known) -> Tensor:
    """The streams that are on and arrived, ``[..., S]``."""
    return (known.message["modulus"] > 0).flatten(-2) & at_each(
        known.arrived, known.antennas_per_ap
    )


def _noise(known: Known) -> Tensor:
    """Noise and estimation error in each stream, ``[..., S]``."""
    if known.channel.error is None:
        return torch.ones_like(known.gains[..., 0], dtype=torch.float64)
    error = error_variance(known.channel.error).double()
    # The error's power in this block is a sum of exponentials, so allow for its upper tail.
    return 1 + error.sum(dim=-1) + (error.square().sum(dim=-1) + 1e-30).sqrt()


def _flat(values: Tensor, kept: int) -> Tensor:
    """With one axis for the whole batch."""
    return values.reshape(-1, *values.shape[-kept:])


def _dither(known: Known, like: Tensor) -> Tensor:
    """Offsets within a cell that both ends know, which make the errors independent and uniform."""
    table = _uniform(known.num_aps, known.antennas_per_ap, known.num_symbols, 2)
    return torch.from_numpy(table).to(like)[known.ap]


@functools.lru_cache(maxsize=4)
def _uniform(*shape: int) -> np.ndarray:
    # NumPy keeps this generator's stream the same in every version, which packets rely on.
    return np.random.RandomState(0).random_sample(shape).astype(np.float32) - 0.5
