"""Each AP's words as bytes.

A packet of fixed-length words is their digits, field after field, and zeros to fill its last
byte. A packet with any entropy-coded field is the state of an ANS coder (Duda, "Asymmetric
numeral systems", 2013; here constriction's). That coder starts from a checksum of the words, and
decoding must lead back to it.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhtorch.core.tensors import straight_through
from fhtorch.wire.coder import entropy_coder
from fhtorch.wire.digits import digit_bits, to_digits, to_number
from fhtorch.wire.one_block import Packets, unreadable
from fhtorch.wire.words import CODER_RESOLUTION, GAUSSIAN_REACH, Fields, Words

FILL_BITS = 7  # at most, to a whole byte
PACKET_BITS = 26  # 24.1 for the coder's first state, and at most 1.5 for its rounding from there

_CHECK_BITS = 20


class Field(NamedTuple):
    """A field's code, and its words at every AP."""

    code: Words
    words: Tensor


def whole_bytes(bits: Tensor) -> Tensor:
    """Bits, rounded up to a multiple of 8."""
    return straight_through((bits / 8).ceil() * 8, bits)


def count_bits(fields: Mapping[str, Field], is_joined: bool = False) -> Tensor:
    """The bits of each AP's packet. Only the zeros that fill one of fixed length are left out.

    ``is_joined`` puts all carriers into one packet, and leaves their axis with length one.
    """

    def total(parts: Iterable[Tensor]) -> Tensor:
        return sum((x.sum(-2, keepdim=True) if is_joined else x for x in parts), torch.tensor(0))

    bits = total(code.bits(words) for code, words in fields.values())
    if _is_fixed([code for code, _ in fields.values()]):
        return bits
    is_sent = total(code.is_sent(words) for code, words in fields.values()) > 0
    uneven = total(_uneven_bits(*each) for each in fields.values() if each.code.levels is not None)
    return whole_bytes(bits + uneven + PACKET_BITS) * is_sent


def pack(fields: Mapping[str, Field]) -> list[bytes]:
    """Each AP's packet, from words ``[..., APs, *shape]``."""
    codes = [_Codes(c, w, w.shape[: w.ndim - len(c.shape)]) for c, w in fields.values()]
    arrays = [field.words.detach().cpu().long().numpy() for field in fields.values()]
    words = [code.by_ap(array) for code, array in zip(codes, arrays, strict=True)]
    write = _write_digits if _is_fixed([code for code, _ in fields.values()]) else _write_coded
    return [
        write(ap, [code.of(ap) for code in codes], [each[ap].ravel() for each in words])
        for ap in range(len(words[0]))
    ]


def unpack(
    packets: Packets,
    layout: Mapping[str, Words | Callable[[Fields], Words]],
    like: Tensor,
    batch: Sequence[int] = (),
) -> Fields:
    """The words ``[*batch, APs, *shape]``, field by field; those of a lost packet are zero."""

    def code_of(name: str, before: Fields) -> Words:
        return field if isinstance(field := layout[name], Words) else field(dict(before))

    blank: Fields = {}
    for name in layout:
        code = code_of(name, blank)
        blank[name] = like.new_zeros(()).expand(*code.lead((*batch, len(packets))), *code.shape)
    kind = _DigitReader if _is_fixed([code_of(name, blank) for name in layout]) else _CodedReader
    readers = [None if packet is None else kind(ap, packet) for ap, packet in enumerate(packets)]
    words: Fields = {}
    for name in layout:
        code, found = code_of(name, words), np.zeros(blank[name].shape)
        codes = _Codes(code, like, found.shape[: len(batch) + 1])
        for ap, reader in enumerate(readers):
            if reader:
                own = codes.by_ap(found)[ap : ap + 1]
                own[:] = reader.read(codes.of(ap)).reshape(own.shape)
        words[name] = torch.from_numpy(found).to(like)
    for reader in filter(None, readers):
        reader.finish()
    return words


def _is_fixed(codes: Sequence[Words]) -> bool:
    return all(code.levels is not None for code in codes)


def _uneven_bits(code: Words, words: Tensor) -> Tensor:
    """What the coder wastes on levels that do not divide its resolution."""
    levels = torch.as_tensor(code.levels, device=words.device).double().floor()
    waste = (CODER_RESOLUTION / levels / (CODER_RESOLUTION / levels).floor()).log2()
    return waste.expand_as(words).reshape(*code.is_sent(words).shape, -1).sum(dim=-1)


class _Code(NamedTuple):
    """One AP's field, word by word: plain digits, after any entropy-coded part.

    Attributes:
        levels: Of the digits.
        coded: Which words have an entropy-coded part.
        model, parameters: Constriction's, for those.
        is_signed: Whether the words are centred on zero.
    """

    levels: np.ndarray
    coded: np.ndarray
    model: Any = None
    parameters: tuple[np.ndarray, ...] = ()
    is_signed: bool = False

    @property
    def offset(self) -> np.ndarray:
        return self.levels // 2 * self.is_signed


