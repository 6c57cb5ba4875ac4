"""The Ethernet frames of a pcap or pcapng file, with their times."""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

_OTHER_PACKINGS = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ": "xz",
    b"BZh": "bzip2",
    b"\x04\x22\x4d\x18": "lz4",
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7z",
}
CAPTURES = (".pcap", ".pcapng", ".cap", ".gz", ".zst", ".xz", ".bz2", ".lz4")

_GZIP, _SECTION, _LITTLE_ENDIAN = b"\x1f\x8b", b"\x0a\x0d\x0d\x0a", b"\x4d\x3c\x2b\x1a"
_ETHERNET = 1


class Frame(NamedTuple):
    """One that the capture holds; of another link than Ethernet, only its time."""

    seconds: float
    data: bytes


def read_frames(path: Path) -> Iterator[Frame]:
    """Of a plain or a gzipped file."""
    import dpkt

    with path.open("rb") as plain:
        start = plain.read(8)
    for magic, name in _OTHER_PACKINGS.items():
        if start.startswith(magic):
            raise ValueError(f"{path} is compressed with {name}; unpack it, or use gzip")
    damage = EOFError, ValueError, LookupError, dpkt.Error, struct.error, OSError, zlib.error
    links = set()
    with gzip.open(path) if start.startswith(_GZIP) else path.open("rb") as file:
        whole = _Whole(file.read)
        try:
            is_new, _ = whole.read(4) == _SECTION, file.seek(0)
            records = _of_pcapng(whole) if is_new else _of_pcap(dpkt.pcap.Reader(whole))
        except damage:
            raise ValueError(f"{path} is not a pcap or pcapng capture") from None
        try:
            for link, seconds, data in records:
                links.add(link)
                yield Frame(float(seconds), bytes(data) * (link == _ETHERNET))
        except damage:
            raise ValueError(f"{path} is cut or damaged at byte {file.tell()}") from None
    if links and _ETHERNET not in links:
        raise ValueError(f"{path} has link type {min(links)}, and O-RAN needs Ethernet")


class _Whole(NamedTuple):
    """A file that refuses to give part of what is asked, which dpkt would take for a frame."""

    read_some: Callable[[int], bytes]

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 2**24 or 0 < len(data := self.read_some(size)) < size:
            raise EOFError
        return data


def _of_pcap(reader: Any) -> Iterator[tuple[int, float, bytes]]:
    return ((reader.datalink(), seconds, data) for seconds, data in reader)


def _of_pcapng(file: _Whole) -> Iterator[tuple[int, float, bytes]]:
    """Block by block, since dpkt's reader takes all interfaces to be like the first."""
    from dpkt import pcapng

    order, interfaces = "<", list[Any]()
    packets = {pcapng.PCAPNG_BT_EPB: "EnhancedPacketBlock", pcapng.PCAPNG_BT_PB: "PacketBlock"}
    while head := file.read(12):
        if head.startswith(_SECTION):
            order, interfaces = "<" if head[8:] == _LITTLE_ENDIAN else ">", []
        (kind, length), ending = struct.unpack_from(f"{order}II", head), "LE" * (order == "<")
        block = head + file.read(length - len(head))
        if len(block) < length:
            raise EOFError
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(getattr(pcapng, f"InterfaceDescriptionBlock{ending}")(block))
        elif kind in packets:
            packet = getattr(pcapng, packets[kind] + ending)(block)
            interface = interfaces[packet.iface_id]
            options = {option.code: option.data for option in interface.opts}
            (digits,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")
            ticks_per_s = 2 ** (digits - 128) if digits >= 128 else 10**digits
            ticks = packet.ts_high << 32 | packet.ts_low
            yield interface.linktype, ticks / ticks_per_s, packet.pkt_data
