"""The streams of O-RAN's user plane in a packet capture, and the blocks in their sections.

A frame is Ethernet, eCPRI, a timing header, and sections of blocks; all fields are big-endian.
"""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

ECPRI, VLAN_TAGS = 0xAEFE, (0x8100, 0x88A8, 0x9100)
ECPRI_HEADER, TIMING, SECTION = struct.Struct(">BBHHBB"), struct.Struct(">BBH"), struct.Struct(">I")
REVISION_1, IQ_DATA, LAST_FRAGMENT = 0x10, 0, 0x80
BLOCK_FLOATING_POINT, _UNCOMPRESSED = 1, 0
CAPTURES = (".pcap", ".pcapng", ".cap", ".gz")
DIRECTIONS = ("uplink", "downlink")

_FRAMES = 256  # after which their number starts again
# The resource blocks of a carrier: of TS 38.101-1 and -2, table 5.3.2-1, and LTE's.
_CARRIERS = {6, 11, 15, 18, 24, 25, 31, 32, 33, 38, 44, 50, 51, 52, 58, 62, 65, 66, 75, 78, 79}
_CARRIERS |= {92, 93, 100, 106, 107, 119, 121, 124, 132, 133, 135, 148, 160, 162, 188, 189, 216}
_CARRIERS |= {217, 242, 245, 248, 264, 270, 273}

Place = tuple[int, int, int, int, int]
"""A block's frame, subframe, slot, symbol and number."""


class Stream(NamedTuple):
    """One antenna's samples between two addresses. A ``filter`` other than 0 is random access."""

    direction: str
    filter: int
    sender: str
    receiver: str
    antenna: int

    @property
    def radio(self) -> str:
        """The address that is not the central unit's."""
        return self.sender if self.direction == "uplink" else self.receiver


class Message(NamedTuple):
    """One IQ message, from the capture's frame of that ``number``."""

    number: int
    stream: Stream
    time: tuple[int, int, int, int]
    sections: bytes
    is_last_fragment: bool


class Form(NamedTuple):
    """Whether each section states its width, and its method of compression."""

    is_dynamic: bool
    method: int


FORMS = [Form(d, m) for d in (True, False) for m in (BLOCK_FLOATING_POINT, _UNCOMPRESSED)]


