"""One call: it joins the sockets to the listener, the speaker and the reports, with one timer."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import asdict, dataclass

from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.media.phone.frames import Frames
from voxmend.service.media.phone.link import Link
from voxmend.service.media.unread import Unread
from voxmend.service.stream import checks
from voxmend.service.stream.playout.playout_log import MAX_EVENTS
from voxmend.service.stream.playout.reports import Event, KeyPress, Stats
from voxmend.service.stream.rtp.codec_detection import DetectedCodec
from voxmend.service.stream.telephony.listener import Listener
from voxmend.service.stream.telephony.reply_codecs import ReplyCodec, reply_codec
from voxmend.service.stream.telephony.reporter import Reporter
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtcp, rtp
from voxmend.service.wire.errors import StreamError

# A timer this late means that the loop has stalled, and that packets may be waiting to be read.
_STALL_S = 0.005


@dataclass(frozen=True, slots=True)
class CallStats(Stats):
    """A receiver's figures, and those of the endpoint."""

    packets_sent: int = 0
    frames_dropped: int = 0  # because they were left unread for 30 s
    strangers_packets: int = 0


class RtpCall:
    """What `open_rtp` gives. Iterate over it for the caller's audio. Use it only from its event loop's thread."""

    def __init__(self, link: Link, listener: Listener, frame_length: int, idle_s: float, dtmf_type: int) -> None:
        self.address = link.address
        self.sample_rate = listener.sample_rate
        self.ending: str | None = None  # "bye", "idle", "error" or "closed", once it has ended
        self._link = link
        self._listener = listener
        self._speaker = Speaker()
        self._reporter = Reporter(listener, self._speaker)
        self._frames = Frames(listener.sample_rate, frame_length)
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._keys = Unread[KeyPress](MAX_EVENTS)
        self._idle_s = idle_s
        self._dtmf_type = dtmf_type
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._idle_at = math.inf
        self._heard: list[Samples] = []
        self._reply: tuple[DetectedCodec, ReplyCodec] | None = None
        self._has_sent = asyncio.Event()
        self._error: Exception | None = None
        link.on_packet = self._receive

    @property
    def stats(self) -> CallStats:
        return CallStats(
            **asdict(self._listener.stats),
            packets_sent=self._speaker.packets_sent,
            frames_dropped=self._frames.unread.dropped,
            strangers_packets=self._link.strangers_packets,
        )

    @property
    def encoding(self) -> str | None:
        """The caller's codec, once it has been heard."""
        return self._listener.codec.encoding if self._listener.codec else None

    @property
    def has_peer(self) -> bool:
        """Whether there is an address to speak to. Until then, what is said waits."""
        return self._link.target is not None

    def __aiter__(self) -> AsyncIterator[Samples]:
        return self

    async def __anext__(self) -> Samples:
        """The next frame. After the last, a call that could not be decoded raises StreamError."""
        if (frame := await self._frames.unread.get()) is None:
            raise self._error or StopAsyncIteration
        return frame

    def take_events(self) -> list[Event]:
        """The keys pressed and the gaps filled since the last call."""
        return [self._events.popleft() for _ in range(len(self._events))]

    async def key_presses(self) -> AsyncIterator[KeyPress]:
        """Each key as it is pressed, until the call ends. No frame need come with it."""
        while (key := await self._keys.get()) is not None:
            yield key

    def say(self, samples: ArrayLike, sample_rate: int | None = None) -> None:
        """Queue mono floats in ±1, at the call's rate unless one is given. After the call's end they are dropped."""
        rate = self.sample_rate if sample_rate is None else sample_rate
        audio = checks.samples(samples)
        if self._may_speak():
            self._speaker.say(audio, checks.integer("sample_rate", rate, *checks.SAMPLE_RATES), self._loop.time())
            self._set_timer()

    def send_dtmf(self, digits: str) -> None:
        """Queue key presses, after what has been said so far."""
        if self._may_speak():
            self._speaker.press(digits, self._loop.time())
            self._set_timer()

    async def spoken(self, within_s: float = 0) -> None:
        """Wait until all that is queued has been sent, or all but `within_s` of its audio, or the call has ended."""
        speaker = self._speaker
        while not (self.ending or speaker.is_idle or (within_s and speaker.queue.seconds <= within_s)):
            self._has_sent.clear()
            await self._has_sent.wait()
        if self._error:
            raise self._error

    def interrupt(self) -> float:
        """Drop the audio that is queued, but no key. Returns the seconds that were sent since the queue was empty."""
        self._has_sent.set()
        return self._speaker.interrupt()

    def hang_up(self) -> None:
        """End the call now, as leaving `open_rtp` does."""
        self._end("closed")

    def _may_speak(self) -> bool:
        """It raises StreamError if the caller's codec is one that cannot be spoken."""
        if self._listener.codec and not self.ending:
            self._reply_codec()
        return not self.ending

    def _reply_codec(self) -> ReplyCodec:
        heard = self._listener.codec or self._listener.expected_codec()
        if self._reply is None or self._reply[0] != heard:
            self._reply = heard, reply_codec(heard)
        return self._reply[1]

    def _receive(self, data: bytes, kind: str, now: float) -> None:
        if self.ending:
            return
        if self._idle_at == math.inf:
            self._reporter.start(now)
        self._idle_at = now + self._idle_s
        try:
            if kind == "rtp":
                self._listener.hear(rtp.parse_leniently(data), now, self._heard)
            else:
                self._receive_rtcp(data, now)
            self._pass_on()
        except Exception as error:
            self._end("error", error)

    def _receive_rtcp(self, data: bytes, now: float) -> None:
        self._reporter.note(data, now)
        if leaving := rtcp.parse_byes(data):
            self._link.read_waiting()  # It came on another socket, and may have overtaken the last words.
            if self._listener.ssrc in (None, *leaving):
                self._end("bye")

    def _wake(self) -> None:
        now = max(self._loop.time(), self._timer_at)  # asyncio may call a timer a little early.
        is_late = now > self._timer_at + _STALL_S
        try:
            if self._speaking_at() <= now:
                self._speak(now)
            if is_late:
                self._link.read_waiting()
            self._timer_at = math.inf
            if self.ending:
                return
            if self._listener.wakes_at <= now:
                self._listener.wake(now, self._heard)
            if self._reporter.next_due <= now:
                self._link.send_rtcp(self._report(now))
            if self._idle_at <= now:
                self._end("idle")
            self._pass_on()
        except Exception as error:
            self._end("error", error)

    def _speaking_at(self) -> float:
        """Speech waits until there is an address for it, and until the caller's first packets have shown its codec."""
        is_ready = self._listener.codec or (self.has_peer and not self._listener.is_checking)
        return self._speaker.next_due if is_ready else math.inf

    def _speak(self, now: float) -> None:
        for packet in self._speaker.take_due(now, self._reply_codec(), self._listener.key_type or self._dtmf_type):
            self._link.send_rtp(packet)
        if self._reporter.next_due == math.inf:
            self._reporter.start(now)
        self._has_sent.set()

    def _report(self, now: float) -> bytes:
        return self._reporter.report(now, time.time(), self._reply[1].clock_rate if self._reply else 0)

    def _pass_on(self) -> None:
        if not self.ending:
            self._give_frames_and_events()
            for request in self._reporter.requests():
                self._link.send_rtcp(request)
            self._set_timer()

    def _give_frames_and_events(self) -> None:
        for samples in self._heard:
            if len(samples):
                self._frames.put(samples)
        self._heard.clear()
        for event in self._listener.take_events():
            self._events.append(event)
            if isinstance(event, KeyPress):
                self._keys.put(event)

    def _set_timer(self) -> None:
        due = min(self._listener.wakes_at, self._speaking_at(), self._reporter.next_due, self._idle_at)
        if due < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = max(due, self._loop.time())
            self._timer = self._loop.call_at(self._timer_at, self._wake)

    def _end(self, ending: str, error: Exception | None = None) -> None:
        if self.ending:
            return
        self.ending = ending
        self._error = error
        if self._timer:
            self._timer.cancel()
        try:
            self._listener.finish(self._heard)
        except StreamError as last_error:
            self._error = error or last_error
        self._give_frames_and_events()
        self._frames.end()
        self._keys.end()
        self._has_sent.set()
        if self._reporter.next_due < math.inf:
            self._link.send_rtcp(self._report(self._loop.time()) + rtcp.serialize_bye(self._speaker.ssrc))
