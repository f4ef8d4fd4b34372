"""Finding the RTP streams in a packet capture, and the codec of each."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO

from voxmend.service.stream.rtp.codec_detection import DetectedCodec, detect_codec
from voxmend.service.wire import rtp, sdp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.files import capture
from voxmend.service.wire.files.audio_sources import RawFormat
from voxmend.service.wire.payloads import dtmf

MAX_STREAMS = 10_000
# Other traffic can look like RTP, but does not count its packets.
_LEAST_STEPS, _LONGEST_STEP = 2, 10
_MOST_CANDIDATES = 100_000

Key = tuple[int, capture.Endpoint, capture.Endpoint]


@dataclass(slots=True)
class Survey:
    sequence: int
    steps: int = 0
    cut: int = 0
    types: Counter[int] = field(default_factory=Counter)
    examples: dict[int, rtp.RtpPacket] = field(default_factory=dict)
    presses: dict[int, str] = field(default_factory=dict)


def read_packets(
    file: BinaryIO, progress: Callable[[int], object]
) -> Iterator[tuple[capture.Datagram, rtp.RtpPacket | None]]:
    for datagram in capture.read_datagrams(file):
        progress(file.tell())
        packet = None
        with suppress(PacketError):
            packet = rtp.parse(datagram.data) if datagram.is_udp and not rtp.is_rtcp(datagram.data) else None
        yield datagram, packet


def survey_streams(
    file: BinaryIO, progress: Callable[[int], object]
) -> tuple[dict[Key, Survey], dict[tuple[int, int], sdp.RtpMap]]:
    """The streams, and the codec that was offered for each port and payload type. Port 0 stands for any."""
    surveys: dict[Key, Survey] = {}
    offered = {}
    for datagram, packet in read_packets(file, progress):
        if packet is None:
            for port, payload_type, codec in sdp.audio_formats(datagram.data):
                offered[port, payload_type] = offered[0, payload_type] = codec
            continue
        key = packet.ssrc, datagram.source, datagram.destination
        if key not in surveys and len(surveys) >= _MOST_CANDIDATES:
            surveys = {old: survey for old, survey in surveys.items() if survey.steps}
            if len(surveys) > MAX_STREAMS:
                raise ValueError(f"the capture has over {MAX_STREAMS} streams; split it with editcap")
        survey = surveys.setdefault(key, Survey(packet.sequence))
        survey.steps += 0 < (packet.sequence - survey.sequence) % rtp.SEQUENCE_MODULUS <= _LONGEST_STEP
        survey.sequence, survey.cut = packet.sequence, survey.cut + datagram.is_cut
        if dtmf.is_key_press(packet):
            survey.presses[packet.timestamp] = event.digit if (event := dtmf.parse(packet.payload)) else ""
        elif packet.payload and packet.payload_type != rtp.COMFORT_NOISE:
            survey.types[packet.payload_type] += 1
            survey.examples.setdefault(packet.payload_type, packet)
    return {key: survey for key, survey in surveys.items() if survey.steps >= _LEAST_STEPS}, offered


def identify(
    key: Key, survey: Survey, offered: dict[tuple[int, int], sdp.RtpMap], unnamed: RawFormat | None
) -> DetectedCodec:
    if survey.cut > survey.types.total() / 2:
        raise PacketError("the capture kept only the start of its packets; capture again with no snapshot length")
    if not survey.types:
        raise PacketError("it holds no audio" + (", only key presses" if survey.presses else ""))
    payload_type = survey.types.most_common(1)[0][0]
    named = (offered.get((port, payload_type)) for port in (key[2].port, key[1].port, 0))
    return detect_codec(survey.examples[payload_type], next(filter(None, named), None), unnamed)
