"""The testbed between a codec's two ends: it rounds, counts and packs the words."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.packets import Packets
from fhtorch.parts import ContractError, twin
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import at_each, scale_rows
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.ends import Ends
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import Field, count_bits, pack, unpack
from fhtorch.wire.words import Fields, Words

if TYPE_CHECKING:
    from fhtorch.wire.codec import WireCodec

_ONLY = "words"  # the name of a layout's only field


class Decoded(NamedTuple):
    """What a decoder returns if it has more to say than its streams.

    Attributes:
        samples: The streams, ``[..., S, T]``.
        failed: The symbols that are only guesses, ``[..., T]``. The demapper erases them, and
            their share is reported.
        figures: Further results for each block, by their column's name.
        notes: Gives what the next block's plan and decoder are to find in ``known.notes``.
    """

    samples: Tensor
    failed: Tensor | None = None
    figures: Mapping[str, Tensor] | None = None
    notes: Callable[[], Mapping[str, Tensor]] | None = None


class _End(NamedTuple):
    """A copy of the codec that works at one end only, and what it knows there."""

    codec: "WireCodec"
    known: Known

    def knowing(self, num_symbols: int) -> Known:
        return replace(self.known, num_symbols=num_symbols)


class Wire(Fronthaul):
    """One round of a batch of blocks through a ``WireCodec``; ``send`` shows the whole way.

    Args:
        real_bytes: Pack and unpack all words and messages. That takes one block.
    """

    counted = "wire"

    def __init__(self, codec: "WireCodec", blocks: Blocks, real_bytes: bool = False) -> None:
        self.codec, self.blocks, self.real_bytes = codec, blocks, real_bytes
        self.needs, self.accuracy = codec.needs, codec.accuracy
        self.is_bounded = codec.accuracy == "derived"
        self._before = Ends(blocks, codec.needs)
        self._earlier_plans: list[dict[str, Field]] = []
        self._figures: dict[str, Tensor] = {}
        self._failed, self._sent = blocks.channel.gains.new_zeros(()), 0

    def send(self, x: Tensor, generator: Generator | None = None) -> Arrival:
        fields = self.encode(x, generator)
        if self.real_bytes:
            packets = pack(fields, range(self.blocks.channel.num_aps))
            return self.unpack(packets, x.shape[-1])
        words = {name: field.words for name, field in fields.items()}
        return self._decode(words, x.shape[-1], lambda: self._per_carrier(count_bits(fields)))

    def encode(
        self, x: Tensor, generator: Generator | None = None, chosen: Tensor | None = None
    ) -> dict[str, Field]:
        """The rounded words of all APs, or of the ``chosen`` ones as if there were no others."""
        num_symbols, (values, lead) = x.shape[-1], self._values(x, chosen)
        values = dict(values) if isinstance(values, Mapping) else {_ONLY: values}
        layout, rounding = self.layout(num_symbols, chosen), self.codec.estimator
        if values.keys() != layout.keys():
            raise self._broken(f"encode gave the fields {list(values)}, layout {list(layout)}")
        fields: dict[str, Field] = {}
        for name, field in layout.items():
            code = field({earlier: words for earlier, (_, words) in fields.items()})
            given, shape = values[name], (*lead, *code.shape)
            if given.is_complex() or given.shape != shape:
                raise self._broken(
                    f"encode must give real {name} of {list(shape)}, got {given.dtype} "
                    f"{list(given.shape)}; torch.view_as_real splits complex values"
                )
            given = given.to(x.real.dtype)
            words = code.round(given, rounding, generator)
            fields[name] = Field(code, words)
        return fields

    def layout(
        self, num_symbols: int, chosen: Tensor | None = None
    ) -> dict[str, Callable[[Fields], Words]]:
        """Each field's code, as a function of the words before it."""
        common = self._common
        if chosen is not None:
            common = _End(twin(self.codec), self.ends.common(self.ends.split(chosen)))
        layout = common.codec.layout(common.knowing(num_symbols))
        fields = {_ONLY: layout} if isinstance(layout, Words) else layout
        return {name: _as_function(field) for name, field in fields.items()}

    def decode(self, words: Fields, num_symbols: int) -> Arrival:
        """From words alone, which are not counted."""
        return self._decode(words, num_symbols, lambda: self._zero_at_each_ap() + torch.nan)

    def of_block(self, index: tuple[int, ...]) -> Self:
        """One block of the batch, under the plan that was made for it. CSI must be perfect."""
        blocks = replace(self.blocks, channel=self.blocks.channel[index])
        wire = type(self)(self.codec, blocks)
        wire._plan = {name: Field(code, words[index]) for name, (code, words) in self._plan.items()}
        return wire

    def pack(self, x: Tensor) -> list[bytes]:
        """Each AP's packet for one block."""
        return pack(self.encode(x), range(self.blocks.channel.num_aps))

    def unpack(self, packets: Packets, num_symbols: int) -> Arrival:
        """Decode one block from its packets alone."""
        like, wire = self.blocks.channel.gains, self
        words = unpack(packets, range(len(packets)), self.layout(num_symbols), like)
        if None in packets:
            arrived = like.new_tensor([packet is not None for packet in packets]) > 0
            wire = self._with(replace(self.ends, blocks=replace(self.blocks, arrived=arrived)))
            wire._plan = {}
        sent = [bytes(packet or b"") for packet in packets]
        bits = like.new_tensor([8 * len(packet) for packet in sent], dtype=torch.float64)
        return replace(wire._decode(words, num_symbols, lambda: bits), packets=sent)

    def model(self, receiver: str) -> LinearModel | ChannelState | None:
        codec, known = self._central
        if receiver == "full":  # a whole covariance is too nearly singular for single precision
            known = self.ends.central(known.channel.to(torch.float64))
        return codec.model(replace(known, receiver=receiver))

    def true_model(self, channel: Channel) -> LinearModel | None:
        model = twin(self.codec).model(replace(self.ends.central(channel), receiver="full"))
        return model if isinstance(model, LinearModel) else None

    def for_pilots(self) -> Self | None:
        if not self.codec.sends_pilots:
            return None
        pilots = self._with(replace(self._before, is_pilots=True))
        if self.accuracy != "derived":
            pilots.fixed_length = self.blocks.frame.length - self.blocks.frame.num_symbols
        return pilots

    def heard(self, pilots: Arrival) -> Self:
        wire = self._with(replace(self.ends, pilot_words=pilots.words))
        wire._plan = self._plan
        return wire

    def informed(self, pilots: Fronthaul, arrival: Arrival, estimate: Channel) -> Self:
        before = replace(self._before, pilot_words=arrival.words, estimate=estimate)
        if not isinstance(pilots, Wire):
            return self._with(before)
        is_own = pilots.codec is self.codec  # another codec's message would mean nothing here
        wire = self._with(replace(before, message=pilots.ends.message if is_own else {}))
        wire._earlier_plans = [pilots._plan]
        return wire

    def fixed_bits(self, num_symbols: int) -> Tensor | None:
        layout = self._common.codec.layout(self._common.knowing(num_symbols))
        codes = [layout] if isinstance(layout, Words) else list(layout.values())
        fixed = [code for code in codes if isinstance(code, Words) and code.levels is not None]
        if len(fixed) < len(codes):
            return None
        zeros = self._zero_at_each_ap()
        return self._per_carrier(sum((c.fixed_bits(zeros.shape, zeros) for c in fixed), zeros))

    def feedback_bits(self) -> Tensor:
        bits = self._zero_at_each_ap()
        for plan in filter(None, [*self._earlier_plans, self._plan]):
            for code, words in plan.values():
                # A message without an axis of carriers is sent once for all of them.
                shared = self.blocks.channel.carriers > 1 and words.shape[bits.ndim - 2] == 1
                bits = bits + code.bits(words) / (self.blocks.channel.carriers if shared else 1)
        return bits

    def feedback_packets(self) -> list[list[bytes]]:
        """For each message of one block, the packet that each AP was sent."""
        plans = filter(None, [*self._earlier_plans, self._plan])
        return [pack(plan, range(self.blocks.channel.num_aps)) for plan in plans]

    def figures(self) -> dict[str, Tensor]:
        figures = twin(self.codec).report(self.ends.central(self.blocks.data_channel))
        figures = figures | self._figures
        return figures | ({"unwrap_failure_rate": self._failed / self._sent} if self._sent else {})

    @cached_property
    def ends(self) -> Ends:
        """The round once the APs have its message."""
        message = {name: field.words for name, field in self._plan.items()}
        return replace(self._before, message=self._before.message | message)

    @cached_property
    def _plan(self) -> dict[str, Field]:
        """The message of this round, as it crosses the wire."""
        lead, plan = self._zero_at_each_ap().shape, {}
        for name, (values, levels) in twin(self.codec).make_plan(self._before.planner()).items():
            if values.shape[len(lead) - 1 : len(lead)] != lead[-1:]:
                raise self._broken(
                    f"the message {name} must start with the axes {list(lead)}, the last of them "
                    f"for the APs, got {list(values.shape)}"
                )
            code = Words(values.shape[len(lead) :], levels=int(levels))
            plan[name] = Field(code, code.round(values.double()))
        if self.real_bytes and plan:
            numbers, like = range(lead[-1]), self._zero_at_each_ap()
            layout = {name: _as_function(code) for name, (code, _) in plan.items()}
            words = unpack(pack(plan, numbers), numbers, layout, like)
            return {name: Field(code, words[name]) for name, (code, _) in plan.items()}
        return plan

    @cached_property
    def _at_ap(self) -> _End:
        return _End(twin(self.codec), self.ends.at_ap(self.ends.split()))

    @cached_property
    def _common(self) -> _End:
        return _End(twin(self.codec), self.ends.common(self.ends.split()))

    @cached_property
    def _central(self) -> _End:
        return _End(twin(self.codec), self.ends.central())

    def _values(self, x: Tensor, chosen: Tensor | None) -> tuple[Tensor | Fields, torch.Size]:
        """What the codec's ``encode`` gives, and the axes that its words must start with."""
        at_ap, own = self._ap_end(chosen), self.ends.split(chosen).rows(x)
        return at_ap.codec.encode(own, at_ap.knowing(x.shape[-1])), own.shape[:-2]

    def _ap_end(self, chosen: Tensor | None) -> _End:
        if chosen is None:
            return self._at_ap
        return _End(twin(self.codec), self.ends.at_ap(self.ends.split(chosen)))

    def _decode(self, words: Fields, num_symbols: int, count: Callable[[], Tensor]) -> Arrival:
        codec, known = self._central.codec, self._central.knowing(num_symbols)
        arrived, given = known.arrived, dict(words)
        if has_losses := self.ends.blocks.arrived is not None and not known.is_pilots:
            given = {
                n: w * arrived[(..., *[None] * (w.ndim - arrived.ndim))] for n, w in words.items()
            }
        try:
            decoded = codec.decode(as_laid_out(given), known)
        except (AttributeError, TypeError, LookupError) as error:
            raise self._broken(
                f"decode failed with {type(error).__name__}: {error}. It runs on a copy of the "
                "module, so it has the words and known, but nothing that encode left on self"
            ) from error
        whole = decoded if isinstance(decoded, Decoded) else Decoded(decoded)
        samples, failed, figures, notes = whole
        self._figures |= figures or {}
        shape = (*arrived.shape[:-1], num_symbols)
        if not samples.is_complex() or (*samples.shape[:-2], samples.shape[-1]) != shape:
            raise self._broken(
                f"decode must give complex streams [..., S, {num_symbols}] for a batch of "
                f"{list(shape[:-1])}, got {samples.dtype} {list(samples.shape)}"
            )
        per_ap, uneven = divmod(samples.shape[-2], known.num_aps)
        if has_losses and not uneven:
            samples = scale_rows(samples, at_each(arrived, per_ap))
        if failed is not None:
            self._failed, self._sent = self._failed + failed.sum(dim=-1), self._sent + num_symbols
        return Arrival(samples, count, words, failed, notes=notes)

    def _with(self, before: Ends) -> Self:
        """The same codec and blocks in another round."""
        wire = type(self)(self.codec, self.blocks, self.real_bytes)
        wire._before = before
        return wire

    def _per_carrier(self, bits: Tensor) -> Tensor:
        """An AP's link carries all of its subcarriers, so they share its bits."""
        is_flat = self.blocks.channel.carriers == 1
        return bits if is_flat else bits.mean(dim=-2, keepdim=True).expand_as(bits)

    def _zero_at_each_ap(self) -> Tensor:
        channel = self.blocks.channel
        return torch.zeros_like(
            channel.gains[..., :: channel.antennas_per_ap, 0], dtype=torch.double
        )

    def _broken(self, rule: str) -> ContractError:
        return ContractError(f"{type(self.codec).__name__}: {rule}")


def _as_function(field: Words | Callable[[Fields], Words]) -> Callable[[Fields], Words]:
    return (lambda earlier: field) if isinstance(field, Words) else field


def as_laid_out(words: Fields) -> Tensor | Fields:
    """As ``decode`` takes them: a tensor, if the layout had only one field."""
    return words[_ONLY] if list(words) == [_ONLY] else words
