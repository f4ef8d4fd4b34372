"""One end of a phone call, with no I/O: it hears the caller, speaks, and reports. Times are monotonic seconds."""

import math

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.telephony.reply_codecs import ReplyCodec, likeliest_format, reply_codec
from voxmend.service.stream.telephony.reporter import Reporter
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtcp, rtp
from voxmend.service.wire.errors import StreamError

# Speech waits this long for the caller's first packets to show their codec.
_WAIT_FOR_CODEC_S = 0.25
# A BYE comes on another port, and may overtake the caller's last words.
_WAIT_AFTER_BYE_S = 0.02


class Endpoint:
    """After each call of a method, the owner empties `heard`, `rtp_to_send` and `rtcp_to_send`."""

    def __init__(self, receiver: Concealer, idle_s: float, dtmf_type: int, unix_offset_s: float) -> None:
        self.receiver = receiver
        self.speaker = Speaker()
        self.heard: list[Samples] = []
        self.rtp_to_send: list[bytes] = []
        self.rtcp_to_send: list[bytes] = []
        self.has_peer = False  # there is an address to send to
        self.ending: str | None = None
        self.error: Exception | None = None
        self._reporter = Reporter(receiver, self.speaker, unix_offset_s)
        self._idle_s = idle_s
        self._dtmf_type = dtmf_type
        self._first_heard_at: float | None = None
        self._idle_at = self._bye_at = math.inf
        self._reply: tuple[PayloadFormat, ReplyCodec] | None = None

    @property
    def next_due(self) -> float:
        if self.ending or self._bye_at < math.inf:
            return math.inf if self.ending else self._bye_at
        return min(self.receiver.next_due or math.inf, self._speaking_at(), self._reporter.next_due, self._idle_at)

    def check_can_speak(self) -> None:
        """Raise StreamError if the caller's codec is one that cannot be spoken."""
        if self.receiver.format:
            self._reply_codec()

    def receive(self, data: bytes, kind: str, now: float) -> None:
        """Take one of the caller's datagrams, whose `kind` is "rtp" or "rtcp"."""
        if self._first_heard_at is None:
            self._first_heard_at = now
            self._reporter.start(now)
        self._idle_at = now + self._idle_s
        if kind == "rtp":
            self.heard.append(self.receiver.push(rtp.parse_leniently(data), now, more_waiting=True))
            self.rtcp_to_send += self._reporter.requests()
            return
        self._reporter.note(data, now)
        if (leaving := rtcp.parse_byes(data)) and self.receiver.ssrc in (None, *leaving):
            self._bye_at = min(self._bye_at, now + _WAIT_AFTER_BYE_S)

    def advance(self, now: float) -> None:
        if self._bye_at <= now or self._idle_at <= now:
            self.end("bye" if self._bye_at <= now else "idle", now)
            return
        if self._speaking_at() <= now:
            key_type = self.receiver.classifier.key_type or self._dtmf_type
            self.rtp_to_send += self.speaker.take_due(now, self._reply_codec(), key_type)
            self._reporter.start(now)
        if (self.receiver.next_due or math.inf) <= now:
            self.heard.append(self.receiver.advance(now))
            self.rtcp_to_send += self._reporter.requests()
        if self._reporter.next_due <= now:
            self.rtcp_to_send.append(self._report(now))

    def end(self, ending: str, now: float, error: Exception | None = None) -> None:
        if self.ending:
            return
        self.error = error
        try:
            self.heard.append(self.receiver.flush())
        except StreamError as last_error:
            self.error = error or last_error
        if self._reporter.next_due < math.inf:
            self.rtcp_to_send.append(self._report(now) + rtcp.serialize_bye(self.speaker.ssrc))
        self.ending = ending

    def _speaking_at(self) -> float:
        """Speech waits until there is an address for it, and until the caller's first packets have shown its codec."""
        if not self.has_peer:
            return math.inf
        if self.receiver.format or self._first_heard_at is None:
            return self.speaker.next_due
        return max(self.speaker.next_due, self._first_heard_at + _WAIT_FOR_CODEC_S)

    def _reply_codec(self) -> ReplyCodec:
        heard = self.receiver.format or likeliest_format(self.receiver)
        if self._reply is None or (self._reply[0] is not heard and self._reply[0] != heard):
            self._reply = heard, reply_codec(heard)
        return self._reply[1]

    def _report(self, now: float) -> bytes:
        return self._reporter.report(now, self._reply[1].clock_rate if self._reply else 0)
