"""The records of pcap, pcapng and rtpdump files. Damage is stepped over, and reported with its place."""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from typing import BinaryIO

from voxmend.service.jobs.captures.reading.window import GZIP_MAGIC, Window

# rtpdump has no link. Its frames get this type, and start with both endpoints, in IPv4, and the packet's length.
RTPDUMP_LINK = -1

# The time in seconds, the link type, and the frame.
Record = tuple[float, int, bytes]

# Each magic number's byte order, its unit of time, and the length of its records' headers.
_PCAP = {
    bytes.fromhex(magic)[::step]: (order, unit, size)
    for magic, unit, size in (("a1b2c3d4", 10**6, 16), ("a1b23c4d", 10**9, 16), ("a1b2cd34", 10**6, 24))
    for step, order in ((1, ">"), (-1, "<"))
}
_PCAP_HEADER_BYTES, _MOST_FRAME_BYTES = 24, 1 << 18
# A record's header ends with its two lengths, which are nearly always equal.
_PCAP_RECORD = {
    "<": re.compile(rb".{8}((?:[^\0].|\0[^\0])\0\0)\1", re.DOTALL),
    ">": re.compile(rb".{8}(\0\0(?:[^\0].|\0[^\0]))\1", re.DOTALL),
}
_SECTION, _LITTLE_ENDIAN = b"\n\r\r\n", bytes.fromhex("4d3c2b1a")
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_PCAPNG_BLOCK = {"<": re.compile(rb"\x06\0\0\0"), ">": re.compile(rb"\0\0\0\x06")}
_MOST_BLOCK_BYTES, _MOST_INTERFACES = 1 << 24, 4096
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_RTPDUMP = b"#!rtpplay1.0 "
# Two lengths that a packet could have, a time, and then RTP's version.
_RTPDUMP_RECORD = re.compile(rb"[\0-\x05].[\0-\x05].{5}[\x80-\xbf]", re.DOTALL)
_MOST_PLACES_NAMED = 3
# A batch is cut at about this many bytes, or at this many records.
_BATCH_BYTES, _BATCH_RECORDS = 1 << 20, 5000
_BAD_HEADER = "the capture's header is damaged"


def is_capture(file: BinaryIO) -> bool:
    start = file.read(len(_RTPDUMP))
    file.seek(0)
    if start.startswith(GZIP_MAGIC):
        with suppress(EOFError, zlib.error, gzip.BadGzipFile):
            start = gzip.GzipFile(fileobj=file, mode="rb").read(len(_RTPDUMP))
        file.seek(0)
    return start[:4] in _PCAP or start.startswith((_SECTION, _RTPDUMP))


def read_records(file: BinaryIO, warnings: list[str]) -> Iterator[list[Record]]:
    """Yield every record that can be read, in batches. What cannot is described in `warnings`."""
    window = Window(file, warnings)
    window.fill(0, _PCAP_HEADER_BYTES)
    damage = _Damage(window)
    if window.data[:4] in _PCAP:
        yield from _pcap(window, damage)
    else:
        yield from _in_batches((_pcapng if window.data.startswith(_SECTION) else _rtpdump)(window, damage))
    warnings += damage.warnings()


class _Damage:
    def __init__(self, window: Window) -> None:
        self._window = window
        self._places: list[int] = []
        self._count = self._bytes = self._cut_bytes = 0
        self._end = -1  # of the latest damage

    def skip(self, at: int, search_from: int, pattern: re.Pattern[bytes]) -> int:
        """Note damage at `at`, and return the next place that may be a record."""
        window = self._window
        offset = window.start + at
        found = window.search(search_from, pattern)
        if offset != self._end:
            self._count += 1
            self._places += [offset] * (len(self._places) < _MOST_PLACES_NAMED)
        self._end = window.start + found
        self._bytes += max(self._end - offset, 0)
        return found

    def note_end(self, at: int) -> None:
        self._cut_bytes = max(len(self._window.data) - at, 0)

    def warnings(self) -> list[str]:
        places = ", ".join(map(str, self._places)) + (" and elsewhere" if self._count > len(self._places) else "")
        unpacked = " of the unpacked file" if self._window.is_compressed else ""
        damaged = (
            f"the capture is damaged at byte {places}{unpacked}; {self._bytes} bytes were skipped, "
            "and packets in them count as lost unless they ended a stream"
        )
        cut = f"the capture is cut short or damaged at its end; its last {self._cut_bytes} bytes were not read"
        return [damaged] * bool(self._count) + [cut] * bool(self._cut_bytes)