class _Codes:
    """A field's ``_Code`` at each AP."""

    def __init__(self, code: Words, like: Tensor, lead: Sequence[int]) -> None:
        def spread(values: object, *last: int) -> np.ndarray:
            array = torch.as_tensor(values).detach().cpu().numpy()
            return self.by_ap(np.broadcast_to(array, (*lead, *code.shape, *last)))

        self.code, self.axis = code, len(lead) - 1
        if code.levels is not None:
            self.arrays = [spread(code.levels)]
        elif code.scale is not None:
            self.arrays = [spread(part) for part in code.gaussian(like)]
        else:
            self.arrays = [spread(code.probabilities, code.probabilities.shape[-1])]

    def by_ap(self, values: np.ndarray) -> np.ndarray:
        """A view with the APs' axis first."""
        return np.moveaxis(values, self.axis, 0)

    def of(self, place: int) -> _Code:
        if self.code.logits is not None:
            table = self.arrays[0][place].reshape(-1, self.code.logits.shape[-1]).copy()
            ones = np.ones(len(table), np.int64)
            return _Code(ones, ones > 0, entropy_coder().model.Categorical(perfect=False), (table,))
        first, *others = (array[place].ravel() for array in self.arrays)
        if not others:
            return _Code(first.astype(np.int64), np.zeros(len(first), bool))
        on, (size, std) = first, others
        levels = np.where(on, size, 1).astype(np.int64)
        gaussian = entropy_coder().model.QuantizedGaussian(-GAUSSIAN_REACH, GAUSSIAN_REACH)
        return _Code(levels, on, gaussian, (0 * std[on], std[on]), True)


def _write_digits(ap: int, codes: list[_Code], words: list[np.ndarray]) -> bytes:
    number, length = 0, 0
    for code, digits in zip(codes, words, strict=True):
        bits = digit_bits(code.levels)
        number, length = number << bits | to_number(digits, code.levels), length + bits
    return (number << (-length % 8)).to_bytes(math.ceil(length / 8))


class _DigitReader:
    def __init__(self, ap: int, packet: bytes) -> None:
        self.ap, self.size = ap, len(packet)
        self.number, self.left = int.from_bytes(packet), 8 * len(packet)

    def read(self, code: _Code) -> np.ndarray:
        self.left -= digit_bits(code.levels)
        if self.left < 0:
            raise unreadable(self.ap, f"has only {self.size} bytes")
        number, self.number = divmod(self.number, 1 << self.left)
        try:
            return to_digits(number, code.levels)
        except ValueError as error:
            raise unreadable(self.ap, error) from None

    def finish(self) -> None:
        if self.left >= 8 or self.number:
            raise unreadable(self.ap, f"has {self.left} bits after its last word")


def _write_coded(ap: int, codes: list[_Code], words: list[np.ndarray]) -> bytes:
    if not any(_has_words(code) for code in codes):
        return b""
    coder = entropy_coder().stack.AnsCoder(_first_state(ap, words))
    for code, values in zip(codes[::-1], words[::-1], strict=True):  # it is a stack
        cells, digits = np.divmod(values + code.offset, code.levels)
        if (split := code.levels > 1).any():
            sizes = code.levels[split].astype(np.int32)
            coder.encode_reverse(
                digits[split].astype(np.int32), entropy_coder().model.Uniform(), sizes
            )
        if code.coded.any():
            coder.encode_reverse(cells[code.coded].astype(np.int32), code.model, *code.parameters)
    return coder.get_compressed().astype("<u4").tobytes().rstrip(b"\0")


class _CodedReader:
    def __init__(self, ap: int, packet: bytes) -> None:
        if packet.endswith(b"\0"):
            raise unreadable(ap, "fails its check")
        state = np.frombuffer(bytes(packet) + bytes(-len(packet) % 4), "<u4").astype(np.uint32)
        self.ap, self.coder = ap, entropy_coder().stack.AnsCoder(state)
        self.codes: list[_Code] = []
        self.words: list[np.ndarray] = []

    def read(self, code: _Code) -> np.ndarray:
        values = np.zeros(len(code.levels), np.int64)
        if code.coded.any():
            values[code.coded] = self.coder.decode(code.model, *code.parameters)
        values = values * code.levels - code.offset
        if (split := code.levels > 1).any():
            sizes = code.levels[split].astype(np.int32)
            values[split] += self.coder.decode(entropy_coder().model.Uniform(), sizes)
        if _has_words(code) and self.coder.is_empty():  # it would still hold the checksum
            raise unreadable(self.ap, "ends before its last word")
        self.codes.append(code)
        self.words.append(values)
        return values

    def finish(self) -> None:
        is_off = not any(_has_words(code) for code in self.codes)
        expected = [] if is_off else _first_state(self.ap, self.words).tolist()
        if self.coder.get_compressed().tolist() != expected:
            raise unreadable(self.ap, "fails its check")


def _has_words(code: _Code) -> bool:
    return bool(code.coded.any() or (code.levels > 1).any())


def _first_state(ap: int, words: list[np.ndarray]) -> np.ndarray:
    """2²⁴, plus part of a CRC-32 over the AP's number and its words."""
    crc = zlib.crc32(np.concatenate([[ap], *words]).astype("<i8").tobytes())
    return np.array([CODER_RESOLUTION + crc % 2**_CHECK_BITS], np.uint32)
