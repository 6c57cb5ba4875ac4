"""Samples to and from O-RAN's user-plane frames, in packet captures."""

import collections
import itertools
import os
import struct
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.atomic import atomic
from fhtorch.files import captures
from fhtorch.files.captures import FORMS, Message, Place

_ADDRESSES = bytes.fromhex("020000000001020000000002")  # locally administered, to and from
_UPLINK_VERSION_1 = 0x10
_SEQUENCES = 256  # after which the number of a message starts again
_ROOM = 1480  # bytes for blocks, within Ethernet's 1,500
_BLOCKS_PER_SYMBOL, _MOST_IN_A_SECTION = 273, 255  # 100 MHz at a spacing of 30 kHz
_SYMBOLS_PER_SLOT, _SLOTS_PER_SUBFRAME, _SUBFRAMES = 14, 2, 10


Antennas = dict[int, dict[Place, bytes]]


class Capture(NamedTuple):
    """What a capture holds.

    Attributes:
        samples: Integers ``[antennas, 12·n, 2]``, I before Q, by time and then by block.
        antennas: Each row's eCPRI identifier, ascending.
        skipped: How many frames were other traffic, or of streams that were not asked for.
    """

    samples: Tensor
    antennas: list[int]
    skipped: int


def write(
    path: str | os.PathLike[str], antennas: list[bytes], width: int, dynamic: bool, vlan: int | None
) -> None:
    """From each antenna's packed blocks."""
    import dpkt

    size = 1 + 3 * width
    tag = b"" if vlan is None else struct.pack(">HH", captures.VLAN_TAGS[0], vlan)
    compression = bytes([width % 16 << 4 | captures.BLOCK_FLOATING_POINT, 0]) if dynamic else b""
    with atomic(Path(path), "wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for sequence, (symbol, first, count) in enumerate(
            _sections(len(antennas[0]) // size, size)
        ):
            slots, symbol_in_slot = divmod(symbol, _SYMBOLS_PER_SLOT)
            subframes, slot = divmod(slots, _SLOTS_PER_SUBFRAME)
            frame, subframe = divmod(subframes, _SUBFRAMES)
            timing = captures.TIMING.pack(
                _UPLINK_VERSION_1, frame % 256, subframe << 12 | slot << 6 | symbol_in_slot
            )
            headers = timing + captures.SECTION.pack(1 << 20 | first << 8 | count) + compression
            start = (symbol * _BLOCKS_PER_SYMBOL + first) * size
            for antenna, blocks in enumerate(antennas):
                payload = headers + blocks[start : start + count * size]
                ecpri = captures.ECPRI_HEADER.pack(
                    captures.REVISION_1,
                    captures.IQ_DATA,
                    4 + len(payload),
                    antenna,
                    sequence % _SEQUENCES,
                    captures.LAST_FRAGMENT,
                )
                seconds = symbol / (1000 * _SLOTS_PER_SUBFRAME * _SYMBOLS_PER_SLOT)
                writer.writepkt(
                    _ADDRESSES + tag + captures.ECPRI.to_bytes(2) + ecpri + payload, seconds
                )


def read(
    path: Path,
    width: int,
    unpack: Callable[[bytes], Tensor],
    direction: str | None,
    sender: str | None,
    whole: int | None,
) -> Capture:
    """The places that all antennas of one radio have, in one direction."""
    every, num_frames = captures.read_messages(path)
    messages = _chosen(path, every, direction, sender)
    found: Antennas = collections.defaultdict(dict)
    repeats = 0
    for message, blocks in zip(messages, _blocks(path, messages, width, whole), strict=True):
        own = found[message.stream.antenna]
        repeats += sum(place in own for place in blocks)
        if any(own.setdefault(place, block) != block for place, block in blocks.items()):
            raise ValueError(
                f"frame {message.number} of {path} has other samples for a time and block that "
                f"antenna {message.stream.antenna} has sent before; cut the capture before it"
            )
    found = _with_data(path, found)
    messages = [message for message in messages if message.stream.antenna in found]
    antennas, common = sorted(found), sorted(set.intersection(*map(set, found.values())))
    counts = ", ".join(f"{len(found[antenna])} at antenna {antenna}" for antenna in antennas)
    if not common:
        raise ValueError(f"{path} has no time and block that all antennas share, of {counts}")
    if any(len(own) > len(common) for own in found.values()):
        left_out = f"kept the {len(common)} blocks that all antennas have, of {counts}"
        warnings.warn(f"{path}: {left_out}", stacklevel=3)
    if gaps := _gaps(sorted(set().union(*found.values())), messages):
        joined = f"every antenna lacks blocks in {gaps} places, whose two sides are joined"
        warnings.warn(f"{path}: {joined}", stacklevel=3)
    if repeats:
        warnings.warn(f"{path}: left out {repeats} blocks that came twice", stacklevel=3)
    rows = [unpack(b"".join(found[antenna][place] for place in common)) for antenna in antennas]
    skipped = num_frames - len({message.number for message in messages})
    return Capture(torch.stack([row.int() for row in rows]), antennas, skipped)


def _chosen(
    path: Path, messages: list[Message], direction: str | None, sender: str | None
) -> list[Message]:
    data = [message for message in messages if not message.stream.filter]
    directions = {message.stream.direction for message in data}
    direction = direction or ("downlink" if directions == {"downlink"} else "uplink")
    data = [message for message in data if message.stream.direction == direction]
    if not data:
        raise ValueError(f"{path} has no {direction} data; fhtorch inspect lists its streams")
    radios = sorted({message.stream.radio for message in data})
    if sender is not None:
        address = str(sender).lower().replace("-", ":")
        data = [m for m in data if address in (m.stream.sender, m.stream.radio)]
    if len({message.stream.radio for message in data}) != 1:
        raise ValueError(
            f"{path} has the {direction} of {' and '.join(radios)}; choose one with sender="
            + f", got {sender!r}" * (sender is not None)
        )
    return data


def _with_data(path: Path, found: Antennas) -> Antennas:
    """Without those that send in under half as many symbols, as the ports for sounding do."""
    symbols = {antenna: {place[:-1] for place in own} for antenna, own in found.items()}
    fullest = max(symbols.values(), key=len)
    rare = [antenna for antenna, own in symbols.items() if 2 * len(own) < len(fullest)]
    if beside := [antenna for antenna in rare if symbols[antenna] & fullest]:
        warnings.warn(f"{path}: left out antennas {beside}, which have few symbols", stacklevel=4)
    return {antenna: own for antenna, own in found.items() if antenna not in rare}


def _gaps(places: list[Place], messages: list[Message]) -> int:
    """Within a symbol or a slot; or between any messages, by their sequence numbers."""
    holes = sum(
        after[4] > before[4] + 2 if after[:4] == before[:4] else after[3] > before[3] + 1
        for before, after in itertools.pairwise(places)
        if after[:3] == before[:3]
    )
    numbers = collections.defaultdict(list)
    for message in sorted(messages, key=lambda each: each.time):
        numbers[message.stream.antenna].append(message.sequence)
    firsts = {own[0] for own in numbers.values()}
    stride = len(numbers) if len(firsts) == len(numbers) else 1  # some radios count all together
    steps = (
        [(after - before) % _SEQUENCES for before, after in itertools.pairwise(own)]
        for own in numbers.values()
    )
    return max(holes, min(sum(stride < step < _SEQUENCES // 2 for step in own) for own in steps))


def _blocks(
    path: Path, messages: list[Message], width: int, whole: int | None
) -> Iterator[dict[Place, bytes]]:
    """A form is recognized by filling its message; one that fills them all comes first."""
    for sized in captures.as_sized(messages):
        common = [f for f in FORMS if all(captures.blocks_of(m, f, width, whole) for m in sized)]
        if common:
            messages = sized
            break

    def has_clear_reserve(form: captures.Form) -> bool:
        readings = ((m, form, captures.blocks_of(m, form, width, whole)) for m in messages)
        return all(itertools.starmap(captures.has_clear_reserve, readings))

    forms = [*filter(has_clear_reserve, common[1:] and common), *common, *FORMS]
    for message in messages:
        readings = (captures.blocks_of(message, form, width, whole) for form in forms)
        if blocks := next(filter(None, readings), None):
            yield blocks
            continue
        cause = f"does not hold samples of width {width}"
        if message.is_cut:
            cause = captures.CUT
        elif fitting := captures.widths_that_fit(message, whole):
            cause += f"; it would fit {' or '.join(fitting)}"
        elif not message.is_last_fragment:
            cause = "is a fragment of an eCPRI message, and those are not joined"
        else:
            cause += '; if it says "all blocks" of a carrier of no standard size, give blocks='
        raise ValueError(f"frame {message.number} of {path} {cause}")


def _sections(num_blocks: int, size: int) -> Iterator[tuple[int, int, int]]:
    """Each frame's OFDM symbol, first block in that symbol, and number of blocks."""
    most = min(_MOST_IN_A_SECTION, _ROOM // size)
    for symbol, start in enumerate(range(0, num_blocks, _BLOCKS_PER_SYMBOL)):
        in_symbol = min(_BLOCKS_PER_SYMBOL, num_blocks - start)
        for first in range(0, in_symbol, most):
            yield symbol, first, min(most, in_symbol - first)