def _in_batches(records: Iterator[Record]) -> Iterator[list[Record]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record[2])
        if size > _BATCH_BYTES or len(batch) == _BATCH_RECORDS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _pcap(window: Window, damage: _Damage) -> Iterator[list[Record]]:
    if len(window.data) < _PCAP_HEADER_BYTES:
        raise ValueError(_BAD_HEADER)
    order, unit, size = _PCAP[window.data[:4]]
    link = struct.unpack_from(f"{order}I", window.data, 20)[0] & 0xFFFF
    unpack = struct.Struct(f"{order}4I").unpack_from
    at, back = _PCAP_HEADER_BYTES, 0  # `back` is the length of the frame before
    while True:
        at, data = window.fill(at - back, back + size + _MOST_FRAME_BYTES) + back, window.data
        if at + size > len(data):
            return damage.note_end(at)
        batch, data_end, is_sound = [], len(data), True
        with suppress(struct.error):  # The window ends inside a header.
            for _ in range(_BATCH_RECORDS):
                seconds, fraction, length, whole_length = unpack(data, at)
                is_sound = 0 < length <= (whole_length or length) and length <= _MOST_FRAME_BYTES and fraction <= unit
                if not is_sound or (end := at + size + length) > data_end:
                    break
                batch.append((seconds + fraction / unit, link, data[end - length : end]))
                at, back = end, length
        if batch:
            yield batch
            continue
        if is_sound and not _PCAP_RECORD[order].search(data, at + size):
            return damage.note_end(at)
        # If the record before had too great a length, the next good one starts inside it.
        inside = _PCAP_RECORD[order].search(data, at - back, at + size - 1) if back else None
        at, back = damage.skip(at, inside.start() if inside else at + 1, _PCAP_RECORD[order]), 0


def _pcapng(window: Window, damage: _Damage) -> Iterator[Record]:
    at, order, time = 0, "<", 0.0
    interfaces: list[tuple[int, int, int]] = []  # each one's link type, units in a second, and offset in seconds
    while (at := window.fill(at, 12)) + 12 <= len(data := window.data):
        if data[at : at + 4] == _SECTION:
            order, interfaces = "<" if data[at + 8 : at + 12] == _LITTLE_ENDIAN else ">", []
        kind, length = struct.unpack_from(f"{order}II", data, at)
        is_sound = 12 <= length <= _MOST_BLOCK_BYTES
        if is_sound and at + length > len(data):
            at, data = window.fill(at, length), window.data
            if at + length > len(data) and not _PCAPNG_BLOCK[order].search(data, at + 32):
                break
        end = at + length - 4
        if is_sound and data[end : end + 4] == data[at + 4 : at + 8]:
            try:
                if kind in (_PACKET, _OLD_PACKET):
                    layout = f"{order}IIII" if kind == _PACKET else f"{order}H2xIII"
                    interface, high, low, size = struct.unpack_from(layout, data, at + 8)
                    link, unit, offset = interfaces[interface]
                    time = (high << 32 | low) / unit + offset
                    yield time, link, data[at + 28 : min(at + 28 + size, end)]
                elif kind == _SIMPLE_PACKET:
                    yield time, interfaces[0][0], data[at + 12 : end]
                elif kind == _INTERFACE and len(interfaces) < _MOST_INTERFACES:
                    interfaces.append(_interface(data[at + 8 : end], order))
            except (IndexError, struct.error):
                pass
            else:
                at += length
                continue
        if not window.start + at:
            raise ValueError(_BAD_HEADER)
        at = damage.skip(at, at + 1, _PCAPNG_BLOCK[order])
    damage.note_end(at)


def _interface(body: bytes, order: str) -> tuple[int, int, int]:
    link, unit, offset, at = struct.unpack_from(f"{order}H", body)[0], 10**6, 0, 8
    while at + 4 < len(body):
        option, length = struct.unpack_from(f"{order}HH", body, at)
        if option == _RESOLUTION_OPTION:
            unit = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif option == _OFFSET_OPTION:
            (offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + length + -length % 4
    return link, unit, offset


def _rtpdump(window: Window, damage: _Damage) -> Iterator[Record]:
    line, _, header = window.data[:256].partition(b"\n")
    if not line.startswith(_RTPDUMP) or len(header) < 16:
        raise ValueError(_BAD_HEADER)
    seconds, microseconds, source = struct.unpack_from("!II6s", header)
    destination = bytes(6)
    with suppress(ValueError, OverflowError):
        address, port = line.removeprefix(_RTPDUMP).decode().split("/")[:2]
        destination = ip_address(address).packed[-4:] + int(port).to_bytes(2)
    at = len(line) + 17
    while (at := window.fill(at, 1 << 16)) + 8 <= len(data := window.data):
        length, packet_length, offset_ms = struct.unpack_from("!HHI", data, at)
        if length <= 8 or (packet_length and length - 8 > packet_length):
            at = damage.skip(at, at + 1, _RTPDUMP_RECORD)
            continue
        if at + length > len(data):
            break
        ends = source + destination + (packet_length or length - 8).to_bytes(2)
        yield seconds + microseconds / 1e6 + offset_ms / 1000, RTPDUMP_LINK, ends + data[at + 8 : at + length]
        at += length
    damage.note_end(at)
