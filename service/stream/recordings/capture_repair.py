"""The calls in a packet capture, each repaired and measured."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from typing import BinaryIO

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.playout.clocks.transit import TransitWindow
from voxmend.service.stream.playout.reports import Gap
from voxmend.service.stream.recordings.capture_survey import identify, read_packets, survey_streams
from voxmend.service.stream.rtp.codec_detection import DetectedCodec
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.files.audio_file import Write
from voxmend.service.wire.files.audio_sources import RawFormat

REPORT_VERSION = 1

# Nothing waits for a recording, so a packet may be very late.
_DELAY_MS = 500
_STREAMS_IN_PASS = 100
OpenWriter = Callable[[str, int], AbstractContextManager[Write]]


@dataclass
class StreamReport:
    name: str  # its SSRC, with a number after it if that was seen before
    source: str
    destination: str
    codec: str = ""
    skipped: str = ""  # why it has no audio
    seconds: float = 0.0
    packets_received: int = 0
    packets_lost: int = 0
    bursts: int = 0
    longest_burst: int = 0
    jitter_ms: float = 0.0  # the mean of RFC 3550's
    keys: str = ""


class _Repair:
    def __init__(self, report: StreamReport, found: DetectedCodec, write: Write) -> None:
        self._report, self._found, self._write = report, found, write
        self._receiver = found.new_receiver(_DELAY_MS, checks.MAX_GAPS_MS[1])
        self._transit, self._packets = TransitWindow(), 0
        self._stamp: int | None = None

    def push(self, time: float, packet: rtp.RtpPacket, data: bytes) -> None:
        if packet.payload_type == self._found.payload_type:
            before = packet.timestamp if self._stamp is None else self._stamp
            self._stamp = before + rtp.wrapped_difference(packet.timestamp, before, rtp.TIMESTAMP_MODULUS)
            if abs(self._stamp - before) > checks.MAX_GAPS_MS[1] * self._found.sample_rate // 1000:
                self._transit = TransitWindow()
            self._transit.observe(self._stamp / self._found.sample_rate, time)
            self._packets += 1
            self._report.jitter_ms += (1000 * self._transit.jitter - self._report.jitter_ms) / self._packets
        with suppress(StreamError):  # The call may change to a codec that we lack, and back.
            self._emit(self._receiver.push(data))

    def finish(self) -> None:
        with suppress(StreamError):
            self._emit(self._receiver.flush())
        report, stats = self._report, self._receiver.stats
        report.packets_received, report.packets_lost = stats.packets_received, stats.packets_lost
        report.seconds, report.jitter_ms = round(report.seconds, 3), round(report.jitter_ms, 2)

    def _emit(self, samples: Samples) -> None:
        self._write(samples)
        self._report.seconds += len(samples) / self._found.sample_rate
        for event in self._receiver.take_events():
            if isinstance(event, Gap) and event.packets_lost:
                self._report.bursts += 1
                self._report.longest_burst = max(self._report.longest_burst, event.packets_lost)


def repair_capture(
    file: BinaryIO, open_writer: OpenWriter, unnamed: RawFormat | None, progress: Callable[[int], object]
) -> list[StreamReport]:
    """Write each RTP stream's repaired audio, and return a report on each.

    `open_writer` gets each stream's name and rate. `unnamed` is the format of dynamic types that no SDP names.
    `progress` gets the position in the file, once for each packet of each pass.
    """
    surveys, offered = survey_streams(file, progress)
    reports, playable, names = {}, {}, Counter[int]()
    for key, survey in surveys.items():
        names[key[0]] += 1
        name = f"{key[0]:08x}" + (f"-{names[key[0]]}" if names[key[0]] > 1 else "")
        report = reports[key] = StreamReport(name, str(key[1]), str(key[2]), keys="".join(survey.presses.values()))
        try:
            playable[key] = identify(key, survey, offered, unnamed)
            report.codec = playable[key].name
        except PacketError as error:
            report.skipped = str(error)
    keys = list(playable)
    for first in range(0, len(keys), _STREAMS_IN_PASS):
        with ExitStack() as stack:
            repairs = {}
            for key in keys[first : first + _STREAMS_IN_PASS]:
                write = stack.enter_context(open_writer(reports[key].name, playable[key].sample_rate))
                repairs[key] = _Repair(reports[key], playable[key], write)
            for datagram, packet in read_packets(file, progress):
                if packet and (repair := repairs.get((packet.ssrc, datagram.source, datagram.destination))):
                    repair.push(datagram.time, packet, datagram.data)
            for repair in repairs.values():
                repair.finish()
    return list(reports.values())
