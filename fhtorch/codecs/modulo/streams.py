"""Modulo words of the data, under the steps and moduli of a plan's message."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fhtorch.codecs.modulo.list_decoder import unwrap
from fhtorch.codecs.modulo.moduli import MODULUS_BITS, SIGN, Modulus
from fhtorch.codecs.modulo.planning import SIGN_DISTORTION, Steps
from fhtorch.codecs.modulo.schedule import LEAST_MARGIN, Schedule, widest_margin_first
from fhtorch.core.tensors import at_each, diagonal, straight_through
from fhtorch.receiver.solve import cholesky
from fhtorch.wire.known import Known
from fhtorch.wire.received import Decoded
from fhtorch.wire.words import Message, Words

_STEP_BITS, _STEPS_PER_OCTAVE, _LOWEST_OCTAVE = 16, 1024, -24
_STALLED_SHARE = 0.1  # of the streams that arrived; a block that leaves more undecoded has stalled
_SIGN_PERIOD = 64  # in its own RMS values: so long that a sign is never taken to have wrapped


def message(steps: Steps, num_aps: int) -> dict[str, Message]:
    """Tells each AP its streams' steps, rounded up, and their moduli."""
    step, modulus = (each.unflatten(-1, (num_aps, -1)) for each in steps)
    code = (step.log2() - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE
    return {
        "step": Message(straight_through(code.ceil(), code), 2**_STEP_BITS),
        "modulus": Message(modulus, 2**MODULUS_BITS),
    }


def layout(known: Known) -> Words:
    """A residue for each sample."""
    modulus = known.once(_modulus)
    levels = torch.stack([modulus.width, modulus.height], dim=-1)[..., None, :]
    return Words((known.antennas_per_ap, known.num_symbols, 2), levels=levels)


def encode(streams: Tensor, known: Known) -> Tensor:
    """From an AP's complex ``[..., N, T]``."""
    rails = torch.view_as_real(streams)
    cells = _dither(known, rails).addcdiv(rails, _step(known)[..., None, None].to(rails))
    residue = known.once(_modulus).residue(cells.detach().round())
    residue = residue.where(known.message["modulus"][..., None, None] != SIGN, rails.detach() > 0)
    return straight_through(residue, cells) if cells.requires_grad else residue


@dataclass(frozen=True, eq=False)
class Decoder:
    """The central unit's side, for a batch of blocks.

    Attributes:
        rows: The streams' coefficients as it knows them, in double precision, ``[..., S, K]``.
        power: Theirs in this block, ``[..., S]``.
        noise: What it must allow for in each, beside the symbols and the rounding.
    """

    known: Known
    rows: Tensor
    power: Tensor
    noise: Tensor

    @cached_property
    def distortion(self) -> Tensor:
        """Of each stream that is decoded, at unit gain."""
        return (SIGN_DISTORTION * self.power).where(self._is_sign, self._step.square() / 6)

    @cached_property
    def usable(self) -> Tensor:
        """The streams that are on and arrived."""
        arrived = at_each(self.known.arrived, self.known.antennas_per_ap)
        return (self.known.message["modulus"] > 0).flatten(-2) & arrived

    @cached_property
    def decoded(self) -> Tensor:
        """Those that are within reach too."""
        return self._schedule.decoded().view_as(self.usable)

    def decode(self, words: Tensor, known: Known, compiled: bool) -> Decoded:
        """The streams, from words ``[..., APs, N, T, 2]``."""
        is_sign = self._is_sign.unflatten(-1, (known.num_aps, -1))[..., None, None]
        residues = torch.view_as_complex(words - _dither(known, words).where(~is_sign, 0.5))
        residues, order = residues.flatten(-3, -2), self._schedule.order[..., None]
        period = self._period[..., None].to(residues)

        in_order = _flat(residues.detach() * (1 / period), 2).take_along_dim(order, dim=-2)
        periods, failed = unwrap(self._schedule, in_order.mT.contiguous(), compiled)
        periods = periods.mT.take_along_dim(order.argsort(dim=-2), dim=-2).view_as(residues)

        samples = residues.addcmul(periods, period) * (self._unit * self.decoded)[..., None].to(
            words
        )
        out_of_reach = (self.usable & ~self.decoded).sum(dim=-1)
        stalled = out_of_reach > _STALLED_SHARE * self.usable.sum(dim=-1)
        return Decoded(samples, failed.view(*stalled.shape, -1), {"stall_rate": stalled.double()})

    def margins(self) -> tuple[Tensor, Tensor]:
        """In the order of a decoder that never stops, with gradients; and which are usable."""
        rows, noise = self._in_periods()
        order = self._scheduled(rows, noise, least_margin=1e-3).order.view_as(noise)
        usable = self.usable.gather(-1, order)
        rows = rows.take_along_dim(order[..., None], dim=-2) * usable[..., None]
        factor = cholesky(rows @ rows.mH + torch.diag_embed(noise.gather(-1, order)))
        return 1 / (math.sqrt(2) * diagonal(factor).real), usable

    @cached_property
    def _schedule(self) -> Schedule:
        return self._scheduled(*self._in_periods(), LEAST_MARGIN)

    def _scheduled(self, rows: Tensor, noise: Tensor, least_margin: float) -> Schedule:
        given = _flat(rows.detach(), 2), _flat(noise.detach(), 1), _flat(self.usable, 1)
        return widest_margin_first(*given, least_margin)

    def _in_periods(self) -> tuple[Tensor, Tensor]:
        period = self._period * self._unit
        noise = self.noise + self.distortion
        return self.rows / period[..., None], noise / period.abs().square()

    @cached_property
    def _is_sign(self) -> Tensor:
        return (self.known.message["modulus"] == SIGN).flatten(-2)

    @cached_property
    def _step(self) -> Tensor:
        return _step(self.known).flatten(-2)

    @cached_property
    def _unit(self) -> Tensor:
        """What one word stands for. A sign's two levels lie where they give unit gain."""
        return (math.pi * self.power).sqrt().where(self._is_sign, self._step)

    @cached_property
    def _period(self) -> Tensor:
        """In that unit."""
        modulus = self.known.once(_modulus)
        period = torch.complex(modulus.real, modulus.imag).flatten(-2)
        return period.where(~self._is_sign, _SIGN_PERIOD)


def _step(known: Known) -> Tensor:
    return (known.message["step"] / _STEPS_PER_OCTAVE + _LOWEST_OCTAVE).exp2()


def _modulus(known: Known) -> Modulus:
    return Modulus.named(known.message["modulus"])


def _flat(values: Tensor, kept: int) -> Tensor:
    """With one axis for the whole batch."""
    return values.reshape(-1, *values.shape[-kept:])


def _dither(known: Known, like: Tensor) -> Tensor:
    """Offsets within a cell that both ends know, which make the errors independent and uniform."""
    table = _uniform(known.num_aps, known.antennas_per_ap, known.num_symbols, 2)
    return torch.from_numpy(table).to(like)


@functools.lru_cache(maxsize=4)
def _uniform(*shape: int) -> np.ndarray:
    # NumPy keeps this generator's stream the same in every version, which packets rely on.
    return np.random.RandomState(0).random_sample(shape).astype(np.float32) - 0.5
