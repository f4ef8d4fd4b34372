"""However a capture wraps its packets, the same datagrams come out."""

import gzip
import io
import random
import struct
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.captures import block, ip_packet, ipv4, ipv6, pcap, pcapng, rtpdump, timed, udp
from tests.signals import packetize, speech
from voxmend.service.jobs.captures.reading.datagrams import read_datagrams
from voxmend.service.jobs.captures.reading.records import is_capture

PACKETS = packetize(speech(), encoding="mulaw")
ETHERNET = bytes(12) + b"\x08\0"


def read(content):
    warnings, file = [], io.BytesIO(content)
    assert is_capture(file)
    batches = list(read_datagrams(file, warnings))
    payloads = [payload for batch in batches for payload in batch.payloads]
    return payloads, [time for batch in batches for time in batch.times], warnings


def esp(inner, protocol, checksum_bytes):
    padding = bytes(range(1, -(len(inner) + 2) % 4 + 1))
    return b"spi!\0\0\0\1" + inner + padding + bytes([len(padding), protocol]) + b"\xa7" * checksum_bytes


TUNNELS = {
    "IP in IP": lambda ip: ipv4(ip, 4),
    "IP in IPv6, with options": lambda ip: ipv6(b"\4\0" + bytes(6) + ip, 60),
    "GRE": lambda ip: ipv4(b"\0\0\x08\0" + ip, 47),
    "GRE with a key and a sequence": lambda ip: ipv4(b"\x30\0\x65\x58" + bytes(8) + ETHERNET + ip, 47),
    "ERSPAN I": lambda ip: ipv4(b"\0\0\x88\xbe" + ETHERNET + ip, 47),
    "ERSPAN II": lambda ip: ipv4(b"\x10\0\x88\xbe" + bytes(4) + b"\x10" + bytes(7) + ETHERNET + ip, 47),
    "ERSPAN III": lambda ip: ipv4(b"\x10\0\x22\xeb" + bytes(4) + b"\x20" + bytes(11) + ETHERNET + ip, 47),
    "VXLAN with two VLANs": lambda ip: ip_packet(
        b"\x08" + bytes(19) + b"\x88\xa8\0\1\x81\0\0\2\x08\0" + ip, 50_000, 4789
    ),
    "MPLS": lambda ip: ipv4(b"\0\0\x88\x47" + b"\0\1\0\x40\0\2\1\x40" + ip, 47),
    "Geneve": lambda ip: ip_packet(b"\1\0\x65\x58" + bytes(8) + ETHERNET + ip, 50_000, 6081),
    "GTP-U": lambda ip: ip_packet(b"\x34\xff" + bytes(9) + b"\x85\1\0\0\0" + ip, 2152, 2152),
    "ESP tunnel": lambda ip: ipv4(esp(ip, 4, 12), 50),
    "ESP in UDP": lambda ip: ip_packet(esp(ip, 4, 16), 4500, 4500),
}


@given(st.lists(st.sampled_from(list(TUNNELS)), max_size=4))
def test_tunnels_in_any_order(names):
    packets = timed(PACKETS[:3])
    for name in names:
        packets = [(time, TUNNELS[name](ip)) for time, ip in packets]
    assert read(pcap(packets))[::2] == (PACKETS[:3], [])


@pytest.mark.parametrize("name", TUNNELS)
def test_each_tunnel(name):
    assert read(pcap([(time, TUNNELS[name](ip)) for time, ip in timed(PACKETS)]))[::2] == (PACKETS, [])


def test_esp_in_transport_mode_is_read_unless_it_is_encrypted():
    assert read(pcap([(1, ipv4(esp(udp(packet), 17, 12), 50)) for packet in PACKETS]))[0] == PACKETS
    found, _, (warning,) = read(pcap([(1, ipv4(random.Random(n).randbytes(200), 50)) for n in range(100)]))
    assert (found, warning) == ([], "100 packets were not read: they are encrypted by IPsec (ESP)")


