"""A fuzz target for each parser of ours. Each may raise only the errors that its callers expect."""

import gzip
import io
import json
from contextlib import nullcontext, suppress
from functools import cache

import numpy as np

from tests import senders
from tests.captures import ip_packet, ipv4, pcap, pcapng, rtpdump, timed
from tests.carrier import call
from tests.relay import sdp
from tests.signals import encode, packetize, rtp, vowel, wav
from tests.textgrids import short_text
from voxmend import Channel, Concealer, Decoder, StreamError
from voxmend.service.api.refusal import Refusal
from voxmend.service.api.ws.control import parse_control
from voxmend.service.files import textgrid, trace
from voxmend.service.files.phones import Choices, find_vowels
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.stream.codecs.sent_table import ENCODERS
from voxmend.service.stream.codecs.table import ENCODINGS
from voxmend.service.stream.settings import DEFAULT_SETTINGS
from voxmend.service.stream.telephony.carrier_repair import CarrierRepair
from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.stream.telephony.transcoder import RelaySettings
from voxmend.service.wire import bencode, ng, pcm
from voxmend.service.wire.payloads import coded
from voxmend.service.wire.rtp import kind_of
from voxmend.service.wire.sample_stream import SampleStream
from voxmend.service.wire.sdp_rewriting import Description

BREAK = b"\xff\xfe\xfd"


def _play(receiver, packets, is_live):
    with suppress(StreamError):
        for index, packet in enumerate(packets):
            assert (np.abs(receiver.push(packet, index / 50 if is_live else None)) <= 1).all()
        assert (np.abs(receiver.flush()) <= 1).all()
    json.dumps(receiver.stats.burst, allow_nan=False)


def rtp_packets(data):
    _play(Concealer(8000, delay_ms=20, max_gap_ms=500), data.split(BREAK), len(data) % 2)


def standard_codecs(data):
    """The first byte chooses the codec."""
    encoding = ENCODINGS[data[0] % len(ENCODINGS)] if data else "opus"
    _play(Concealer(16_000, encoding=encoding, max_gap_ms=500), data[1:].split(BREAK), len(data) % 2)


def coded_payloads(data):
    """Checksums are made good, or nothing would get past them."""
    packets = [
        one[:12] + coded.serialize(coded.Envelope(one[12] & 15, bool(one[12] & 16), one[13:-2]))
        if len(one) > 15
        else one
        for one in data.split(BREAK)
    ]
    _play(Decoder(8000, delay_ms=20, max_gap_ms=500), packets, len(data) % 2)


def control_message(data):
    with suppress(Refusal):
        parse_control(data.decode(errors="replace"))


def carrier_messages(data):
    for carrier in ("twilio", "telnyx"):
        repair = CarrierRepair(carrier)
        for line in data.decode(errors="replace").split("\n"):
            for text in repair.push(line, 0) + repair.advance(len(line) % 2):
                text.encode()
        repair.flush()


def ng_request(data):
    with suppress(ValueError):
        ng.parse(data)


def session_description(data):
    try:
        description = Description(data)
    except ValueError:
        return
    text = description.rewritten("::1", [2] * len(description.sections), replaces_origin=True, removes_ice=False)
    assert {section.port for section in Description(text).sections if section.is_relayed} <= {2}


def relayed_datagrams(data):
    notices = []
    direction = Direction(Expectation(RelaySettings()), lambda *notice: notices.append(notice))
    for index, datagram in enumerate(data.split(BREAK)):
        direction.push(datagram, kind_of(datagram), index / 50, direction)
        direction.release(index / 50)
    assert not [reason for kind, reason in notices if kind == "failure" and "StreamError" not in reason]


def wav_stream(data):
    stream = SampleStream("linear16", 16_000)
    with suppress(StreamError):
        for piece in data.split(BREAK):
            assert stream.push(piece).dtype == np.float32


def loss_trace(data):
    with suppress(ValueError):
        assert trace.parse(data).dtype == bool


def text_grid(data):
    with suppress(ValueError):
        assert all(token.start <= token.end for token in find_vowels(textgrid.parse(data), Choices()))


def packet_capture(data):
    try:
        repair_capture(io.BytesIO(data), lambda *_: nullcontext(lambda _: None), DEFAULT_SETTINGS, lambda _: None)
    except ValueError as error:
        assert "capture" in str(error)  # noqa: PT017


