"""A captured stream's packets through the register, and then into the order in which they were sent."""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from voxmend.kernels.arrays import Samples
from voxmend.service.files.repair_plot import Timeline
from voxmend.service.jobs.captures.formats import Formats
from voxmend.service.jobs.captures.runs import Run, audio_of, find_runs
from voxmend.service.jobs.captures.spool import Block, Timed
from voxmend.service.jobs.captures.streams import Stream
from voxmend.service.stream.codecs.classifier.classifier import Signal, Verdict
from voxmend.service.stream.codecs.classifier.encryption import Encrypted, may_be_encrypted
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.register.entry import UNKNOWN_TIME, Entry
from voxmend.service.stream.register.gap_judge import GapJudge
from voxmend.service.stream.register.jitter import transit_times_s
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.rtp import frame_entries
from voxmend.service.stream.rtp.frame_entries import FrameEntry, entry_for
from voxmend.service.stream.rtp.resending.rtx import RtxUnwrapper
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads.comfort_noise import power_of

# A packet may be overtaken by this many.
REORDER_PACKETS = 500
_PACKETS_BETWEEN_PROGRESS = 100
_PACKETS_BETWEEN_RATE_CHECKS = 8
_PACKETS_TO_TAKE_BACK = 8
# The register takes a run only once it has seen the step from one packet to the next.
_PACKETS_BEFORE_RUNS = 2


