"""Entropy-coded streams that never cost more than was planned.

An AP sends each stream's RMS value, and rounds to a planned share of that, with a level at zero
and no clipping. Under a Gaussian model the code's length then hardly depends on the samples.
Where it would still pass the plan, as QPSK's does at coarse steps, the AP states a larger scale.
"""

import math

import torch
from torch import Tensor

from fhtorch.codecs.entropy.rate_distortion import RATE_BITS, RATES_PER_BIT, operating_point
from fhtorch.core.tensors import from_rails, has_values, rails, ratio, straight_through
from fhtorch.receiver.observation import Cells
from fhtorch.wire.known import Known
from fhtorch.wire.packets import PACKET_BITS, whole_bytes
from fhtorch.wire.words import Fields, Message, Words

SCALE_BITS = 12

SCALES_PER_OCTAVE, _LOWEST_OCTAVE = 64, -24
_LARGEST_CODE = 2**SCALE_BITS - 1
_SPARE_BITS = 0.25  # so that rounding error in a sum cannot add a byte
_MOST_TRIES, _IMPATIENCE = 24, 1.5  # each try coarsens this much more boldly than the last


def packet_bits(stream_bits: Tensor) -> Tensor:
    """An AP's packet, ``[...]``, for streams whose words take these bits, ``[..., R]``."""
    on = stream_bits > 0
    return (stream_bits + SCALE_BITS * on).sum(dim=-1) + PACKET_BITS * on.any(dim=-1)


def scale_code(values: Tensor) -> Tensor:
    """The word, not yet whole, for the RMS value along the last axis."""
    rms = torch.linalg.vector_norm(values, dim=-1, dtype=torch.float64) / math.sqrt(
        values.shape[-1]
    )
    return (rms.clamp(min=2.0**_LOWEST_OCTAVE).log2() - _LOWEST_OCTAVE) * SCALES_PER_OCTAVE


def scale_of(code: Tensor) -> Tensor:
    """The inverse of ``scale_code``."""
    return (code / SCALES_PER_OCTAVE + _LOWEST_OCTAVE).exp2()


def stream_layout(step: Tensor, num_symbols: int) -> dict[str, Words]:
    """For steps over the rails' RMS value, ``[..., R, 1]`` or ``[..., R, 2T]``; zero is off."""
    count, on = step.shape[-2], (step > 0).any(dim=-1)
    return {
        "scale": Words((count,), levels=1 + _LARGEST_CODE * on),
        "index": Words((count, 2 * num_symbols), scale=ratio(step.sign(), step)),
    }


def encode_streams(streams: Tensor, step: Tensor, spent: Tensor | float, planned: Tensor) -> Fields:
    """The words of complex streams ``[..., R, T]``.

    Args:
        streams, step: As for ``stream_layout``.
        spent: The bits of the packet's other fields, ``[...]``.
        planned: The whole packet's, before it is filled to whole bytes.
    """
    values, on = rails(streams), (step > 0).any(dim=-1)
    exact = scale_code(values)
    code, per_scale = exact.detach().ceil().clamp(max=_LARGEST_CODE), ratio(step.sign(), step)
    fits = torch.ones_like(exact[..., 0], dtype=torch.bool)
    if has_values(values):
        headers = PACKET_BITS + SCALE_BITS * on.sum(dim=-1) + spent + _SPARE_BITS
        room = (whole_bytes(planned) - headers).detach().expand_as(fits)
        code, fits = _within(room, values.detach(), code, per_scale.detach())
    code = straight_through(code, exact)
    return {"scale": code, "index": _cells(values, code, per_scale * fits[..., None, None])}


def decode_streams(words: Fields, step: Tensor) -> Tensor:
    """The streams of all APs, ``[..., APs, R, T]``."""
    index = words["index"]
    return from_rails(index * (scale_of(words["scale"].double())[..., None] * step).to(index))


def rates_message(rates: Tensor) -> Message:
    """Tells each AP the bits per rail of its streams, ``[..., APs, R]``."""
    return Message(rates * RATES_PER_BIT, 2**RATE_BITS)


def planned_rates(known: Known) -> Tensor:
    """Those of the message."""
    return known.message["rates"] / RATES_PER_BIT


def planned_layout(known: Known) -> dict[str, Words]:
    """``stream_layout`` at the rates of the message."""
    return stream_layout(known.once(_planned_step), known.num_symbols)


def encode_planned(streams: Tensor, known: Known) -> Fields:
    """``encode_streams`` at those rates."""
    planned = packet_bits(2 * known.num_symbols * planned_rates(known))
    return encode_streams(streams, known.once(_planned_step), 0, planned)


def decode_planned(words: Fields, known: Known) -> Tensor:
    """The streams ``[..., S, T]`` at those rates."""
    return decode_streams(words, known.once(_planned_step)).flatten(-3, -2)


def planned_cells(words: Fields, known: Known) -> Cells:
    """Half a step to either side of those streams; one that is off could be anywhere."""
    step, index = known.once(_planned_step), words["index"].detach().round()
    width = (scale_of(words["scale"].double())[..., None] * step).to(index)
    edges = (((index + side / 2) * width).where(step > 0, side * math.inf) for side in (-1, 1))
    lower, upper = (each.flatten(-3, -2).unflatten(-1, (-1, 2)) for each in edges)
    return Cells(lower, upper)


def _planned_step(known: Known) -> Tensor:
    return operating_point(planned_rates(known)).step[..., None]


def _within(room: Tensor, values: Tensor, code: Tensor, per_scale: Tensor) -> tuple[Tensor, Tensor]:
    """Scale codes at which each AP's indices fit its ``room``, and whether any does."""
    per_scale = per_scale.expand(*values.shape[:-1], -1)
    num_rails = (per_scale > 0).expand_as(values).sum(dim=(-2, -1))
    code, pending, is_on = code.clone(), num_rails > 0, (per_scale > 0).any(dim=-1)
    for attempt in range(_MOST_TRIES):
        own = (pending[..., None] & is_on).nonzero(as_tuple=True)  # the one wait for a device
        if not len(own[0]):
            break
        words = Words(values.shape[-1:], scale=per_scale[own])
        bits = torch.zeros_like(code)
        bits[own] = words.bits(words.round(_cells(values[own], code[own], per_scale[own])))
        excess = (bits.sum(dim=-1) - room) * pending
        pending = excess > 0
        # A step twice as coarse saves up to one bit on each rail.
        shift = (_IMPATIENCE**attempt * SCALES_PER_OCTAVE * ratio(excess, num_rails)).ceil()
        code = (code + (shift * pending)[..., None]).clamp(max=_LARGEST_CODE)
    return code, ~pending


def _cells(values: Tensor, code: Tensor, per_scale: Tensor) -> Tensor:
    return values * (per_scale / scale_of(code)[..., None]).to(values)
