"""Captures, built byte by byte."""

import struct


def udp(data, source=5000, destination=6000):
    return struct.pack("!HHHH", source, destination, 8 + len(data), 0) + data


def ipv4(payload, protocol=17, hosts=(1, 2), identifier=0, fragment=0):
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), identifier, fragment, 64, protocol, 0)
    return header + bytes([127, 0, 0, hosts[0], 127, 0, 0, hosts[1]]) + payload


def ipv6(payload, protocol=17):
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + (bytes(15) + b"\1") * 2 + payload


def ip_packet(data, source=5000, destination=6000, version=4, hosts=(1, 2)):
    datagram = udp(data, source, destination)
    return ipv6(datagram) if version == 6 else ipv4(datagram, hosts=hosts)


LINKS = {
    "ethernet": (1, bytes(12) + b"\x08\0"),
    "vlan": (1, bytes(12) + b"\x81\0\0\5\x08\0"),
    "any": (113, bytes(14) + b"\x08\0"),
    "any2": (276, b"\x08\0" + bytes(18)),
    "loopback": (0, b"\2\0\0\0"),
    "raw": (101, b""),
}


def pcap(timed_packets, link="ethernet", order="<"):
    link_type, header = LINKS[link]
    records = (
        struct.pack(f"{order}4I", int(time), round(time % 1 * 1e6), *[len(header + packet)] * 2) + header + packet
        for time, packet in timed_packets
    )
    return struct.pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, link_type) + b"".join(records)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)


def pcapng(timed_packets, link="ethernet"):
    link_type, header = LINKS[link]
    blocks = [
        block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack("<HHI", link_type, 0, 0)),
    ]
    for time, packet in timed_packets:
        blocks.append(
            block(6, struct.pack("<5I", 0, 0, round(time * 1e6), *[len(header + packet)] * 2) + header + packet)
        )
    return b"".join(blocks)


def timed(packets, start=1, **ends):
    """Each at the time that its sequence number gives."""
    return [(start + 0.02 * int.from_bytes(packet[2:4]), ip_packet(packet, **ends)) for packet in packets]


def rtpdump(packets):
    records = (struct.pack("!HHI", len(p) + 8, len(p), 20 * int.from_bytes(p[2:4])) + p for p in packets)
    return b"#!rtpplay1.0 127.0.0.2/6000\n" + struct.pack("!II4sHH", 1, 0, b"\x7f\0\0\1", 5000, 0) + b"".join(records)
