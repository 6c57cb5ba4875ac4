"""The ways to cheat that the wire's structure leaves open, and how each is found."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.core.parts import mostly_close, trying
from fhtorch.core.tensors import at_each
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.knowledge import scale_aps
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import Field, count_bits
from fhtorch.wire.words import Fields, Words

Rounds = Sequence[tuple[CountedWire, Tensor]]
"""A block's rounds in their order, each with the samples that it is to carry."""

_LOUDER = 4.0  # in amplitude


def refuse_shared_state(rounds: Rounds) -> None:
    """Nothing may reach one end from the other, but the words and the messages.

    Each end has its own copy of the module, but copies share helper objects and global variables.
    So one end works on another block in between, which must change nothing at the other.
    """
    sent, before = [], []
    for wire, x in rounds:
        sent.append(_words(wire.encode(x)))
        before.append(_as_read(wire, sent[-1], x.shape[-1]))
    for wire, x in rounds:
        everyone = torch.ones(wire.statistics.num_aps, dtype=torch.bool, device=x.device)
        elsewhere(wire, everyone).encode(_mixed(x, everyone))
    for (wire, x), words, expected in zip(rounds, sent, before, strict=True):
        for method, found in _as_read(wire, words, x.shape[-1]).items():
            if not all(map(_is_same, found, expected[method])):
                raise wire.broken(
                    f"{method} uses something of encode's beside the words, so a fresh decoder "
                    "could not read its packets. Send that value as a field of the layout"
                )


def refuse_unsent_plans(rounds: Rounds) -> None:
    """An encoder's words must follow from its samples and what it knows, and nothing else."""
    for wire, x in rounds:
        first = _words(wire.encode(x))
        if _changed(first, _words(wire.varied().encode(x)), x).any():
            raise wire.broken(
                "encode gives other words each time for the same samples, so no packet could be "
                "checked. In evaluation mode, draw any random numbers from a seed of its own"
            )
        everyone = torch.ones(wire.statistics.num_aps, dtype=torch.bool, device=x.device)
        CountedWire(wire.codec, elsewhere(wire, everyone).knowledge).feedback_bits()  # which plans
        if _changed(first, _words(wire.varied().encode(x)), x).any():
            raise wire.broken("encode uses something of make_plan's that is not in its messages")


def refuse_other_aps(rounds: Rounds) -> None:
    """No AP's words may change when other APs have other samples, gains and messages."""
    expected = [_words(wire.encode(x)) for wire, x in rounds]
    for others in separating_masks(rounds[0][0].statistics.num_aps, rounds[0][1].device):
        pilot_words: Fields = {}
        for (wire, x), words in zip(rounds, expected, strict=True):
            varied = elsewhere(wire, others).varied(pilot_words=pilot_words)
            varied.message = {n: swapped(w, others, x.ndim - 2) for n, w in wire.message.items()}
            pilot_words = _words(varied.encode(_mixed(x, others)))
            if len(aps := (_changed(words, pilot_words, x) & ~others).nonzero()):
                raise wire.broken(
                    f"what AP {int(aps[0])} sends depends on other APs' antennas or gains. In "
                    "encode the APs are an axis of the batch, so use only the last two axes"
                )


def separating_masks(num_aps: int, device: torch.device) -> Iterator[Tensor]:
    """The fewest masks of which, for any two APs, one has the first and not the second.

    Each AP is in its own half of the masks (Sperner, 1928), so ten serve 252 APs.
    """
    count = next(n for n in itertools.count() if math.comb(n, n // 2) >= num_aps)
    halves = list(itertools.islice(itertools.combinations(range(count), count // 2), num_aps))
    return (torch.tensor([n in half for half in halves], device=device) for n in range(count))


def elsewhere(wire: CountedWire, aps: Tensor) -> CountedWire:
    """The wire under the same plan, with those APs on a louder channel."""
    known, frame = wire.knowledge, wire.frame
    factor = torch.where(aps, _LOUDER, 1).to(known.prior.gains)
    rows = at_each(factor.square(), known.prior.antennas_per_ap)
    if frame.pilot_gains is not None:
        frame = replace(frame, pilot_gains=frame.pilot_gains * rows[:, None])
    return wire.varied(
        frame=frame,
        prior=scale_aps(known.prior, factor),
        at_aps=lambda: scale_aps(known.at_aps(), factor),
        measure_power=lambda scaling: rows * known.measure_power(scaling),
        channel=known.channel and scale_aps(known.channel, factor),
    )


def _as_read(wire: CountedWire, words: Fields, num_symbols: int) -> dict[str, list[Tensor]]:
    """What each method of a central unit that starts afresh makes of the words."""
    fresh = type(wire)(wire.codec, wire.knowledge)
    with trying(wire.codec):
        found, layout = {"make_plan": [*fresh.message.values()]}, fresh.layout(num_symbols)
        fields = {
            name: Field(code if isinstance(code, Words) else code(words), words[name])
            for name, code in layout.items()
            if name in words
        }
        has_shapes = all(w.shape[w.ndim - len(c.shape) :] == c.shape for c, w in fields.values())
        found["layout"] = [count_bits(fields) if has_shapes else torch.empty(0)]
        if has_shapes:
            found["decode"] = [fresh.decode(words, num_symbols, fresh.feedback_bits).samples]
            heard = fresh.varied(pilot_words=words) if wire.knowledge.is_pilots else fresh
            if isinstance(model := heard.model("statistical"), LinearModel):
                found["model"] = [model.alpha, model.distortion_var]
    return found


def _is_same(first: Tensor, second: Tensor) -> bool:
    return mostly_close(first.nan_to_num(), second.nan_to_num(), 1e-6, share=1)


def _words(fields: dict[str, Field]) -> Fields:
    return {name: field.words for name, field in fields.items()}


def _changed(first: Fields, second: Fields, x: Tensor) -> Tensor:
    """Which APs have any other word, ``[APs]``; ``x`` has the batch's axes."""
    changed = [
        (words != second[name] if words.shape == second[name].shape else words == words)
        .movedim(x.ndim - 2, 0)
        .reshape(words.shape[x.ndim - 2], -1)
        .any(dim=1)
        for name, words in first.items()
    ]
    return torch.stack(changed).any(dim=0)


def _mixed(x: Tensor, aps: Tensor) -> Tensor:
    """The samples ``[..., M, T]``, with other and louder ones at those APs."""
    if x.shape[-2] % len(aps):  # the users' symbols, for APs that precode
        return _LOUDER * x.flip(-1)
    is_other = at_each(aps, x.shape[-2] // len(aps))[:, None]
    return torch.where(is_other, _LOUDER * x.flip(-1) + x.roll(1, -1), x)


def swapped(words: Tensor, aps: Tensor, axis: int) -> Tensor:
    """The words, with those APs given their neighbours'."""
    return words.roll(1, axis).where(aps.view(-1, *[1] * (words.ndim - axis - 1)), words)
