"""Packet captures: the datagrams in a pcap or pcapng file."""

import struct
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any, BinaryIO, NamedTuple

_MAGIC = {bytes.fromhex(text) for text in ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")}
# Link types that put a header of this length before IP: loopback, raw, and Linux's cooked captures.
_LINK_HEADERS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_ETHERNET = 1


class Endpoint(NamedTuple):
    address: bytes
    port: int

    def __str__(self) -> str:
        address = ip_address(self.address)
        return f"{address}:{self.port}" if address.version == 4 else f"[{address}]:{self.port}"


class Datagram(NamedTuple):
    time: float
    source: Endpoint
    destination: Endpoint
    data: bytes
    is_udp: bool  # SIP may also come over TCP
    is_cut: bool  # by the capture's snapshot length


def is_capture(file: BinaryIO) -> bool:
    magic = file.read(4)
    file.seek(0)
    return magic in _MAGIC


def read_datagrams(file: BinaryIO) -> Iterator[Datagram]:
    """Yield the capture's UDP and TCP payloads. A file that was cut short gives all that it holds."""
    import dpkt  # Slow to load.

    faults = (dpkt.Error, ValueError, struct.error, IndexError, AttributeError, OverflowError, MemoryError)
    try:
        file.seek(0)
        reader = dpkt.pcap.UniversalReader(file)
    except faults:
        raise ValueError("the capture's header is damaged") from None
    if (link := reader.datalink()) != _ETHERNET and link not in _LINK_HEADERS:
        raise ValueError(f"the capture has link type {link}; capture on Ethernet, loopback or 'any' instead")
    records = iter(reader)
    while True:
        try:
            time, frame = next(records)
        except (StopIteration, *faults):
            return
        try:
            packet = (
                dpkt.ethernet.Ethernet(frame).data if link == _ETHERNET else _ip(dpkt, frame[_LINK_HEADERS[link] :])
            )
        except faults:
            continue
        if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) and isinstance(
            inner := packet.data, dpkt.udp.UDP | dpkt.tcp.TCP
        ):
            is_udp, data = isinstance(inner, dpkt.udp.UDP), bytes(inner.data)
            ends = Endpoint(packet.src, inner.sport), Endpoint(packet.dst, inner.dport)
            yield Datagram(float(time), *ends, data, is_udp, is_udp and len(data) < inner.ulen - 8)


def _ip(dpkt: Any, data: bytes) -> Any:
    return dpkt.ip6.IP6(data) if data[0] >> 4 == 6 else dpkt.ip.IP(data)
