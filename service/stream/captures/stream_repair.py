"""One captured stream's audio and figures."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.captures.formats import Formats
from voxmend.service.stream.captures.ordering import EPOCH, REORDER_PACKETS, Arrivals, Ordered
from voxmend.service.stream.captures.reports import StreamReport
from voxmend.service.stream.captures.retiming import retime
from voxmend.service.stream.captures.survey import Stream
from voxmend.service.stream.playout.reports import Gap
from voxmend.service.stream.rtp.codec_detection import new_receiver
from voxmend.service.stream.rtp.dtmf_detector import DtmfDetector
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.files.repair_plot import Timeline

# The packets are in order already. This is the look-ahead for concealment, FEC and RED.
_DELAY_MS = 120
LONGEST_PAUSE_S = 58
_SHORTEST_PAUSE_S = 0.1
# A capture that was made from a dump has made-up times, all close together.
_LEAST_TRUE_SPACING_S = 0.001
_PIECES_IN_BLOCK = 100
_MOST_KEYS = 10_000
# Stands for the payload type of key presses and padding.
_NO_AUDIO = -1

# Takes audio, and the time at which it starts if it does not just follow on.
Sink = Callable[[Samples, float | None], None]


class StreamRepair:
    """A stream is played in parts. A new one starts after a long pause, a restart, or a change of rate."""

    def __init__(
        self, stream: Stream, formats: Formats, report: StreamReport, timeline: Timeline | None, origin: float
    ) -> None:
        self._stream, self._formats, self._report, self._timeline = stream, formats, report, timeline
        self._origin = origin
        self.sample_rate = max((codec.sample_rate for codec in formats.codecs.values()), default=0)
        self._arrivals = Arrivals(formats.clock_rates, timeline.add_packet if timeline else None)
        self._has_times = stream.end - stream.start >= _LEAST_TRUE_SPACING_S * stream.types.total()
        self._keys = DtmfDetector()
        self._unplayed, self._left_out_s = Counter[str](), 0.0
        self._length, self._ends_at = 0, math.nan  # of the audio so far, in samples and on the capture's clock

    def run(self, write: Callable[[Samples], None], mix: Sink | None, progress: Callable[[int], object]) -> list[str]:
        """Write the audio, if there is any, and fill in the report. Returns the warnings."""
        packets = self._playable(self._arrivals.in_order(self._stream.packets()), progress)
        for (_, clock_rate), part in groupby(packets, self._part_numberer()):
            if clock_rate:
                self._play(part, clock_rate, write, mix)
        arrivals, report = self._arrivals, self._report
        report.packets, report.packets_duplicate = arrivals.packets, arrivals.duplicates
        report.packets_lost, report.bursts, report.longest_burst = (
            arrivals.lost,
            arrivals.bursts,
            arrivals.longest_burst,
        )
        report.jitter_ms = round(1000 * arrivals.mean_jitter_s, 2)
        report.max_jitter_ms = round(1000 * arrivals.most_jitter_s, 2)
        report.seconds = round(self._length / (self.sample_rate or 1), 3)
        self._unplayed[f"came over {REORDER_PACKETS} packets late, or strayed in"] += arrivals.too_late
        warnings = [f"{count} packets were not played: they {why}" for why, count in self._unplayed.items() if count]
        if self._left_out_s:
            warnings.append(
                f"its file leaves out {self._left_out_s:.0f} s of pauses that last over {LONGEST_PAUSE_S} s"
            )
        return [f"stream {report.name}: {warning}" for warning in warnings] if self.sample_rate else []

    def _playable(self, packets: Iterable[Ordered], progress: Callable[[int], object]) -> Iterator[Ordered]:
        """The packets that a receiver can take. Key presses and audio are counted on the way."""
        formats, report = self._formats, self._report
        for count, packet in enumerate(packets):
            if not count % _PIECES_IN_BLOCK:
                progress(_PIECES_IN_BLOCK)
            number, time, payload_type, stamp, data = packet
            if payload_type in formats.codecs and len(data) > rtp.HEADER_BYTES:
                report.packets_received += 1
                yield packet
            elif payload_type in formats.silence_types:
                yield number, time, rtp.COMFORT_NOISE, stamp, data[:1] + bytes([rtp.COMFORT_NOISE]) + data[2:]
            elif payload_type in formats.unplayable:
                report.packets_received += 1
                self._unplayed[f"are of type {payload_type}, and {formats.unplayable[payload_type]}"] += 1
            elif payload_type in formats.codecs and any(leg.cut for leg in self._stream.legs):
                self._unplayed["were cut short by the capture's snapshot length"] += 1
            else:
                self._note_key(time, data)
                # To a receiver, a packet with no payload only uses up a sequence number.
                yield number, time, _NO_AUDIO, stamp, b"\x80" + data[1 : rtp.HEADER_BYTES]

    def _note_key(self, time: float, data: bytes) -> None:
        try:
            digit = self._keys.push(rtp.parse(data)) if data[1] & 0x7F in self._formats.key_types else None
        except PacketError:
            return
        if digit and len(self._report.keys) < _MOST_KEYS:
            self._report.keys += digit
            self._report.key_presses.append({"digit": digit, "time_s": round(time - self._origin, 3)})

    def _part_numberer(self) -> Callable[[Ordered], tuple[int, int]]:
        """Gives each packet its part's number and clock rate. The rate is 0 until there has been audio."""
        rates = {number: (codec.sample_rate, codec.clock_rate) for number, codec in self._formats.codecs.items()}
        part, part_rates, epoch, last_time = (0, 0), (0, 0), 0, 0.0

        def part_of(packet: Ordered) -> tuple[int, int]:
            nonlocal part, part_rates, epoch, last_time
            number, time, payload_type, _, _ = packet
            if payload_type == _NO_AUDIO:
                return part
            own_rates = rates.get(payload_type, part_rates)
            if own_rates != part_rates or number // EPOCH != epoch or abs(time - last_time) > LONGEST_PAUSE_S:
                part, part_rates, epoch = (part[0] + 1, own_rates[1]), own_rates, number // EPOCH
            last_time = time
            return part

        return part_of

    def _play(
        self, part: Iterator[Ordered], clock_rate: int, write: Callable[[Samples], None], mix: Sink | None
    ) -> None:
        first = next(part)
        start: float | None = first[1]
        self._pause(first[1] - self._ends_at, write)
        receiver = new_receiver(list(self._formats.codecs.values()), self.sample_rate, _DELAY_MS, checks.MAX_GAPS_MS[1])
        ordered = chain((first,), part)
        packets = retime(ordered, clock_rate, {_NO_AUDIO}) if self._has_times else (packet[4] for packet in ordered)
        pieces, length = [], 0
        for packet in chain(packets, (None,)):
            try:
                pieces.append(receiver.flush() if packet is None else receiver.push(packet))
            except StreamError:  # The receiver has counted the packets, and may go on.
                pieces.append(np.zeros(0, np.float32))
            if packet is None or len(pieces) >= _PIECES_IN_BLOCK or len(pieces[-1]) > self.sample_rate:
                block, pieces = np.concatenate(pieces), []
                write(block)
                if mix:
                    mix(block, start)
                gaps = [event for event in receiver.take_events() if isinstance(event, Gap)]
                if self._timeline:
                    self._timeline.add_audio(block, first[1] + length / self.sample_rate, self.sample_rate)
                    for gap in gaps:
                        self._timeline.add_gap(first[1] + gap.start_ms / 1000, gap.duration_ms / 1000)
                start, length = None, length + len(block)
        self._length += length
        self._ends_at = first[1] + length / self.sample_rate
        stats = receiver.stats
        self._unplayed["could not be decoded"] += stats.packets_malformed
        self._unplayed["have timestamps that contradict their neighbours'"] += stats.packets_late

    def _pause(self, seconds: float, write: Callable[[Samples], None]) -> None:
        if seconds > LONGEST_PAUSE_S - 1:
            self._left_out_s += seconds
        elif seconds > _SHORTEST_PAUSE_S:
            write(silence := np.zeros(round(seconds * self.sample_rate), np.float32))
            self._length += len(silence)
