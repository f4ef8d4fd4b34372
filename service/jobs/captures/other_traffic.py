"""Saying what a capture holds, if it has no RTP."""

from collections import Counter

from voxmend.service.jobs.captures.reading.datagrams import Endpoint
from voxmend.service.wire import rtp

_BY_PORT = {
    53: "DNS",
    67: "DHCP",
    123: "NTP",
    161: "SNMP",
    443: "QUIC",
    514: "syslog",
    1194: "OpenVPN",
    1900: "SSDP",
    2427: "MGCP",
    3478: "TURN",
    4569: "IAX2",
    5353: "mDNS",
    9060: "HEP",
    37008: "TZSP that is not Ethernet",
    51820: "WireGuard",
}
_MOST_NAMED = 6


class OtherTraffic:
    def __init__(self) -> None:
        self._counts = Counter[str]()

    def note(self, source: Endpoint, destination: Endpoint, data: bytes, is_udp: bool) -> None:
        self._counts[_name_of(source, destination, data) if is_udp else "TCP"] += 1

    def describe(self, rtp_like_packets: int) -> str | None:
        """`rtp_like_packets` begin as RTP does, but form no stream."""
        counts = self._counts + Counter({"UDP that starts like RTP, but does not count up": rtp_like_packets})
        parts = [f"{count} of {name}" for name, count in counts.most_common(_MOST_NAMED)]
        if rest := sum(count for _, count in counts.most_common()[_MOST_NAMED:]):
            parts.append(f"{rest} others")
        return f"its packets are: {', '.join(parts)}" if parts else None


def _name_of(source: Endpoint, destination: Endpoint, data: bytes) -> str:
    if b"SIP/2.0" in data[:512]:
        return "SIP"
    if data[4:8] == b"ZRTP":
        return "ZRTP"
    kind = rtp.kind_of(data)
    ports = int.from_bytes(destination[-2:]), int.from_bytes(source[-2:])
    if kind != "stun" and (known := _BY_PORT.get(ports[0]) or _BY_PORT.get(ports[1])):
        return known
    return f"UDP to port {ports[0]}" if kind in ("other", "rtp") else kind.upper()
