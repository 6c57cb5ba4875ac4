"""The testbed between a codec's two ends: it rounds, counts and packs the words."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.core.parts import ContractError, twin
from fhtorch.core.tensors import at_each
from fhtorch.receiver.observation import Cells
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.ends import End, known_at
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.one_block import Packets
from fhtorch.wire.packets import Field, count_bits, pack, unpack
from fhtorch.wire.received import Decoded, Received
from fhtorch.wire.wire import PLAIN, Options, Wire
from fhtorch.wire.words import Fields, Words

ONLY_FIELD = "words"  # the name of a layout's only field
_MOST_PILOT_ROUNDS = 64  # a fit takes only powers from them


class CountedWire(Wire):
    """One round of a batch of blocks through a ``WireCodec``; ``_carry`` is its way."""

    counted = "wire"

    def __init__(self, codec: Any, knowledge: Knowledge, options: Options = PLAIN) -> None:
        super().__init__(knowledge, options)
        self.codec, self.needs, self.accuracy = codec, codec.needs, codec.accuracy
        self._ends: dict[End, tuple[Any, Known]] = {}
        self._pilot_plan: dict[str, Field] = {}
        self._decoders_figures: dict[str, Tensor] = {}
        self._failed: Tensor | int = 0
        self._decoded = 0

    def _carry(self, x: Tensor, generator: Generator | None) -> Received:
        fields = self.encode(x, generator)
        if self.options.real_bytes:
            return self.unpack(pack(fields), x.shape[-1])
        words = {name: field.words for name, field in fields.items()}
        return self.decode(words, x.shape[-1], lambda: self._count(fields))

    def encode(self, x: Tensor, generator: Generator | None = None) -> dict[str, Field]:
        """Each AP's words, rounded to their layout."""
        values, layout = self._unrounded(x), self.layout(x.shape[-1])
        values = values if isinstance(values, Mapping) else {ONLY_FIELD: values}
        if values.keys() != layout.keys():
            raise self.broken(f"encode gave the fields {list(values)}, layout {list(layout)}")
        fields: dict[str, Field] = {}
        for name, code in layout.items():
            if not isinstance(code, Words):
                code = code({earlier: field.words for earlier, field in fields.items()})
            aps = code.lead(self._no_bits.shape) if code.once else self._no_bits.shape
            given, shape = values[name], (*aps, *code.shape)
            if given.is_complex() or given.shape != shape:
                raise self.broken(
                    f"encode must give real {name} of {list(shape)}, got {given.dtype} "
                    f"{list(given.shape)}; torch.view_as_real splits complex values"
                )
            words = code.round(given.to(x.real.dtype), self.codec.rounding_rule, generator)
            fields[name] = Field(code, words)
        return fields

    def layout(self, num_symbols: int) -> Mapping[str, Words | Callable[[Fields], Words]]:
        """Each field's code, or the function that gives it from the words before it."""
        codec, known = self.at("both", num_symbols)
        layout = codec.layout(known)
        return {ONLY_FIELD: layout} if isinstance(layout, Words) else layout

    def decode(self, words: Fields, num_symbols: int, count: Callable[[], Tensor]) -> Received:
        """From the words that arrived to the streams."""
        (codec, known), kept = self.at("central", num_symbols), words
        if (arrived := self.knowledge.arrived) is not None:
            kept = {
                n: w * arrived[(..., *[None] * (w.ndim - arrived.ndim))] for n, w in kept.items()
            }
        given = kept[ONLY_FIELD] if list(kept) == [ONLY_FIELD] else dict(kept)
        try:
            decoded = codec.decode(given, known)
        except (AttributeError, TypeError, LookupError) as error:
            raise self.broken(
                f"decode failed with {type(error).__name__}: {error}. It runs on a copy of the "
                "module, so it has the words and known, but nothing that encode left on self"
            ) from error
        whole = decoded if isinstance(decoded, Decoded) else Decoded(decoded)
        (samples, failed, figures, notes), batch = whole, self._no_bits.shape[:-1]
        if not samples.is_complex() or samples.shape != (
            *batch,
            *samples.shape[-2:-1],
            num_symbols,
        ):
            raise self.broken(
                f"decode must give complex streams [..., S, {num_symbols}] for a batch of "
                f"{list(batch)}, got {samples.dtype} {list(samples.shape)}"
            )
        self._decoders_figures |= figures or {}
        if failed is not None:
            self._failed, self._decoded = self._failed + failed.sum(-1), self._decoded + num_symbols
        cells = functools.partial(self._cells, given, num_symbols)
        samples = samples if arrived is None else self._arriving(samples)
        return Received(samples, count, words, failed, None, notes, cells)

    def unpack(self, packets: Packets, num_symbols: int) -> Received:
        """Decode one block, or one slot, from its packets alone."""
        like, wire = self.statistics.gains, self
        words = unpack(packets, self.layout(num_symbols), like, like.shape[:-2])
        if None in packets:
            wire = self.varied(arrived=like.new_tensor([p is not None for p in packets]) > 0)
        sent = [bytes(packet or b"") for packet in packets]
        bits = like.new_tensor([8 * len(packet) for packet in sent], dtype=torch.float64)
        bits = self._no_bits + bits / self.statistics.carriers
        return replace(wire.decode(words, num_symbols, lambda: bits), packets=sent)

    @cached_property
    def plan(self) -> dict[str, Field]:
        """The message of this round, as it crosses the wire."""
        known = known_at("planner", self.coded, self.needs, self.knowledge.message)
        lead, plan = self._no_bits.shape, {}
        for name, (values, levels) in twin(self.codec).make_plan(known).items():
            if values.shape[len(lead) - 1 : len(lead)] != lead[-1:]:
                raise self.broken(
                    f"the message {name} must start with the axes {list(lead)}, the last of them "
                    f"for the APs, got {list(values.shape)}"
                )
            once = self.statistics.carriers > 1 and values.shape[len(lead) - 2] == 1
            code = Words(values.shape[len(lead) :], levels=int(levels), once=once)
            plan[name] = Field(code, code.round(values.double()))
        if self.options.real_bytes and plan:
            layout = {name: code for name, (code, _) in plan.items()}
            words = unpack(pack(plan), layout, self._no_bits, lead[:-1])
            return {name: Field(code, words[name]) for name, (code, _) in plan.items()}
        return plan

    @cached_property
    def message(self) -> Fields:
        """All that the APs have been told in this block."""
        return self.knowledge.message | {name: field.words for name, field in self.plan.items()}

    def at(self, end: End, num_symbols: int | None = None) -> tuple[Any, Known]:
        """A copy of the codec that works at that end only, and what it knows there."""
        if end not in self._ends:
            self._ends[end] = twin(self.codec), known_at(end, self.coded, self.needs, self.message)
        codec, known = self._ends[end]
        return codec, replace(known, num_symbols=num_symbols or known.num_symbols)

    def true_model(self, channel: Channel) -> LinearModel | None:
        model = twin(self.codec).model(replace(self._knowing(channel), receiver="full"))
        return model if isinstance(model, LinearModel) else None

    def chunks(self, num_symbols: int) -> list[int]:
        if self.accuracy == "derived" or not self.knowledge.is_pilots:
            return super().chunks(num_symbols)
        length = self.frame.length - self.frame.num_symbols
        return [length] * min(math.ceil(num_symbols / length), _MOST_PILOT_ROUNDS)

    def varied(self, **changes: Any) -> Self:
        other = super().varied(**changes)
        other.plan, other.message, other._ends = self.plan, self.message, {}
        return other

    def following(self, other: Self) -> Self:
        wire = copy.copy(self)
        wire.plan, wire.message, wire._ends = other.plan, other.message, {}
        return wire

    def for_pilots(self) -> Self | None:
        if not self.codec.sends_pilots:
            return None
        knowledge = replace(self.knowledge, is_pilots=True, arrived=None)
        return type(self)(self.codec, knowledge, self.options)

    def informed(self, pilots: Wire, estimate: Channel) -> Self:
        learned: dict[str, Any] = {"pilot_words": pilots.knowledge.pilot_words}
        if isinstance(pilots, CountedWire) and pilots.codec is self.codec:
            learned["message"] = pilots.message  # another codec's would mean nothing
        knowledge = replace(self.knowledge, estimate=estimate, **learned)
        wire = type(self)(self.codec, knowledge, self.options)
        wire._pilot_plan = pilots.plan if isinstance(pilots, CountedWire) else {}
        return wire

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        bits = self._no_bits
        for code in self.layout(num_symbols).values():
            if not isinstance(code, Words) or code.levels is None or code.once:
                return None
            bits = bits + code.fixed_bits(bits.shape, bits)
        return self._per_carrier(bits)

    def feedback_bits(self) -> Tensor:
        bits, carriers = self._no_bits, self.statistics.carriers
        for code, words in (*self._pilot_plan.values(), *self.plan.values()):
            bits = bits + code.bits(words) / (carriers if code.once else 1)
        return bits

    def feedback_packets(self) -> list[list[bytes]]:
        """For each message of one block, the packet that each AP was sent."""
        return [pack(plan) for plan in (self._pilot_plan, self.plan) if plan]

    def _figures(self, channel: Channel) -> dict[str, Tensor]:
        figures = twin(self.codec).report(self._knowing(channel)) | self._decoders_figures
        if self._decoded:
            figures["unwrap_failure_rate"] = self._failed / self._decoded
        return figures

    def broken(self, rule: str) -> ContractError:
        """The error for a codec that has broken that rule."""
        return ContractError(f"{type(self.codec).__name__}: {rule}")

    def _unrounded(self, x: Tensor) -> Tensor | Fields:
        codec, known = self.at("ap", x.shape[-1])
        return codec.encode(x.unflatten(-2, (known.num_aps, -1)), known)

    def _model(self, receiver: str) -> LinearModel | ChannelState | None:
        codec, known = self.at("central")
        if receiver == "full":  # a whole covariance is too nearly singular for single precision
            known = self._knowing(known.channel.to(torch.float64))
        return codec.model(replace(known, receiver=receiver))

    def _knowing(self, channel: Channel) -> Known:
        """The central unit, with that channel in place of the one that it has."""
        return replace(self.at("central")[1], _channel=channel, _done={})

    def _cells(self, words: Tensor | Fields, num_symbols: int) -> Cells | None:
        """The codec's; a lost rail could have lain anywhere."""
        codec, known = self.at("central", num_symbols)
        if (found := codec.cells(words, known)) is None:
            return None
        lower, upper, thresholds = Cells(*found)
        is_lost = ~at_each(known.arrived, lower.shape[-3] // known.num_aps)[..., None, None]
        lower, upper = lower.masked_fill(is_lost, -math.inf), upper.masked_fill(is_lost, math.inf)
        return Cells(lower, upper, thresholds)

    def _count(self, fields: Mapping[str, Field]) -> Tensor:
        """On a 5G link, and with a field for all carriers, one packet holds them all."""
        is_joined = self.frame.slot is not None or any(code.once for code, _ in fields.values())
        if is_joined and self.statistics.carriers > 1:
            return self._no_bits + count_bits(fields, True) / self.statistics.carriers
        return self._per_carrier(count_bits(fields))

    def _per_carrier(self, bits: Tensor) -> Tensor:
        """An AP's link carries all of its subcarriers, so they share its bits."""
        is_flat = self.statistics.carriers == 1
        return bits if is_flat else bits.mean(dim=-2, keepdim=True).expand_as(bits)