@given(st.sampled_from([8, 64, 96]), st.booleans(), st.randoms())
def test_fragments_in_any_order(size, is_version_6, order):
    pieces = []
    for number, datagram in enumerate(map(udp, PACKETS[:5])):
        for at in range(0, len(datagram), size):
            piece, more = datagram[at : at + size], at + size < len(datagram)
            in_ipv6 = ipv6(struct.pack("!BxHI", 17, at | more, number) + piece, 44)
            pieces.append((1, in_ipv6 if is_version_6 else ipv4(piece, 17, (1, 2), number, at // 8 | more << 13)))
    order.shuffle(pieces)
    found, _, warnings = read(pcap(pieces, "raw"))
    assert (sorted(found), warnings) == (sorted(PACKETS[:5]), [])


@pytest.mark.parametrize("order", "<>")
def test_interfaces_have_their_own_links_and_clocks(order):
    def interface(link, resolution, offset):
        options = struct.pack(f"{order}HHB3xHHq", 9, 1, resolution, 14, 8, offset)
        return block(1, struct.pack(f"{order}HHI", link, 0, 0) + options, order)

    kinds = [(1, ETHERNET, 6, 0), (101, b"", 9, 0), (113, bytes(2) + ETHERNET, 0x80 + 20, 1)]
    content = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)
    content += b"".join(interface(link, *clock) for link, _, *clock in kinds) + block(5, bytes(12), order)
    for n, (time, ip) in enumerate(timed(PACKETS, 9)):
        _, header, resolution, offset = kinds[n % 3]
        ticks = round((time - offset) * (2**20 if resolution > 0x80 else 10**resolution))
        fields = struct.pack(f"{order}5I", n % 3, *divmod(ticks, 2**32), *[len(header + ip)] * 2)
        content += block(6, fields + header + ip, order)
    found, times, warnings = read(content + pcapng(timed(PACKETS[:1]), "raw"))
    assert (found, warnings) == (PACKETS + PACKETS[:1], [])
    assert times[:-1] == pytest.approx([9 + 0.02 * n for n in range(100)], abs=1e-5)


FILES = {"pcap": pcap(timed(PACKETS)), "pcapng": pcapng(timed(PACKETS)), "rtpdump": rtpdump(PACKETS)}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_each_kind_of_file(name, pack):
    found, times, warnings = read(pack(FILES[name]))
    assert (found, warnings) == (PACKETS, [])
    assert times == pytest.approx([1 + 0.02 * n for n in range(100)])


@pytest.mark.parametrize("container", [pcap, pcapng])
def test_a_file_of_many_megabytes(container):
    assert read(container(timed(PACKETS) * 150))[::2] == (PACKETS * 150, [])


@pytest.mark.parametrize(("name", "length_at"), [("pcap", -50), ("pcapng", -66)])
@pytest.mark.parametrize("length", [0, 100, 218, 460, 5000, 70_000, 2**32 - 1])
def test_reading_goes_on_after_a_record_with_a_wrong_length(name, length_at, length):
    at = FILES[name].index(PACKETS[40]) + length_at
    found, _, (warning,) = read(FILES[name][:at] + struct.pack("<I", length) + FILES[name][at + 4 :])
    assert set(PACKETS) - set(found) <= {PACKETS[40]}
    assert "damaged at byte" in warning


@given(
    st.sampled_from(["pcap", "pcapng"]), st.integers(100, 20_000), st.integers(300, 2000), st.sampled_from([0, 1, 2])
)
def test_damage_costs_only_the_packets_that_it_touches_and_is_reported(name, at, count, kind):
    junk = (b"", bytes(count), random.Random(at).randbytes(count))[kind]
    found, _, warnings = read(FILES[name][:at] + junk + FILES[name][at + count :])
    assert len(set(found) & set(PACKETS)) >= 100 - count // 230 - 3
    assert warnings or (kind == 0 and count % (230 if name == "pcap" else 248) == 0)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_is_cut_short_gives_what_it_holds_and_says_so(name, pack):
    found, _, warnings = read(pack(FILES[name])[:-1001])
    assert found == PACKETS[: len(found)]
    assert len(found) > 85
    assert "cut short" in warnings[0]


def peak_mb(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_gzip_bomb_is_refused_in_little_memory():
    bomb = gzip.compress(pcap([])) + gzip.compress(bytes(1 << 24)) * 300

    def refuse():
        with pytest.raises(ValueError, match="unpacks to over"):
            read(bomb)

    assert peak_mb(refuse) < 10


def test_endless_tunnels_are_counted():
    ip = ip_packet(PACKETS[0])
    for _ in range(3000):
        ip = ipv4(ip, 4)
    assert read(pcap([(1, ip)] * 3))[::2] == (
        [],
        ["3 packets were not read: they are inside over 24 layers of tunnels"],
    )


def test_fragments_that_never_complete_are_counted_in_little_memory():
    content, results = pcap([(1, ipv4(bytes(1400), 17, (1, 2), n, 1 << 13)) for n in range(10_000)]), []
    assert peak_mb(lambda: results.append(read(content))) < 6
    assert results[0][2] == ["10000 packets were not read: they lack some of their IP fragments"]
