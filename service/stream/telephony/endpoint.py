"""One end of a phone call, with no I/O: it hears the caller, speaks, and reports. Times are monotonic seconds."""

import math
from typing import NamedTuple

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.playout.reports import Event
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.telephony.hang_up import HangUpWatch
from voxmend.service.stream.telephony.reply_codecs import ReplyCodec, keep_alive_codec, likeliest_format, reply_codec
from voxmend.service.stream.telephony.reporter import Reporter
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtcp, rtp
from voxmend.service.wire.errors import StreamError

# Speech waits this long for the caller's first packets to show their codec.
_WAIT_FOR_CODEC_S = 0.25


class _Reply(NamedTuple):
    heard: PayloadFormat
    codec: ReplyCodec
    refusal: str = ""  # why the caller's codec cannot be spoken


class Endpoint:
    """The owner calls `speak` at `speaks_at`, and `advance` at `next_due`.

    After each call of a method that returns nothing, it empties `heard`, `events` and `rtcp_to_send`.
    """

    def __init__(self, receiver: Concealer, idle_s: float, dtmf_type: int, now: float, unix_time: float) -> None:
        self.receiver = receiver
        self.speaker = Speaker(now)
        self.heard: list[Samples] = []
        self.events: list[Event] = []
        self.rtcp_to_send: list[bytes] = []
        self.has_peer = False  # there is an address to send to
        self.ending: str | None = None
        self.error: Exception | None = None
        self.first_heard_at: float | None = None
        self.unspoken: StreamError | None = None  # why speech that had been queued was dropped
        self._reporter = Reporter(receiver, self.speaker, unix_time - now)
        self._hang_up = HangUpWatch(idle_s)
        self._dtmf_type = dtmf_type
        self._receiver_due = math.inf
        self._reply: _Reply | None = None

    @property
    def next_due(self) -> float:
        due = min(self._reporter.next_due, self._hang_up.ends_at)
        return self._receiver_due if self._receiver_due < due and self._hang_up.ending != "bye" else due

    @property
    def speaks_at(self) -> float:
        """Speech waits until there is an address for it, and until the caller's first packets have shown its codec."""
        if not self.has_peer:
            return math.inf
        if self.receiver.format or self.first_heard_at is None:
            return self.speaker.next_due
        return max(self.speaker.next_due, self.first_heard_at + _WAIT_FOR_CODEC_S)

    @property
    def refusal(self) -> str:
        """Why the caller's codec cannot be spoken, or nothing if it can."""
        return self._current_reply().refusal if self.receiver.format else ""

    def receive(self, data: bytes, kind: str, now: float) -> None:
        """Take one of the caller's datagrams, whose `kind` is "rtp", "rtcp" or "keep-alive"."""
        if kind == "rtp":
            if self.first_heard_at is None:
                self.first_heard_at = now
                self._reporter.start(now)
            self._hang_up.hear(now, may_be_overtaken=rtp.sender_of(data, kind) == self.receiver.ssrc)
            packet = rtp.parse_leniently(data) if rtp.has_options(data) else data
            self._note_hearing(self.receiver.push(packet, now, more_waiting=True))
        elif kind == "rtcp" and (leaving := rtcp.parse_byes(data)):
            if self.receiver.ssrc in (None, *leaving):
                self._hang_up.hear_bye(now)
        else:
            self._hang_up.hear(now)
            if kind == "rtcp":
                self._reporter.note(data, now)

    def hold(self, data: bytes, now: float) -> bool:
        """Do `receive` for RTP that need only wait for its turn, and yields nothing. Returns False for all else."""
        if self._hang_up.ending != "idle" or self.ending or not self.receiver.hold(data, now):
            return False
        self._hang_up.hear(now)
        return True

    def note_unreachable(self, now: float) -> None:
        self._hang_up.note_unreachable(now)

    def note_signalling(self, now: float) -> None:
        self._hang_up.note_signalling(now)

    def advance(self, now: float) -> None:
        if self._hang_up.ends_at <= now:
            self.end(self._hang_up.ending, now)
            return
        # The silence after a BYE is no gap to fill, unless the call turns out to go on.
        if self._receiver_due <= now and self._hang_up.ending != "bye":
            self._note_hearing(self.receiver.advance(now))
        if self._reporter.next_due <= now:
            self.rtcp_to_send.append(self._report(now))

    def speak(self, now: float) -> list[bytes]:
        """The RTP packets that are due."""
        reply = self._current_reply()
        if reply.refusal and self.speaker.queue.seconds:
            self.speaker.queue.interrupt()
            self.unspoken = StreamError(reply.refusal)
        self._reporter.start(now)
        return self.speaker.take_due(now, reply.codec, self.receiver.classifier.key_type or self._dtmf_type)

    def end(self, ending: str, now: float, error: Exception | None = None) -> None:
        if self.ending:
            return
        self.error = error
        try:
            self._note_hearing(self.receiver.flush())
        except StreamError as last_error:
            self.error = error or last_error
        if self._reporter.next_due < math.inf:
            self.rtcp_to_send.append(self._report(now) + rtcp.serialize_bye(self.speaker.ssrc))
        self.ending = ending

    def _note_hearing(self, samples: Samples) -> None:
        if len(samples):
            self.heard.append(samples)
        self.events += self.receiver.take_events()
        self._receiver_due = self.receiver.next_due or math.inf
        if self.receiver.settings.nack:
            self.rtcp_to_send += self._reporter.requests()

    def _current_reply(self) -> _Reply:
        heard = self.receiver.format or likeliest_format(self.receiver)
        if self._reply is None or (self._reply.heard is not heard and self._reply.heard != heard):
            is_named = heard.payload_type == self.receiver.settings.payload_type
            try:
                self._reply = _Reply(heard, reply_codec(heard, is_named=is_named))
            except StreamError as error:
                self._reply = _Reply(heard, keep_alive_codec(heard), str(error))
        return self._reply

    def _report(self, now: float) -> bytes:
        return self._reporter.report(now, self._reply.codec.clock_rate if self._reply else 0)