@cache
def seeds():
    x = vowel()[:700]
    packets = [
        packetize(x, encoding="mulaw"),
        packetize(x, packet_ms=5),
        packetize(x, interleave=3, packet_ms=5, side_info=True),
    ]
    packets[0] += [
        rtp(9, 900, b"\1\0\0\0", 101),
        rtp(10, 1000, b"\x7f", 13),
        rtp(11, 1200, bytes(20) + b"\4", 0, flags=0xB1),
    ]
    opus = [packet[:1] + b"\x60" + packet[2:] for packet in encode(vowel(), codec="opus", expected_loss=0.02)[:6]]
    standard = {
        "opus": opus[:3] + senders.with_red(opus, 2)[3:],
        "g722": [rtp(n, 160 * n, bytes(range(160)), 9) for n in range(4)],
        "g729": [rtp(n, 160 * n, bytes(range(20 + 2 * (n % 2))), 18) for n in range(4)],
        "gsm": [rtp(n, 160 * n, b"\xd8" + bytes(range(32)), 3) for n in range(4)],
        "amr": [rtp(n, 160 * n, b"\xf0\x3c" + bytes(range(31))) for n in range(4)],
        "amr-wb": [rtp(n, 320 * n, b"\xf1\x40" + bytes(range(31))) for n in range(4)],
    }
    payloads = [encode(x, codec=codec) for codec in ENCODERS if codec != "opus"] + [
        encode(x, 16_000, expected_loss=0.4)
    ]
    payloads.append([Channel(snr_db=0).push(packet, 0)[0][1] for packet in payloads[-2]])
    calls = [
        call(carrier, vowel()[:640], encoding) for carrier, encoding in (("twilio", "mulaw"), ("telnyx", "linear16"))
    ]
    offer = [(0, ip_packet(b"m=audio 6000 RTP/AVP 96\r\na=rtpmap:96 L16/8000\r\n"))]
    return {
        rtp_packets: [BREAK.join(run[:1] + run[2:]) for run in packets],
        standard_codecs: [
            bytes([ENCODINGS.index(name)]) + BREAK.join(run[:1] + run[2:]) for name, run in standard.items()
        ],
        coded_payloads: [BREAK.join(run[:1] + run[2:]) for run in payloads],
        control_message: [b'{"type": "lost", "ms": 20}', b'{"type": "configure", "loss": 0.1}', b'{"type": "close"}'],
        carrier_messages: [
            "\n".join([*opening, *media[:1], *media[2:], stop]).encode() for opening, media, stop in calls
        ],
        ng_request: [bencode.encode({"command": "offer", "call-id": "c", "from-tag": "a", "sdp": "v=0", "flags": []})],
        session_description: [sdp(4000, "a=rtcp:9", "a=ice-ufrag:x", "m=message 9 TCP/MSRP *").encode()],
        relayed_datagrams: [
            BREAK.join([*packetize(vowel()[:640], encoding="mulaw", packet_ms=5, ssrc=0)[::2], report])
            for report in (b"\x81\xc9\0\7" + bytes(28), b"\x80\xc8\0\6" + bytes(24))
        ],
        wav_stream: [wav(pcm.encode(x[:50]), before=b"LIST\2\0\0\0ab"), wav(bytes(48), tag=3, bits=32, channels=2)],
        loss_trace: [b"0\n1\n0\n", "time;lost\r\n0;1\r\n".encode("utf-16")],
        text_grid: [
            short_text([("words", [(0, 1, "é")]), ("phones", [(0, 1, "AA1")])]).encode("utf-16"),
            b'"Praat chronological TextGrid text file"\n0 1 ! Time\n1\n"IntervalTier" "a" 0 1\n1 0 1\n"a"',
            b"ooBinaryFile\x08TextGrid" + bytes(16) + b"\1\0\0\0\1\x08TextTier\xff\xff\0\1\0a" + bytes(20),
        ],
        packet_capture: [
            pcap(timed(packets[0])),
            pcapng(offer + timed(packets[1][:5]), "any"),
            rtpdump(packets[0]),
            gzip.compress(pcap(timed(opus))),
            pcap([(time, ipv4(b"\0\0\x08\0" + ip, 47)) for time, ip in timed(standard["amr"])]),
            pcap([(0, ipv4(bytes(16), 17, (1, 2), 1, 1 << 13)), (0, ipv4(bytes(8), 17, (1, 2), 1, 2))]),
        ],
    }
