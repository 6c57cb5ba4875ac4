"""Pilots that an AP despreads, so that each can be entropy-coded for its own mean power."""

import math

from torch import Tensor

from fhtorch.channel.frame import Frame
from fhtorch.codecs import mixing as directions
from fhtorch.codecs.coded_streams import decode_streams, encode_streams, packet_bits, stream_layout
from fhtorch.codecs.rate_distortion import rate_at
from fhtorch.tensors import apply_blocks, straight_through
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.words import Fields, Message, Words

_STEP_BITS, _STEPS_PER_OCTAVE, _LOWEST_OCTAVE = 12, 64, -24


def spread(frame: Frame) -> Tensor:
    """The RMS value of the rails of each despread pilot, ``[..., antennas, τ]``."""
    return (frame.pilot_power() / 2).sqrt()


def cost(step: Tensor, rms: Tensor, has_directions: bool) -> Tensor:
    """An AP's bits at absolute steps ``[..., N]``, where zero is off, and that ``spread``."""
    on = step > 0
    rates = rate_at(step.where(on, 1)[..., None] / rms).sum(dim=-1)
    return packet_bits(2 * rates * on) + _direction_bits(step, has_directions)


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
    step, count = planned_step(known), known.antennas_per_ap
    fields = stream_layout(_relative(step, spread(known.frame)), known.num_symbols)
    if not has_directions:
        return fields
    levels = 1 + (2**directions.DIRECTION_BITS - 1) * (step > 0)[..., None]
    return {"directions": Words((count, 2 * count), levels=levels)} | fields


def encode(x: Tensor, known: Known, mixing: Tensor | None, has_directions: bool) -> Fields:
    """At an AP that turns its antennas by ``mixing``."""
    step, rms = planned_step(known), spread(known.frame)
    despread = (x if mixing is None else apply_blocks(mixing, x)) @ _rotation(known).mH
    spent, planned = _direction_bits(step, has_directions), cost(step, rms, has_directions)
    words = encode_streams(despread / rms.to(x.real), _relative(step, rms), spent, planned)
    if mixing is None or not has_directions:
        return words
    return {"directions": directions.to_words(mixing[..., 0, :, :])} | words


def decode(words: Fields, known: Known) -> Tensor:
    """The streams' pilots, spread again, ``[..., S, τ]``."""
    rms = spread(known.frame).unflatten(-2, (known.num_aps, -1))
    despread = decode_streams(words, _relative(planned_step(known), rms))
    return (despread * rms.to(despread.real)).flatten(-3, -2) @ _rotation(known)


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


def _direction_bits(step: Tensor, has_directions: bool) -> Tensor:
    return 2 * directions.DIRECTION_BITS * step.shape[-1] * has_directions * (step > 0).sum(dim=-1)


def _relative(step: Tensor, rms: Tensor) -> Tensor:
    return (step[..., None] / rms).repeat_interleave(2, dim=-1)


def _rotation(known: Known) -> Tensor:
    sequences = known.frame.pilots
    assert sequences is not None
    return sequences / math.sqrt(len(sequences))
