"""Noise that nobody told the codec of, as the central unit finds it in its own predictions."""

from collections.abc import Mapping

import torch
from torch import Tensor

from fhtorch.codecs.modulo.streams import Decoder
from fhtorch.core.tensors import as_double, at_each, inner, rails, ratio, scale_rows, squared
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.wire.known import Known
from fhtorch.wire.received import Decoded

DecoderState = Mapping[str, Tensor]

_LOST_SHARE = 0.1  # of a block's symbols; with more given up, nothing can be measured on it
_FIRST_GUESS = 0.03  # of each AP's power: enough for ageing down to ρ = 0.99
_CAUTION = 3.0  # on what was measured, since the next block fades otherwise; again after each loss
_SIGNIFICANT = 3.0  # standard errors of a measured power
_ROUNDS = 6


def expected(known: Known) -> Tensor | float:
    """The excess noise in each stream, ``[..., S]``, by what earlier blocks showed."""
    return at_each(known.notes["excess"], known.antennas_per_ap) if known.notes else 0.0


def allowed_for(known: Known) -> Tensor | float:
    """What the steps and the decoder make room for."""
    if not known.notes:
        return 0.0
    return expected(known) * _CAUTION ** known.notes["losses"].clamp(min=1)


@torch.no_grad()
def state_after(decoder: Decoder, decoded: Decoded) -> DecoderState:
    """Each AP's excess noise: the most that it has shown, or a wide guess if the block was lost.

    Coarse steps hide a small excess in their own rounding error. So once a block has been lost,
    each AP is taken to have as much as the last one could hide, and the steps narrow from there.
    """
    known, samples, failed = decoder.known, decoded.samples, decoded.failed
    assert failed is not None
    power = known.statistics.mean_power().double()[..., :: known.antennas_per_ap]
    zero = torch.zeros_like(power[..., :1])
    before = known.notes or {"excess": 0 * power, "shown": 0 * power, "losses": zero}
    least, most = (
        each.unflatten(-1, (known.num_aps, -1)).amax(dim=-1)
        for each in _measured(decoder, samples, failed)
    )
    is_lost = failed.double().mean(dim=-1, keepdim=True) > _LOST_SHARE
    losses = before["losses"] + is_lost
    shown = before["shown"].maximum(least * ~is_lost)
    own = shown.maximum(most * (losses > 0))
    guess = before["excess"].where(before["losses"] > 0, _FIRST_GUESS * power)
    notes = {"excess": guess.where(is_lost, own), "shown": shown, "losses": losses}
    if known.carriers == 1:
        return notes
    return {name: values.amax(dim=-2, keepdim=True) for name, values in notes.items()}


def _measured(decoder: Decoder, samples: Tensor, failed: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the most noise that each stream may have beyond the model's.

    That is by expectation maximization on the symbols that were decoded.
    """
    rows, y = decoder.rows, as_double(samples) * ~failed[..., None, :]
    count = (~failed).sum(dim=-1, keepdim=True).clamp(min=1)
    modelled = decoder.noise - allowed_for(decoder.known) + decoder.distortion
    noise = decoder.noise + decoder.distortion
    for _ in range(_ROUNDS):
        matched = scale_rows(rows, decoder.decoded / noise)
        covariance = regularized_inverse(inner(matched, rows))
        residual = y - rows @ (covariance @ inner(matched, y))
        unknown = (rails(rows @ covariance) * rails(rows)).sum(dim=-1)
        noise = (ratio(squared(residual).sum(dim=-1), count) + unknown).maximum(modelled)
    excess, doubt = noise - modelled, modelled * _SIGNIFICANT / count.sqrt()
    least = (excess - doubt).clamp(min=0) * decoder.decoded
    return least, (excess + doubt).where(decoder.decoded, expected(decoder.known))
