"""Pilots that an AP despreads, so that each component can be entropy-coded for its own power.

In a 5G slot whose modes are known, the components are those modes, and are sent once for all
resource blocks. Most hold little but noise, which an estimator will shrink, so they get coarser
steps or none: reverse water-filling on the estimate.
"""

import math
from dataclasses import replace

from torch import Tensor

from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy import mixing as directions
from fhtorch.codecs.entropy.coded_streams import (
    decode_streams,
    encode_streams,
    packet_bits,
    stream_layout,
)
from fhtorch.codecs.entropy.rate_distortion import rate_at
from fhtorch.core.tensors import apply_blocks, straight_through
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.words import Fields, Message, Words

_STEP_BITS, _STEPS_PER_OCTAVE, _LOWEST_OCTAVE = 12, 64, -24
_COARSEST_MODE = 4.0  # a step over a mode's RMS value, beyond which it is nearly always zero


def spread(frame: Frame) -> Tensor:
    """The RMS value of the rails of each component, ``[..., antennas, C]``."""
    if not frame.has_modes:
        return (frame.pilot_power() / 2).sqrt()
    assert frame.slot is not None
    assert frame.pilot_gains is not None
    gains = frame.pilot_gains.double()
    return ((1 + gains[..., None] * frame.slot.mode_powers(gains).flatten()) / 2).sqrt().flatten(-2)


def cost(step: Tensor, rms: Tensor, frame: Frame, has_directions: bool) -> Tensor:
    """An AP's bits in a block at absolute steps ``[..., N]``, zero for off, and that ``spread``."""
    blocks = frame.slot.blocks if frame.slot is not None and frame.has_modes else 1
    return _packet_bits(step, rms, frame, has_directions) / blocks


def message(step: Tensor) -> dict[str, Message]:
    """Tells each AP those steps, rounded up; the word zero is off."""
    code = (step.where(step > 0, 1).log2() - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE
    code = straight_through(code.ceil().clamp(min=1), code) * (step > 0)
    return {"pilot step": Message(code, 2**_STEP_BITS)}


def were_sent(known: Known) -> bool:
    """Whether this block's pilots cross in this way, and not through another codec."""
    return "pilot step" in known.message


def planned_step(known: Known) -> Tensor:
    """That of the message, ``[..., APs, N]``."""
    code = known.message["pilot step"]
    return (code / _STEPS_PER_OCTAVE + _LOWEST_OCTAVE).exp2() * (code > 0)


def layout(known: Known, has_directions: bool) -> dict[str, Words]:
    """The directions of the streams that are on, if they are sent, and those streams."""
    step, count, rms = planned_step(known), known.antennas_per_ap, spread(known.frame)
    fields = stream_layout(_by_rail(step, rms, known.frame), rms.shape[-1])
    if known.frame.has_modes:
        return {name: replace(words, once=True) for name, words in fields.items()}
    if not has_directions:
        return fields
    levels = 1 + (2**directions.DIRECTION_BITS - 1) * (step > 0)[..., None]
    return {"directions": Words((count, 2 * count), levels=levels)} | fields


def encode(x: Tensor, known: Known, mixing: Tensor | None, has_directions: bool) -> Fields:
    """At an AP that turns its antennas by ``mixing``."""
    step, frame = planned_step(known), known.frame
    rms, components = (
        spread(frame),
        _components(x if mixing is None else apply_blocks(mixing, x), frame),
    )
    spent = _direction_bits(step, has_directions)
    planned = _packet_bits(step, rms, frame, has_directions)
    words = encode_streams(components / rms.to(x.real), _by_rail(step, rms, frame), spent, planned)
    if mixing is None or not has_directions:
        return words
    return {"directions": directions.to_words(mixing[..., 0, :, :])} | words


def decode(words: Fields, known: Known) -> Tensor:
    """The streams' pilots, spread again, ``[..., S, τ]``."""
    step, frame = planned_step(known), known.frame
    rms = spread(frame)
    rms = rms.unflatten(-2, (known.num_aps, -1)) if rms.ndim == step.ndim else rms
    components = decode_streams(words, _by_rail(step, rms, frame))
    components = (components * rms.to(components.real)).flatten(-3, -2)
    if frame.slot is None or not frame.has_modes:
        return components @ _rotation(frame)
    shape = -1, *frame.slot.mode_powers(rms).shape
    return frame.slot.from_modes(components[..., 0, :, :].unflatten(-1, shape))


def delivered_channel(known: Known) -> Tensor:
    """Each block's least-squares estimate from the pilots' words, which both ends have."""
    pilots, sequences = decode(known.pilot_words, known), known.frame.sequences()
    return pilots.view(*known.gains.shape[:-1], -1) @ sequences.mH.to(pilots) / sequences.shape[-1]


def sent_mixing(known: Known) -> Tensor | None:
    """The directions that came with the pilots, ``[..., APs, N, N]``."""
    if "directions" not in known.pilot_words:
        return None
    is_on = (planned_step(known) > 0)[..., None]
    return directions.from_words(known.pilot_words["directions"]) * is_on


def model(known: Known) -> LinearModel:
    """Uniform rounding error, in the streams that are on."""
    step = planned_step(known).flatten(-2)
    return LinearModel((step > 0).to(step), step.square() / 6, sent_mixing(known))


def _packet_bits(step: Tensor, rms: Tensor, frame: Frame, has_directions: bool) -> Tensor:
    relative = _relative(step, rms, frame)
    rates = rate_at(relative.where(relative > 0, 1)) * (relative > 0)
    return packet_bits(2 * rates.sum(dim=-1)) + _direction_bits(step, has_directions)


def _direction_bits(step: Tensor, has_directions: bool) -> Tensor:
    return 2 * directions.DIRECTION_BITS * step.shape[-1] * has_directions * (step > 0).sum(dim=-1)


def _relative(step: Tensor, rms: Tensor, frame: Frame) -> Tensor:
    """Each component's step over its RMS value; zero is off."""
    relative = step[..., None] / rms
    if not frame.has_modes:
        return relative
    relative = relative / (1 - 0.5 / rms.square()).clamp(min=1e-9)  # by its Wiener weight
    return relative * (relative < _COARSEST_MODE)


def _by_rail(step: Tensor, rms: Tensor, frame: Frame) -> Tensor:
    return _relative(step, rms, frame).repeat_interleave(2, dim=-1)


def _components(x: Tensor, frame: Frame) -> Tensor:
    """Of the APs' pilots ``[..., APs, N, τ]``."""
    if frame.slot is None or not frame.has_modes:
        return x @ _rotation(frame).mH
    modes = frame.slot.to_modes(x.flatten(-3, -2)).flatten(-3)
    return modes.unflatten(-2, x.shape[-3:-1]).unsqueeze(-4)


def _rotation(frame: Frame) -> Tensor:
    assert frame.pilots is not None
    return frame.pilots / math.sqrt(len(frame.pilots))