def read_messages(path: Path) -> tuple[list[Message], int]:
    """All IQ messages, with frames counted on past 255; and how many frames the file has."""
    messages: list[Message] = []
    count = in_udp = 0
    for count, frame in enumerate(_frames(path), 1):
        try:
            for message in _messages(count, frame):
                last, (own, *rest) = (messages[-1] if messages else message).time[0], message.time
                onward = last + (own - last + _FRAMES // 2) % _FRAMES - _FRAMES // 2
                messages.append(message._replace(time=(onward, *rest)))  # type: ignore[arg-type]
        except ValueError as error:
            raise ValueError(f"frame {count} of {path} {error}") from None
        in_udp += not messages and _is_in_udp(frame)
    if not messages:
        cause = f"; {in_udp} carry eCPRI over UDP, which is not read" * bool(in_udp)
        raise ValueError(f"{path} has no O-RAN user-plane frame among its {count}{cause}")
    return messages, count


def blocks_of(message: Message, form: Form, width: int, whole: int | None) -> dict[Place, bytes]:
    """Each with its exponent, if the message has that form; otherwise none.

    A section of "all blocks" must have as many as ``whole``, or else as a real carrier.
    """
    size, header = 3 * width + (form.method != _UNCOMPRESSED), SECTION.size + 2 * form.is_dynamic
    (*slot, symbol), rest, found = message.time, message.sections, {}
    while len(rest) > header:
        (fields,), stated = SECTION.unpack_from(rest), rest[SECTION.size]
        if form.is_dynamic and stated != width % 16 << 4 | form.method:
            return {}
        spacing, first, count = 1 + (fields >> 19 & 1), fields >> 8 & 1023, fields & 255
        if not count:
            count = (len(rest) - header) // size
            if count not in (_CARRIERS if whole is None else {whole}):
                return {}
        body, rest, symbol = (
            rest[header:],
            rest[header + count * size :],
            symbol + (fields >> 18 & 1),
        )
        if len(body) < count * size:
            return {}
        for i in range(count):
            block = body[i * size : (i + 1) * size].rjust(1 + 3 * width, b"\0")
            found[*slot, symbol, first + i * spacing] = block
    return {} if rest else found  # type: ignore[return-value]


def widths_that_fit(message: Message, whole: int | None = None) -> list[str]:
    """As in ``9`` and ``16, uncompressed``."""
    fits = ((w, f) for w in range(1, 17) for f in FORMS if blocks_of(message, f, w, whole))
    return list(
        dict.fromkeys(f"{w}{', uncompressed' * (f.method == _UNCOMPRESSED)}" for w, f in fits)
    )


def _frames(path: Path) -> Iterator[bytes]:
    import dpkt

    with path.open("rb") as plain:
        is_packed = plain.read(2) == b"\x1f\x8b"
    damage = EOFError, ValueError, dpkt.Error, struct.error, gzip.BadGzipFile, zlib.error
    with gzip.open(path) if is_packed else path.open("rb") as file:
        try:
            reader = dpkt.pcap.UniversalReader(_Whole(file.read, file.seek))
        except damage:
            raise ValueError(f"{path} is not a pcap or pcapng capture") from None
        if reader.datalink() != dpkt.pcap.DLT_EN10MB:
            raise ValueError(f"{path} has link type {reader.datalink()}, and O-RAN needs Ethernet")
        try:
            yield from (bytes(frame) for _, frame in reader)
        except damage:
            raise ValueError(f"{path} is cut or damaged at byte {file.tell()}") from None


class _Whole(NamedTuple):
    """A file that refuses to give part of what is asked, which dpkt would take for a frame."""

    read_some: Callable[[int], bytes]
    seek: Callable[[int], int]

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 2**24 or 0 < len(data := self.read_some(size)) < size:
            raise EOFError
        return data


def _messages(number: int, frame: bytes) -> Iterator[Message]:
    receiver, sender, rest = frame[:6].hex(":"), frame[6:12].hex(":"), frame[12:]
    while int.from_bytes(rest[:2]) in VLAN_TAGS:
        rest = rest[4:]
    is_followed, rest = int.from_bytes(rest[:2]) == ECPRI, rest[2:]
    while is_followed:
        if len(rest) < 4 or len(rest) < (end := 4 + int.from_bytes(rest[2:4])):
            raise ValueError("is shorter than its eCPRI header says; the capture has cut it")
        if rest[1] == IQ_DATA:
            if end < (start := ECPRI_HEADER.size + TIMING.size):
                raise ValueError("is too short for O-RAN's headers")
            *_, antenna, _, fragment = ECPRI_HEADER.unpack_from(rest)
            if fragment & ~LAST_FRAGMENT:
                raise ValueError("is a fragment of an eCPRI message, and those are not joined")
            kind, *time = TIMING.unpack_from(rest, ECPRI_HEADER.size)
            stream = Stream(DIRECTIONS[kind >> 7], kind & 15, sender, receiver, antenna)
            when = time[0], time[1] >> 12, time[1] >> 6 & 63, time[1] & 63
            yield Message(number, stream, when, rest[start:end], bool(fragment))
        is_followed, rest = bool(rest[0] & 1), rest[end + -end % 4 :]


def _is_in_udp(frame: bytes) -> bool:
    import dpkt

    try:
        datagram = getattr(dpkt.ethernet.Ethernet(frame).data, "data", None)
    except (dpkt.Error, struct.error, IndexError, AttributeError):
        return False
    return isinstance(datagram, dpkt.udp.UDP) and bytes(datagram.data)[:2] in (b"\x10\0", b"\x11\0")
