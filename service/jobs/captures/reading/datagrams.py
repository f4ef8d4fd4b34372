"""The UDP and TCP payloads in a capture, found through its links, tunnels and fragments."""

import struct
from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address
from itertools import compress
from typing import BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags, Integers
from voxmend.service.jobs.captures.reading.fragments import Reassembler
from voxmend.service.jobs.captures.reading.records import RTPDUMP_LINK, read_records
from voxmend.service.jobs.captures.reading.turn_over_tcp import TurnOverTcp
from voxmend.service.wire import turn

# An IP address and then a port, as they are on the wire.
Endpoint = bytes
# The source, the destination, the payload, whether it is UDP, and whether the capture kept only its start.
_Datagram = tuple[Endpoint, Endpoint, bytes, bool, bool]

MOST_LAYERS = 24

# Where links have their EtherType and their payload: Ethernet, Linux's two cooked captures, and Cisco's HDLC.
_TYPED_LINKS = {1: (12, 14), 113: (14, 16), 276: (0, 20), 104: (2, 4)}
# Links that put this many bytes before IP: loopback and raw.
_IP_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}

_IPV4, _IPV6, _ETHERNET, _MPLS, _PPPOE = 0x0800, 0x86DD, 0x6558, 0x8847, 0x8864
_VLANS, _ERSPAN_2, _ERSPAN_3 = (0x8100, 0x88A8, 0x9100), 0x88BE, 0x22EB
_IP_IN_IP, _TCP, _UDP, _FRAGMENT, _GRE, _ESP, _AH = (4, 41), 6, 17, 44, 47, 50, 51
_IPV6_OPTIONS = (0, 43, 60)
_VXLAN_START, _GENEVE_PORT, _GTP_PORT, _ESP_PORT = b"\x08\0\0\0", 6081, 2152, 4500
# TZSP's version 1, for a packet that was received or is to be sent, and then Ethernet's number.
_TZSP_PORT, _TZSP_STARTS = 37008, (b"\1\0\0\1", b"\1\1\0\1")
_TZSP_PADDING, _TZSP_END = 0, 1
_ESP_CHECKSUM_BYTES = (12, 16, 24, 32, 0)
_IPV4_FIELDS, _UDP_FIELDS = struct.Struct("!BxH2xHxB"), struct.Struct("!HHH")

# The link's header, one VLAN tag and the headers below all lie within this much of a frame.
_HEAD_BYTES = 56
_PLAIN_HEADERS = np.dtype(
    {
        "names": ["first", "length", "fragment", "protocol", "source_port", "port", "udp_length", "first_of_payload"],
        "formats": ["u1", ">u2", ">u2", "u1", ">u2", ">u2", ">u2", "u1"],
        "offsets": [0, 2, 6, 9, 20, 22, 24, 28],
    }
)
_PLAIN_PATH = [12, 13, 14, 15, 20, 21, 16, 17, 18, 19, 22, 23]
_IPV4_BYTES, _UDP_BYTES = 20, 8


class Datagrams(NamedTuple):
    """Some datagrams, in columns."""

    times: Doubles
    paths: list[bytes]  # each is the source and then the destination
    payloads: list[bytes]
    is_udp: Flags
    is_cut: Flags  # the capture kept only its start