class StreamReader:
    """Reads the entries of a stream's audio. One that cannot be played has no frames."""

    def __init__(self, stream: Stream, formats: Formats, settings: ReceiverSettings, plot: Timeline | None) -> None:
        self._stream = stream
        self._formats = formats
        self._plot = plot
        self._is_cut = any(leg.cut for leg in stream.legs)
        self.has_times = stream.has_times
        self.register = Register[Sequence[Frame]](
            formats.sample_rate or rtp.USUAL_CLOCK_RATE, settings.max_gap_ms, GapJudge(settings.gaps, _audio_of)
        )
        self.unplayed = Counter[str]()  # packets, by the reason
        self.wrong_clock_rates: set[tuple[int, int]] = set()  # a codec's, with what its timestamps really count
        self._sample_bytes = {
            number: pcm.BYTES_PER_SAMPLE[codec.encoding] for number, codec in formats.codecs.items() if codec.is_pcm
        }
        self._resend_types = {payload_type for leg in stream.resends for payload_type in leg.types}
        self._rtx = RtxUnwrapper(has_asked_for=lambda _: True) if stream.resends else None
        self.resent = 0
        self._count = 0
        self.unplaced_packets = 0
        self.malformed = 0
        self.encrypted = 0
        self._latest: deque[FrameEntry] = deque(maxlen=_PACKETS_TO_TAKE_BACK)
        self.most_jitter_s = 0.0
        self._jitter_sum_s = 0.0
        self._jitter_count = 0

    @property
    def mean_jitter_s(self) -> float:
        return self._jitter_sum_s / max(self._jitter_count, 1)

    def in_order(
        self, on_key: Callable[[rtp.RtpPacket, float], None], progress: Callable[[int], object]
    ) -> Iterator[FrameEntry]:
        """Each packet of audio once. `on_key` gets the DTMF packets, with their times."""
        heap: list[tuple[int, int, FrameEntry]] = []
        held = 0
        for index, entry in enumerate(self._registered(on_key, progress)):
            if entry.loss_map is None:
                self.unplaced_packets += 1
                continue
            heapq.heappush(heap, (entry.number - entry.packets, index, entry))
            held += entry.packets
            while held - heap[0][2].packets >= REORDER_PACKETS:
                first = heapq.heappop(heap)[2]
                held -= first.packets
                yield first
        yield from (entry for *_, entry in sorted(heap))

    def _registered(
        self, on_key: Callable[[rtp.RtpPacket, float], None], progress: Callable[[int], object]
    ) -> Iterator[FrameEntry]:
        stream = self._stream
        if self._plot or len(stream.legs) > 1 or stream.resends or not self._sample_bytes:
            yield from self._one_by_one(stream.packets(stream.resends), on_key, progress)
        else:
            for block in stream.spool.read(stream.legs[0].track):
                done = 0
                for places in find_runs(block, self._sample_bytes, _PACKETS_BEFORE_RUNS):
                    yield from self._one_by_one(block.packets(done, places.start), on_key, progress)
                    done = places.start
                    if run := self._register_run(block, places):
                        yield run
                        progress(len(places))
                        done = places.stop
                yield from self._one_by_one(block.packets(done), on_key, progress)
        yield from self.register.end_probation()

    def _one_by_one(
        self,
        packets: Iterable[Timed],
        on_key: Callable[[rtp.RtpPacket, float], None],
        progress: Callable[[int], object],
    ) -> Iterator[FrameEntry]:
        formats = self._formats
        for time, data in packets:
            self._count += 1
            if not self._count % _PACKETS_BETWEEN_PROGRESS:
                progress(_PACKETS_BETWEEN_PROGRESS)
            packet = rtp.parse_leniently(data)
            if is_resent := packet.payload_type in self._resend_types:
                packet = self._rtx.unwrap(packet) if self._rtx else packet
                if packet.payload_type in self._resend_types:  # It is padding.
                    continue
                self.resent += 1
            arrival = time if self.has_times else UNKNOWN_TIME
            verdict = formats.unplayable.get(packet.payload_type) or formats.classifier.classify(packet, arrival)
            if self._rtx and type(verdict) is PayloadFormat:
                self._rtx.note_audio(packet)
            elif self._rtx and verdict is Signal.KEY_PRESS:
                self._rtx.unwrap(packet)  # It learns which type has the keys.
            if entry := self._audio_entry(packet, arrival, verdict):
                entry.is_resent = is_resent
                yield from self.register.add(entry)
                if entry.sample_rate:
                    self._note_jitter(time)
                if entry.clock_rate and not self._count % _PACKETS_BETWEEN_RATE_CHECKS:
                    self._check_clock_rate()
            elif (
                self.register.add_non_audio(Entry(packet, arrival, ()))
                and verdict is Signal.KEY_PRESS
                and not formats.is_encrypted
            ):
                on_key(packet, time)

    def _register_run(self, block: Block, places: range) -> Run | None:
        packet = rtp.parse(block.data[block.bounds[places[-1]] : block.bounds[places.stop]])
        codec = self._formats.codecs[packet.payload_type]
        arrivals = block.times[places.start : places.stop] if self.has_times else [UNKNOWN_TIME] * len(places)
        samples = audio_of(block, places, codec)
        if may_be_encrypted(samples):
            return None
        length = len(samples) // len(places)
        run = Run(packet, arrivals[-1], (), codec.sample_rate, length=length, packets=len(places), samples=samples)
        if (jitters_s := self.register.add_run(run, arrivals, samples.reshape(-1, length).__getitem__)) is None:
            return None
        positions = range(run.position - len(samples) + length, run.position + 1, length)
        run.quickest_s = min(transit_times_s(arrivals, positions, codec.sample_rate))
        self.most_jitter_s = max(self.most_jitter_s, max(jitters_s))
        self._jitter_sum_s += sum(jitters_s)
        self._jitter_count += len(places)
        return run

    def _audio_entry(self, packet: rtp.RtpPacket, arrival: float, verdict: Verdict | ValueError) -> FrameEntry | None:
        """The entry of a packet of audio or comfort noise, or None for DTMF and keep-alives."""
        formats = self._formats
        payload_type = packet.payload_type
        if type(verdict) is PayloadFormat:
            try:
                self._latest.append(entry_for(packet, arrival, verdict.unpack(packet.payload, verdict.settings)))
                return self._latest[-1]
            except PacketError:
                self.malformed += 1
        elif verdict is Signal.COMFORT_NOISE:
            return entry_for(packet, arrival, (Frame.silence(power_of(packet.payload)),))
        elif payload_type in formats.unplayable:
            self.unplayed[f"are of type {payload_type}, and {verdict}"] += 1
            return Entry(packet, arrival, (), formats.classifier.clock_rate_of(payload_type))
        elif isinstance(verdict, Encrypted):
            self._note_encrypted(packet, verdict.packets_before)
        elif self._is_cut and not packet.payload and (payload_type in formats.codecs or not formats.codecs):
            self.unplayed["were cut short by the capture's snapshot length"] += 1
        else:
            return None
        return Entry(packet, arrival, ())

    def _note_encrypted(self, packet: rtp.RtpPacket, packets_before: int) -> None:
        """Those packets are still waiting to be put in order, so they can be taken back."""
        self.encrypted += 1
        for entry in self._latest:
            if (packet.sequence - entry.packet.sequence) % rtp.SEQUENCE_MODULUS <= packets_before:
                entry.content = ()
                self.encrypted += 1
        self._latest.clear()

    def _check_clock_rate(self) -> None:
        timeline = self.register.timeline
        if timeline and timeline.clock_rate and timeline.stamped_rate != timeline.clock_rate:
            self.wrong_clock_rates.add((timeline.clock_rate, timeline.stamped_rate))

    def _note_jitter(self, time: float) -> None:
        jitter_s = self.register.jitter.seconds
        if jitter_s > self.most_jitter_s:
            self.most_jitter_s = jitter_s
        self._jitter_sum_s += jitter_s
        self._jitter_count += 1
        if self._plot:
            self._plot.add_packet(time, jitter_s, 0)


def _audio_of(entry: FrameEntry) -> Samples | None:
    return entry.samples[-entry.likely_length :] if isinstance(entry, Run) else frame_entries.audio_of(entry)
