"""O-RAN's user-plane frames of block floating point, in packet captures.

A frame is Ethernet, eCPRI, a timing header, and sections of blocks; all fields are big-endian.
"""

import collections
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.storage import atomic

_ECPRI, _VLAN_TAGS = 0xAEFE, (0x8100, 0x88A8, 0x9100)
_ADDRESSES = bytes.fromhex("020000000001020000000002")  # locally administered, to and from
_ECPRI_HEADER, _TIMING, _SECTION = (
    struct.Struct(">BBHHBB"),
    struct.Struct(">BBH"),
    struct.Struct(">I"),
)
_REVISION_1, _IQ_DATA, _LAST_FRAGMENT, _UPLINK_VERSION_1 = 0x10, 0, 0x80, 0x10
_BLOCK_FLOATING_POINT = 1
_ROOM = 1480  # bytes for blocks, within Ethernet's 1,500
_BLOCKS_PER_SYMBOL, _MOST_IN_A_SECTION = 273, 255  # 100 MHz at a spacing of 30 kHz
_SYMBOLS_PER_SLOT, _SLOTS_PER_SUBFRAME, _SUBFRAMES = 14, 2, 10


class Capture(NamedTuple):
    """What a capture holds.

    Attributes:
        samples: Integers ``[antennas, 12·n, 2]``, I before Q, each antenna's in the file's order.
        antennas: Each row's eCPRI identifier, ascending.
        skipped: How many frames were other traffic.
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
    tag = b"" if vlan is None else struct.pack(">HH", _VLAN_TAGS[0], vlan)
    compression = bytes([width % 16 << 4 | _BLOCK_FLOATING_POINT, 0]) if dynamic else b""
    with atomic(Path(path), "wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for sequence, (symbol, first, count) in enumerate(
            _sections(len(antennas[0]) // size, size)
        ):
            slots, symbol_in_slot = divmod(symbol, _SYMBOLS_PER_SLOT)
            subframes, slot = divmod(slots, _SLOTS_PER_SUBFRAME)
            frame, subframe = divmod(subframes, _SUBFRAMES)
            timing = _TIMING.pack(
                _UPLINK_VERSION_1, frame % 256, subframe << 12 | slot << 6 | symbol_in_slot
            )
            headers = timing + _SECTION.pack(1 << 20 | first << 8 | count) + compression
            start = (symbol * _BLOCKS_PER_SYMBOL + first) * size
            for antenna, blocks in enumerate(antennas):
                payload = headers + blocks[start : start + count * size]
                ecpri = _ECPRI_HEADER.pack(
                    _REVISION_1, _IQ_DATA, 4 + len(payload), antenna, sequence % 256, _LAST_FRAGMENT
                )
                seconds = symbol / (1000 * _SLOTS_PER_SUBFRAME * _SYMBOLS_PER_SLOT)
                writer.writepkt(_ADDRESSES + tag + _ECPRI.to_bytes(2) + ecpri + payload, seconds)


def read(path: str | os.PathLike[str], width: int, unpack: Callable[[bytes], Tensor]) -> Capture:
    """Either form of section header is recognized by which fills the frame."""
    found: dict[int, list[bytes]] = collections.defaultdict(list)
    skipped = 0
    for number, frame in enumerate(_frames(Path(path)), 1):
        try:
            messages = list(_messages(frame, width))
        except ValueError as error:
            raise ValueError(f"frame {number} of {path} {error}") from None
        skipped += not messages
        for antenna, blocks in messages:
            found[antenna].append(blocks)
    if not found:
        raise ValueError(f"{path} has no O-RAN user-plane frame among its {skipped}")
    rows = {antenna: unpack(b"".join(found[antenna])) for antenna in sorted(found)}
    if len({len(row) for row in rows.values()}) > 1:
        counts = ", ".join(f"{len(row)} at antenna {antenna}" for antenna, row in rows.items())
        raise ValueError(f"{path} has unequal numbers of samples: {counts}; it may be cut")
    return Capture(torch.stack([row.int() for row in rows.values()]), list(rows), skipped)


def _sections(num_blocks: int, size: int) -> Iterator[tuple[int, int, int]]:
    """Each frame's OFDM symbol, first block in that symbol, and number of blocks."""
    most = min(_MOST_IN_A_SECTION, _ROOM // size)
    for symbol, start in enumerate(range(0, num_blocks, _BLOCKS_PER_SYMBOL)):
        in_symbol = min(_BLOCKS_PER_SYMBOL, num_blocks - start)
        for first in range(0, in_symbol, most):
            yield symbol, first, min(most, in_symbol - first)


def _frames(path: Path) -> Iterator[bytes]:
    import dpkt

    with path.open("rb") as file:
        try:
            reader = dpkt.pcap.UniversalReader(_Whole(file.read, file.seek))
        except (ValueError, EOFError, dpkt.Error, struct.error):
            raise ValueError(f"{path} is not a pcap or pcapng capture") from None
        if reader.datalink() != dpkt.pcap.DLT_EN10MB:
            raise ValueError(f"{path} has link type {reader.datalink()}, and O-RAN needs Ethernet")
        try:
            yield from (bytes(frame) for _, frame in reader)
        except (EOFError, ValueError, dpkt.Error, struct.error):
            raise ValueError(f"{path} is cut or damaged at byte {file.tell()}") from None


class _Whole(NamedTuple):
    """A file that refuses to give part of what is asked, which dpkt would take for a frame."""

    read_some: Callable[[int], bytes]
    seek: Callable[[int], int]

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 2**24 or 0 < len(data := self.read_some(size)) < size:
            raise EOFError
        return data


def _messages(frame: bytes, width: int) -> Iterator[tuple[int, bytes]]:
    """The antenna and the blocks of each IQ message in an Ethernet frame."""
    rest = frame[len(_ADDRESSES) :]
    while int.from_bytes(rest[:2]) in _VLAN_TAGS:
        rest = rest[4:]
    is_followed, rest = int.from_bytes(rest[:2]) == _ECPRI, rest[2:]
    while is_followed:
        if len(rest) < 4 or len(rest) < (end := 4 + int.from_bytes(rest[2:4])):
            raise ValueError("is shorter than its eCPRI header says; the capture has cut it")
        if rest[1] == _IQ_DATA:
            sections = rest[_ECPRI_HEADER.size + _TIMING.size : end]
            yield int.from_bytes(rest[4:6]), _blocks(sections, width)
        is_followed, rest = bool(rest[0] & 1), rest[end + -end % 4 :]


def _blocks(sections: bytes, width: int) -> bytes:
    for dynamic in (True, False):
        if (blocks := _in_form(sections, width, dynamic)) is not None:
            return blocks
    stated = sections[_SECTION.size : _SECTION.size + 1] or b"\0"
    is_stated = stated[0] & 15 == _BLOCK_FLOATING_POINT and stated[0] >> 4 not in (0, width)
    hint = f"; its header may say {stated[0] >> 4}" * is_stated
    raise ValueError(f"does not hold block floating point of width {width}{hint}")


def _in_form(sections: bytes, width: int, dynamic: bool) -> bytes | None:
    size, header, found = 1 + 3 * width, _SECTION.size + 2 * dynamic, []
    while len(sections) > header:
        if dynamic and sections[_SECTION.size] != width % 16 << 4 | _BLOCK_FLOATING_POINT:
            return None
        length = size * sections[_SECTION.size - 1] or len(sections) - header  # zero is all
        found.append(sections[header : header + length])
        if len(found[-1]) != length or length % size:
            return None
        sections = sections[header + length :]
    return b"".join(found) if found and not sections else None