def ends_of(path: bytes) -> tuple[Endpoint, Endpoint]:
    return path[: len(path) // 2], path[len(path) // 2 :]


def describe(endpoint: Endpoint) -> str:
    address, port = ip_address(endpoint[:-2]), int.from_bytes(endpoint[-2:])
    return f"{address}:{port}" if address.version == 4 else f"[{address}]:{port}"


def read_datagrams(file: BinaryIO, warnings: list[str]) -> Iterator[Datagrams]:
    """Yield them in batches. Packets that might have held audio, but cannot be read, are counted in `warnings`."""
    unwrapper = _Unwrapper()
    for batch in read_records(file, warnings):
        times, links, frames = zip(*batch, strict=True)
        is_found, paths, payloads = _read_plain(np.array(links), frames)
        is_udp, is_cut = is_found.copy(), np.zeros_like(is_found)
        for row in np.flatnonzero(~is_found).tolist():
            if found := unwrapper.unwrap(*batch[row]):
                source, destination, payloads[row], is_udp[row], is_cut[row] = found
                paths[row] = source + destination
                is_found[row] = True
        kept = is_found.tolist()
        paths, payloads = list(compress(paths, kept)), list(compress(payloads, kept))
        yield Datagrams(np.array(times)[is_found], paths, payloads, is_udp[is_found], is_cut[is_found])
        yield from unwrapper.take_relayed()
    unwrapper.unread["lack some of their IP fragments"] = unwrapper.fragments.incomplete
    warnings += [f"{count} packets were not read: they {reason}" for reason, count in unwrapper.unread.items() if count]


def _read_plain(links: Integers, frames: tuple[bytes, ...]) -> tuple[Flags, list[bytes], list[bytes]]:
    """Which frames are whole UDP in IPv4 that starts as RTP does, as nearly all are; and their paths and payloads."""
    heads = np.array(frames, f"S{_HEAD_BYTES}").view(np.uint8).reshape(-1, _HEAD_BYTES)
    starts = np.full(len(frames), -1)  # of IP
    for link in set(links.tolist()):
        starts[links == link] = _starts_of_ip(link, heads[links == link])
    headers = np.take_along_axis(heads, starts[:, None] + np.arange(_PLAIN_HEADERS.itemsize), axis=1)
    ip = headers.view(_PLAIN_HEADERS)[:, 0]
    stops = starts + ip["length"]
    is_plain = (starts >= 0) & (ip["first"] == 0x45) & (ip["protocol"] == _UDP) & (ip["fragment"] & 0x3FFF == 0)
    is_plain &= (stops <= np.fromiter(map(len, frames), int)) & (ip["length"] > _IPV4_BYTES + _UDP_BYTES)
    is_plain &= (ip["udp_length"] == ip["length"] - _IPV4_BYTES) & (ip["first_of_payload"] >= 0x80)
    is_plain &= (ip["port"] != _ESP_PORT) & (ip["source_port"] != _ESP_PORT)
    paths = headers.take(_PLAIN_PATH, axis=1).view(f"V{len(_PLAIN_PATH)}")[:, 0].tolist()
    spans = zip(frames, (starts + _IPV4_BYTES + _UDP_BYTES).tolist(), stops.tolist(), strict=True)
    return is_plain, paths, [frame[start:stop] for frame, start, stop in spans]


def _starts_of_ip(link: int, heads: np.typing.NDArray[np.uint8]) -> Integers | int:
    """Where IPv4 starts in each frame, or -1 if it is not straight after the link's header or one VLAN tag."""
    if link not in _TYPED_LINKS:
        return _IP_LINKS.get(link, -1)
    at, start = _TYPED_LINKS[link]
    kind, kind_in_vlan = (heads[:, place].astype(int) << 8 | heads[:, place + 1] for place in (at, start + 2))
    return np.where(kind == _IPV4, start, np.where((kind == _VLANS[0]) & (kind_in_vlan == _IPV4), start + 4, -1))


class _Unwrapper:
    """Each method reads one layer, and hands on what is inside. `depth` counts the layers outside it."""

    def __init__(self) -> None:
        self.time = 0.0
        self.fragments, self.unread = Reassembler(), Counter[str]()
        self._turn = TurnOverTcp()
        self._relayed: list[tuple[float, bytes, bytes]] = []  # each with its time and its path

    def take_relayed(self) -> Iterator[Datagrams]:
        """Those that were inside TCP, of which one segment may hold several."""
        if self._relayed:
            times, paths, payloads = map(list, zip(*self._relayed, strict=True))
            self._relayed = []
            yield Datagrams(np.array(times), paths, payloads, np.ones(len(times), bool), np.zeros(len(times), bool))

    def unwrap(self, time: float, link: int, frame: bytes) -> _Datagram | None:
        self.time = time
        try:
            return self._link(link, frame)
        except (IndexError, struct.error):
            self.unread["are cut short, or damaged, inside their headers"] += 1
            return None

    def _link(self, link: int, frame: bytes) -> _Datagram | None:
        if link in _TYPED_LINKS:
            at, start = _TYPED_LINKS[link]
            return self._typed(frame[at] << 8 | frame[at + 1], frame, start, 0)
        if link in _IP_LINKS:
            return self._ip(frame, _IP_LINKS[link], 0)
        if link == RTPDUMP_LINK:
            return frame[:6], frame[6:12], frame[14:], True, len(frame) - 14 < int.from_bytes(frame[12:14])
        self.unread[f"have link type {link}; capture on Ethernet, loopback or 'any' instead"] += 1
        return None

    def _is_too_deep(self, depth: int) -> bool:
        if depth > MOST_LAYERS:
            self.unread[f"are inside over {MOST_LAYERS} layers of tunnels"] += 1
        return depth > MOST_LAYERS

    def _typed(self, kind: int, data: bytes, at: int, depth: int) -> _Datagram | None:
        """Whatever an EtherType says follows."""
        if kind in (_IPV4, _IPV6):
            return self._ip(data, at, depth)
        if self._is_too_deep(depth):
            return None
        if kind in _VLANS or kind == _ETHERNET:
            at += 14 if kind == _ETHERNET else 4
            return self._typed(data[at - 2] << 8 | data[at - 1], data, at, depth + 1)
        if kind == _MPLS:
            return self._typed(_IPV4 if data[at + 2] & 1 else _MPLS, data, at + 4, depth + 1)
        if kind == _PPPOE and data[at + 6 : at + 8] in (b"\0\x21", b"\0\x57"):
            return self._ip(data, at + 8, depth + 1)
        return None

    def _ip(self, data: bytes, at: int, depth: int) -> _Datagram | None:
        first, length, fragment, protocol = _IPV4_FIELDS.unpack_from(data, at)
        if first >> 4 == 6:
            length, protocol = data[at + 4] << 8 | data[at + 5], data[at + 6]
            payload = data[at + 40 : at + 40 + length if length else None]
            return self._transport(protocol, data[at + 8 : at + 24], data[at + 24 : at + 40], payload, depth)
        if first >> 4 != 4:
            return None
        # A network card that cuts up the packets itself leaves their length at zero.
        whole: bytes | None = data[at + 4 * (first & 15) : at + length if length else None]
        if whole is not None and fragment & 0x3FFF:
            identity = data[at + 4 : at + 6] + data[at + 9 : at + 10] + data[at + 12 : at + 20]
            whole = self.fragments.add(identity, 8 * (fragment & 0x1FFF), bool(fragment & 0x2000), whole, self.time)
        if whole is None:
            return None
        return self._transport(protocol, data[at + 12 : at + 16], data[at + 16 : at + 20], whole, depth)

    def _transport(self, protocol: int, source: bytes, target: bytes, data: bytes, depth: int) -> _Datagram | None:
        if protocol == _UDP:
            source_port, port, length = _UDP_FIELDS.unpack_from(data)
            payload = data[8 : length or None]
            is_rtp_like = payload[:1] >= b"\x80" and port != _ESP_PORT != source_port
            if not is_rtp_like and (inner := self._udp_tunnel(source_port, port, source, target, payload, depth + 1)):
                return inner
            if not is_rtp_like:
                payload = turn.relayed_data(payload, length - _UDP_BYTES if length else len(payload)) or payload
            return source + data[:2], target + data[2:4], payload, True, len(data) < length
        if protocol == _TCP:
            ends, payload = (source + data[:2], target + data[2:4]), data[4 * (data[12] >> 4) :]
            path = b"".join(ends)
            self._relayed += (
                (self.time, path, one) for one in self._turn.add(path, int.from_bytes(data[4:8]), payload)
            )
            return *ends, payload, False, False
        if self._is_too_deep(depth := depth + 1):
            return None
        if protocol in _IP_IN_IP:
            return self._ip(data, 0, depth)
        if protocol in _IPV6_OPTIONS or protocol == _AH:
            length = 4 * (data[1] + 2) if protocol == _AH else 8 * (data[1] + 1)
            return self._transport(data[0], source, target, data[length:], depth)
        if protocol == _FRAGMENT:
            place = data[2] << 8 | data[3]
            whole = self.fragments.add(data[4:8] + source + target, place & ~7, bool(place & 1), data[8:], self.time)
            return None if whole is None else self._transport(data[0], source, target, whole, depth)
        if protocol == _GRE:
            return self._gre(data, depth)
        return self._esp(source, target, data, depth) if protocol == _ESP else None

    def _gre(self, data: bytes, depth: int) -> _Datagram | None:
        """RFC 2890. A checksum, a key and a sequence number each add four bytes."""
        kind, at = data[2] << 8 | data[3], 4 + 4 * (data[0] & 0xB0).bit_count()
        if kind == _ERSPAN_2:  # Type I has the same number, but no sequence and no header.
            kind, at = _ETHERNET, at + (8 if data[0] & 0x10 else 0)
        elif kind == _ERSPAN_3:
            kind, at = _ETHERNET, at + (20 if data[at + 11] & 1 else 12)
        return self._typed(kind, data, at, depth)

    def _esp(self, source: bytes, target: bytes, data: bytes, depth: int) -> _Datagram | None:
        """Nothing says whether ESP is encrypted. If it is not, its padding counts up from one (RFC 4303, RFC 5879)."""
        for checksum_bytes in _ESP_CHECKSUM_BYTES:
            if (end := len(data) - checksum_bytes - 2) < 16:
                continue
            padding, protocol = data[end], data[end + 1]
            inner = data[8 : max(end - padding, 0)]
            stated = {_UDP: inner[4:6], _IP_IN_IP[0]: inner[2:4]}.get(protocol, len(inner).to_bytes(4))
            is_padded = data[end - padding : end] == bytes(range(1, padding + 1))
            if is_padded and protocol in (_UDP, _TCP, *_IP_IN_IP) and int.from_bytes(stated) == len(inner) >= 8:
                return self._transport(protocol, source, target, inner, depth)
        self.unread["are encrypted by IPsec (ESP)"] += 1
        return None

    def _udp_tunnel(
        self, source_port: int, port: int, source: bytes, target: bytes, data: bytes, depth: int
    ) -> _Datagram | None:
        if len(data) < 32 or self._is_too_deep(depth):
            return None
        if data.startswith(_VXLAN_START) or (data[0] & 0x08 and port in (4789, 8472)):
            return self._typed(_ETHERNET, data, 8, depth)
        if port == _GENEVE_PORT and data[0] < 0x40:
            return self._typed(data[2] << 8 | data[3], data, 8 + 4 * data[0], depth)
        if port == _GTP_PORT and data[0] >> 4 == 3 and data[1] == 0xFF:
            at = 12 if data[0] & 7 else 8
            while data[0] & 4 and data[at - 1] and data[at]:
                at += 4 * data[at]
            return self._ip(data, at, depth)
        if data.startswith(_TZSP_STARTS) and (at := _after_tzsp_tags(data)) + 14 < len(data):
            is_ip = int.from_bytes(data[at + 12 : at + 14]) in (_IPV4, _IPV6, *_VLANS)
            return self._typed(_ETHERNET, data, at, depth) if is_ip or port == _TZSP_PORT else None
        if _ESP_PORT in (source_port, port) and any(data[:4]) and not _may_be_rtp(data):
            return self._esp(source, target, data, depth)
        return None


def _after_tzsp_tags(data: bytes) -> int:
    at = 4
    while at + 1 < len(data) and data[at] != _TZSP_END:
        at += 1 if data[at] == _TZSP_PADDING else 2 + data[at + 1]
    return at + 1


def _may_be_rtp(data: bytes) -> bool:
    """Port 4500 is IPsec's, but RTP may be given it too."""
    return data[0] in (0x80, 0x90)
