"""Block floating point with a width, and a gain, for each stream."""

import functools
import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhtorch.codecs.bfp.codec import RAILS, WORD_BITS, from_blocks, to_blocks
from fhtorch.codecs.planned.problem import Problem
from fhtorch.core.recent import constant
from fhtorch.core.tensors import from_rails, rails, ratio
from fhtorch.wire.known import Known
from fhtorch.wire.words import Fields, Message, Words

WIDEST = 14  # wider words would meet the rounding to 16 bits

_EXPONENT_BITS = 8
_GAINS_PER_OCTAVE, _GAIN_LEVELS, _LOWEST_OCTAVE = 8, 512, -24
_RMS = 2**11  # of a rail, in units of the last of the 16 bits, up to an octave; 18 dB of headroom
_SAMPLED_BLOCKS = 4000


def rate(widths: Tensor) -> Tensor:
    """Bits per rail, with the exponents."""
    return (widths + _EXPONENT_BITS / RAILS) * (widths > 0)


def operating_point(widths: Tensor) -> tuple[Tensor, Tensor]:
    """The gain α and the distortion for a Gaussian of unit power."""
    alpha, distortion, _ = _at(widths)
    return alpha, distortion


def quality(rates: Tensor) -> Tensor:
    """Signal over distortion. Between whole widths it is what sharing the time would carry."""
    widths = torch.arange(WIDEST + 1, device=rates.device).to(rates)
    alpha, distortion = operating_point(widths)
    known, carried = rate(widths), ratio(alpha.square(), distortion).log1p()
    upper = torch.bucketize(rates.detach().contiguous(), known).clamp(1, WIDEST)
    share = (rates - known[upper - 1]) / (known[upper] - known[upper - 1])
    return carried[upper - 1].lerp(carried[upper], share.clamp(max=1)).expm1()


def rounded(rates: Tensor, problem: Problem, num_symbols: int) -> Tensor:
    """Widths near those rates. The largest remainders go up, for as long as the limit allows."""
    exponents = _EXPONENT_BITS * math.ceil(2 * num_symbols / RAILS) / (2 * num_symbols)
    widths = (rates - exponents).floor().clamp(0, WIDEST)
    spent, more = (widths + exponents) * (widths > 0), 1 + exponents * (widths == 0)
    remainder = ((rates - spent) / more).where(widths < WIDEST, -1)

    in_pools = problem.in_pools
    order = in_pools(remainder).argsort(descending=True, stable=True)
    room = in_pools(problem.bits - problem.total(spent))
    fits = in_pools(more).gather(-1, order).cumsum(dim=-1) <= room
    up = fits.gather(-1, order.argsort())
    up = up.unflatten(-1, (rates.shape[-3], -1)).movedim(-3, -2) if problem.is_per_link else up
    return (widths + up.reshape(rates.shape)).clamp(max=WIDEST)


def gain_message(power: Tensor, widths: Tensor) -> Message:
    """Scales each stream into 16 bits, to where the exponent's powers of two cost it least."""
    octaves = (power.double() / 2).log2() / 2 - math.log2(_RMS) - _at(widths)[2]
    return Message((octaves - _LOWEST_OCTAVE) * _GAINS_PER_OCTAVE, _GAIN_LEVELS)


def layout(known: Known) -> dict[str, Words]:
    """Each stream's blocks, of an exponent and 24 words; the last may be short."""
    widths, count = known.message["rates"][..., None], known.antennas_per_ap
    blocks = math.ceil(2 * known.num_symbols / RAILS)
    return {
        "exponent": Words((count, blocks), levels=2 ** (_EXPONENT_BITS * (widths > 0).long())),
        "word": Words((count, 2 * known.num_symbols), levels=widths.exp2()),
    }


def encode(streams: Tensor, known: Known) -> Fields:
    """At an AP."""
    scaled = rails(streams) / _unit(known).to(streams.real)
    blocks = to_blocks(_in_blocks(scaled), known.message["rates"][..., None, None].to(scaled))
    return {
        "exponent": blocks[..., 0],
        "word": blocks[..., 1:].flatten(-2)[..., : scaled.shape[-1]],
    }


def decode(words: Fields, known: Known) -> Tensor:
    """To the middle of each cell, ``[..., S, T]``."""
    widths = known.message["rates"][..., None, None].to(words["word"])
    blocks = torch.cat([words["exponent"][..., None], _in_blocks(words["word"])], dim=-1)
    values = (_centred(blocks, widths) * (widths > 0)).flatten(-2)[..., : 2 * known.num_symbols]
    return from_rails(values * _unit(known).to(values)).flatten(-3, -2)


def _unit(known: Known) -> Tensor:
    return (known.message["gain"] / _GAINS_PER_OCTAVE + _LOWEST_OCTAVE).exp2()[..., None]


def _in_blocks(values: Tensor) -> Tensor:
    return pad(values, (0, -values.shape[-1] % RAILS)).unflatten(-1, (-1, RAILS))


def _centred(blocks: Tensor, widths: Tensor | int) -> Tensor:
    codes, steps = from_blocks(blocks, widths)
    return codes * steps + (steps - 1) / 2


def _at(widths: Tensor) -> tuple[Tensor, ...]:
    table = constant(_table, widths.device)
    return table[widths.detach().round().long()].unbind(dim=-1)


@functools.cache
def _table() -> np.ndarray:
    """For each width, α and the distortion at the best of the gains, and that gain in octaves."""
    sampled = np.random.default_rng(0xBF9).standard_normal((_SAMPLED_BLOCKS, RAILS))
    octaves = np.arange(_GAINS_PER_OCTAVE) / _GAINS_PER_OCTAVE
    x = sampled / np.sqrt(np.mean(sampled**2)) * (_RMS * 2 ** octaves[:, None, None])
    rows = [(0.0, 0.0, 0.0)]
    for width in range(1, WIDEST + 1):
        y = _centred(to_blocks(torch.from_numpy(x), width, WORD_BITS), width).numpy()
        power, cross, output = (np.mean(each, axis=(1, 2)) for each in (x * x, x * y, y * y))
        alpha = cross / power
        distortion = output / power - alpha**2
        best = np.argmin(distortion / alpha**2)
        rows.append((alpha[best], distortion[best], octaves[best]))
    return np.array(rows)
