"""The RTP receiver. A packet goes one way through it: parse, classify, unpack, register, and play out."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.classifier import Classifier, Signal, Verdict
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.receiver import Receiver
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.register.gap_judge import GapJudge
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.rtp.dtmf_detector import DtmfDetector
from voxmend.service.stream.rtp.frame_entries import audio_of, entry_for, play_entry
from voxmend.service.stream.rtp.resending.nack_requester import NackRequester
from voxmend.service.stream.rtp.steady_audio import SteadyAudio
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import pcm, rtcp, rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.payloads.comfort_noise import power_of

# Runs of unusable packets that end a stream: at its start, once it has had audio, and when it is flushed without any.
_BAD_RUN_AT_START = 20
_BAD_RUN = 50
_BAD_RUN_AT_FLUSH = 5
# A receiver sends no audio, so its feedback comes from this SSRC, as a browser's does.
_OWN_SSRC = 1
# Packets wait for their codec to show. Of a long stretch of DTX before that, only the end is played.
_MOST_UNDECIDED = 128
_LONGEST_UNDECIDED_S = 2.5


class RtpReceiver(Receiver):
    """Takes RTP packets, and gives gapless audio. Concealer and Decoder differ in the formats that they accept."""

    def __init__(self, sample_rate: int, settings: ReceiverSettings, classifier: Classifier, stream_rate: int) -> None:
        super().__init__(sample_rate, settings, stream_rate)
        self.classifier = classifier
        self.format: PayloadFormat | None = None  # of the latest audio that was played
        self._accepted: PayloadFormat | None = None  # of the latest audio, which may be from an unknown source
        self._register = Register[Sequence[Frame]](stream_rate, settings.max_gap_ms, GapJudge(settings.gaps, audio_of))
        self._steady = SteadyAudio(self._register, self._playout, classifier)
        self._unpacking = ReceiveSettings(sample_rate)  # the settings of that format's codec
        self._undecided: deque[tuple[rtp.RtpPacket, float]] = deque(maxlen=_MOST_UNDECIDED)  # with their arrivals
        self._packets_past_undecided = 0
        self._other_talker: int | None = None  # the SSRC of the latest audio from an unknown source
        self._dtmf = DtmfDetector()
        self._requester = NackRequester(self._playout) if settings.nack else None
        self._malformed = 0
        self._bad_run: Counter[str] = Counter()

    @property
    def register(self) -> Register[Sequence[Frame]]:
        """With every packet so far in it."""
        self._steady.end_run()
        return self._register

    @property
    def ssrc(self) -> int | None:
        return self._register.timeline.ssrc if self._register.timeline else None

    @property
    def next_due(self) -> float | None:
        """The time at which `advance` will next return audio, or make a request due. None on the packet clock."""
        due = self._playout.clock.next_due
        return min(due, self._requester.next_due) if self._requester and due is not None else due

    @property
    def stats(self) -> Stats:
        self._steady.end_run()
        return replace(
            self._playout.stats,
            packets_duplicate=self._register.duplicates,
            packets_malformed=self._malformed,
            jitter_ms=1000 * self._register.jitter.seconds,
            nack_count=self._requester.nacks_sent if self._requester else 0,
            retransmitted_packets_received=self._requester.resends_received if self._requester else 0,
        )

    def take_nacks(self) -> list[rtcp.Nack]:
        """With `nack=True`, the requests that are due. Call it, or `take_feedback`, after each `push` and `advance`."""
        return self._requester.take() if self._requester else []

    def take_feedback(self) -> list[bytes]:
        """The same requests as RTCP packets, to send to the sender."""
        return [rtcp.serialize_nack(nack, _OWN_SSRC) for nack in self.take_nacks()]

    def push(self, packet: bytes | rtp.RtpPacket, now: float | None = None, *, more_waiting: bool = False) -> Samples:
        """Take one RTP packet, as bytes or parsed, and return whatever audio is ready.

        `now` is in monotonic seconds, for every clock but the packet clock.
        `more_waiting` says that other packets may have arrived and not been read yet, as after the caller has stalled.
        Nothing beyond the newest packet is then concealed until `advance` is called.

        A bad packet is counted. A run of nothing else raises StreamError, after which `flush` returns what was held.
        """
        playout = self._playout
        playout.set_time(now, more_waiting)
        if self._steady.has_run:
            if type(packet) is bytes and self._steady.play(packet, playout.now):
                return playout.output.take()
            self._steady.end_run()
        data = b""
        try:
            if type(packet) is not rtp.RtpPacket:
                data = packet if type(packet) is bytes else memoryview(packet).tobytes()  # type: ignore[arg-type]
                if rtp.is_rtcp(data):
                    return playout.output.take()
                packet = rtp.parse(data)
            is_resent = False
            if self._requester:
                packet, is_resent = self._requester.as_first_sent(packet, self._register.jitter.seconds)
        except PacketError as error:
            self._count_bad(error)
            return playout.output.take()
        verdict = self.classifier.classify(packet, playout.now)
        if verdict is Signal.UNDECIDED:
            self._undecided.append((packet, playout.now))
            self._packets_past_undecided = 0
        elif self._undecided:
            self._release_decided((packet, playout.now, verdict), more_waiting)
        else:
            self._take(packet, playout.now, verdict, is_resent, data)
        return playout.output.take()

    def hold(self, data: bytes, now: float) -> bool:
        """Do `push`, for a caller that will `advance` at `next_due`, if the packet need only wait for its turn.

        There is then no output and no event, and `next_due` stays. For any other it does nothing, and returns False.
        """
        return self._steady.has_run and self._playout.clock.is_steady and self._steady.play(data, now, False)

    def missed(self, timestamp: int) -> Samples:
        """Move the packet clock on, for a caller that knows that the packet with this timestamp will not come."""
        self._playout.set_time(None)
        if timeline := self.register.timeline:
            position = timeline.position_of(timestamp)
            self._playout.note_loss(position + 1, position)
        return self._playout.output.take()

    def flush(self) -> Samples:
        """All the audio that is still held. Packets that are missing from it are concealed."""
        self._steady.end_run()
        if self._undecided:
            self.classifier.conclude()
            self._release_decided(None, more_waiting=True)
        if not (self.format and self.classifier.has_confirmed_audio) and self._bad_run.total() >= _BAD_RUN_AT_FLUSH:
            raise self._end_bad_run()
        for entry in self._register.settle():
            play_entry(entry, self._playout)
        return self._playout.flush()

    def _accept(self, found: PayloadFormat) -> None:
        """Prepare for audio in another format, or raise PacketError if this receiver does not play it."""
        found.require()
        self._accepted = found
        self._unpacking = replace(found.settings, decode_pcm=pcm.decode_packet)

    def _take(
        self, packet: rtp.RtpPacket, arrival: float, verdict: Verdict, is_resent: bool = False, data: bytes = b""
    ) -> None:
        """With `data`, the packet as it came, the packets that follow it may take the fast path."""
        if type(verdict) is PayloadFormat:
            try:
                if verdict is not self._accepted:
                    self._accept(verdict)
                frames = verdict.unpack(packet.payload, self._unpacking)
            except PacketError as error:
                return self._count_bad(error)
            if self._bad_run and frames[-1].sample_rate:
                self._bad_run.clear()
        elif verdict is Signal.COMFORT_NOISE:
            frames = (Frame.silence(power_of(packet.payload)),)
        elif isinstance(verdict, PacketError):
            return self._count_bad(verdict)
        else:
            return self._take_non_audio(packet, arrival, is_key=verdict is Signal.KEY_PRESS)
        for entry in self._register.add(entry_for(packet, arrival, frames, is_resent)):
            play_entry(entry, self._playout)
            if entry.loss_map is None:
                self._other_talker = entry.packet.ssrc
            elif entry.packet is packet and entry.sample_rate:
                known = self.format = cast(PayloadFormat, verdict)
                if known.has_fixed_bitrate and not self._requester and self.classifier.trusts_more_like(packet, known):
                    self._steady.start_after(entry, data, known, self._unpacking)
            if self._requester:
                self._requester.note_entry(entry)
        return None

    def _release_decided(self, latest: tuple[rtp.RtpPacket, float, Verdict] | None, more_waiting: bool) -> None:
        """Take the waiting packets whose codec is now known, and the `latest`, in the order of their numbers."""
        now = self._playout.now
        waiting = [one for one in self._undecided if one[1] >= now - _LONGEST_UNDECIDED_S]
        recalled = [(packet, arrival, self.classifier.recall(packet)) for packet, arrival in waiting]
        self._undecided.clear()
        self._undecided += [(packet, arrival) for packet, arrival, verdict in recalled if verdict is Signal.UNDECIDED]
        self._packets_past_undecided += 1
        if self._packets_past_undecided == _BAD_RUN:  # They were only a few odd packets beside a stream that works.
            self._malformed += len(self._undecided)
            self._undecided.clear()
        decided = [one for one in recalled if one[2] is not Signal.UNDECIDED] + ([latest] if latest else [])
        if len({packet.ssrc for packet, _, _ in decided}) == 1:
            first = decided[0][0].sequence
            decided.sort(key=lambda one: rtp.wrapped_difference(one[0].sequence, first, rtp.SEQUENCE_MODULUS))
        # They are all overdue, so the clock must not conceal what lies beyond one before it has the next.
        self._playout.clock.advance(now, more_waiting=True)
        for one in decided:
            self._take(*one)
        self._playout.clock.advance(now, more_waiting)

    def _take_non_audio(self, packet: rtp.RtpPacket, arrival: float, *, is_key: bool) -> None:
        if self.ssrc in (None, packet.ssrc):
            self._register.add_non_audio(Entry(packet, arrival, ()))
        elif packet.ssrc == self._other_talker:
            return
        # Some gateways send key presses on an SSRC of their own.
        if is_key and (digit := self._dtmf.push(packet)):
            self._playout.log.note_key(digit)

    def _count_bad(self, error: PacketError) -> None:
        self._malformed += 1
        self._bad_run[str(error)] += 1
        if self._bad_run.total() >= (
            _BAD_RUN if self.format and self.classifier.has_confirmed_audio else _BAD_RUN_AT_START
        ):
            raise self._end_bad_run()

    def _end_bad_run(self) -> StreamError:
        run, self._bad_run = self._bad_run, Counter()
        return StreamError(f"{run.total()} packets in a row were unusable: {run.most_common(1)[0][0]}")
