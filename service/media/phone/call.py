"""One call: it joins an endpoint to its sockets and its timer, and to the program that uses it."""

import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict, dataclass
from functools import partial

from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.media.phone.frames import Frames
from voxmend.service.media.phone.link import Link, Listener
from voxmend.service.media.phone.places import Place, signalled_address
from voxmend.service.media.ports import family_of
from voxmend.service.media.scheduler import SocketScheduler, Timer
from voxmend.service.media.srtp import Srtp
from voxmend.service.media.unread import Changes, Unread
from voxmend.service.stream import checks
from voxmend.service.stream.pacing.reports import PlayedReply
from voxmend.service.stream.playout.reports import MOST_OTHER_EVENTS, Event, EventQueue, KeyPress, Stats
from voxmend.service.stream.telephony.endpoint import Endpoint
from voxmend.service.wire.errors import StreamError
from voxmend.service.wire.sample_stream import SampleStream


@dataclass(frozen=True, slots=True, kw_only=True)
class CallStats(Stats):
    """A receiver's figures, and those of the endpoint."""

    packets_sent: int = 0
    frames_dropped: int = 0  # because they were left unread for 30 s
    strangers_packets: int = 0


class RtpCall:
    """What `open_rtp` gives. Iterate over it for the caller's audio. Use it only from its event loop's thread.

    Its packets are handled in the scheduler's thread, so that they do not wait while the program blocks its loop.
    """

    def __init__(self, scheduler: SocketScheduler, link: Link, endpoint: Endpoint, frame_length: int) -> None:
        self.address = link.address
        self.sample_rate = endpoint.receiver.sample_rate
        self.latency_ms = endpoint.receiver.latency_ms  # the most of the caller's audio that is held back
        self.ending: str | None = None  # "bye", "unreachable", "idle", "error" or "closed", once it has ended
        self._link = link
        self._endpoint = endpoint
        self._speaker = endpoint.speaker
        self._frames = Frames(self.sample_rate, frame_length)
        self._events = EventQueue()
        self._keys = Unread[KeyPress](MOST_OTHER_EVENTS)
        self._bytes: SampleStream | None = None  # decodes this reply, if it comes as bytes
        self._sending = Changes()
        self._lock = scheduler.lock
        self._timer = Timer(scheduler, partial(self._step, endpoint.advance))
        self._speaking_timer = Timer(scheduler, self._speak, goes_first=True)  # so that no fill makes a reply late
        self._paced_waiters = 0  # tasks that wait for the queue to shorten, and not only for its end
        self._has_warned = False
        with self._lock:
            on_unreachable, on_error = partial(self._step, endpoint.note_unreachable), partial(self._step, self._fail)
            link.open(scheduler, Listener(self._receive, endpoint.hold, on_unreachable, on_error))
            self._follow_peer()

    @property
    def stats(self) -> CallStats:
        with self._lock:
            return CallStats(
                **asdict(self._endpoint.receiver.stats),
                packets_sent=self._speaker.packets_sent,
                frames_dropped=self._frames.unread.dropped,
                strangers_packets=self._link.strangers_packets,
            )

    @property
    def encoding(self) -> str | None:
        """The caller's codec, once it has been heard."""
        heard = self._endpoint.receiver.format
        return heard.encoding if heard else None

    @property
    def has_peer(self) -> bool:
        """Whether there is an address to speak to. Until then, what is said waits."""
        return self._link.peer.target is not None

    @property
    def is_speaking(self) -> bool:
        """Whether any of a reply, or any key, has yet to be sent."""
        with self._lock:
            return not self.ending and not self._speaker.is_idle

    @property
    def refusal(self) -> str:
        """Why the caller's codec cannot be spoken, or nothing if it can."""
        with self._lock:
            return self._endpoint.refusal

    @property
    def crypto(self) -> str | None:
        """With SRTP, the `a=crypto` line for our own SDP."""
        return self._link.srtp.crypto if self._link.srtp else None

    @property
    def flowing_since(self) -> float | None:
        """The monotonic time at which the caller was first heard."""
        return self._endpoint.first_heard_at

    def __aiter__(self) -> AsyncIterator[Samples]:
        return self

    async def __anext__(self) -> Samples:
        """The next frame. After the last, a call that could not be decoded raises StreamError."""
        if (frame := await self._frames.unread.get()) is None:
            raise self._endpoint.error or StopAsyncIteration
        return frame

    def take_events(self) -> list[Event]:
        """The keys pressed, the gaps filled and the jumps since the last call."""
        with self._lock:
            return self._events.take()

    def take_replies(self) -> list[PlayedReply]:
        """How much was sent of each reply that has ended since the last call. The latest 128 are kept."""
        with self._lock:
            return self._speaker.queue.take_replies()

    async def key_presses(self) -> AsyncIterator[KeyPress]:
        """Each key as it is pressed, until the call ends. No frame need come with it."""
        while (key := await self._keys.get()) is not None:
            yield key

    def say(self, samples: ArrayLike | bytes, sample_rate: int | None = None) -> None:
        """Queue a piece of a reply: mono floats in ±1, or 16-bit little-endian bytes that may be cut anywhere.

        It is at the call's rate unless one is given. After the call's end it is dropped.
        """
        rate = self.sample_rate if sample_rate is None else checks.sample_rate(sample_rate)
        if isinstance(samples, bytes | bytearray | memoryview):
            if not self._bytes or self._bytes.sample_rate != rate:
                self._bytes = SampleStream("linear16", rate)
            samples = self._bytes.push(bytes(samples))
        audio = checks.samples(samples)
        with self._lock:
            if not self.ending and self.refusal:
                raise StreamError(self.refusal)
            self._queue(lambda now: self._speaker.say(audio, rate, now))

    def end_reply(self) -> None:
        """Say that the reply is complete. Without this, it is over once nothing has been queued for two seconds."""
        self._bytes = None
        with self._lock:
            self._speaker.queue.end_reply()

    def send_dtmf(self, digits: str) -> None:
        """Queue key presses, after what has been said so far."""
        self._queue(lambda now: self._speaker.press(digits, now))

    async def spoken(self, within_s: float = 0) -> None:
        """End the reply, and wait until all that is queued has been sent, or the call has ended.

        With `within_s`, the reply goes on. Wait until only that much is left, beyond the lead that a late source needs.
        """
        queue = self._speaker.queue
        if not within_s:
            self.end_reply()

        def is_spoken() -> object:
            with self._lock:
                return not self.is_speaking or (within_s and queue.seconds <= within_s + queue.wanted_s)

        self._paced_waiters += bool(within_s)
        try:
            await self._sending.wait_until(is_spoken)
        finally:
            self._paced_waiters -= bool(within_s)
        if error := self._endpoint.error or self._endpoint.unspoken:
            raise error

    def interrupt(self) -> float:
        """Fade out, and drop the audio that is queued, but no key. Returns the seconds of the reply that were sent."""
        self._bytes = None
        with self._lock:
            self._sending.announce()
            return self._speaker.queue.interrupt()

    def set_remote(self, address: Place | None, *, srtp: str | tuple[str, str] | None = None) -> None:
        """Follow an answer or a re-INVITE to the address in its SDP, and to its keys if the call has SRTP.

        With None, 0.0.0.0 or port 0 the call is on hold, and what is said waits.
        """
        remote = signalled_address(address, family_of(self.address[0]))
        with self._lock:
            if srtp is not None:
                self.set_srtp(srtp)
            now = time.monotonic()
            self._link.peer.signal(remote, now)
            self._step(self._endpoint.note_signalling, now)
            self._follow_peer()

    def set_srtp(self, keys: str | tuple[str, str]) -> None:
        """Take the caller's keys, as `open_rtp`'s `srtp` does. Our own stays, unless the suite changes."""
        with self._lock:
            if self._link.srtp:
                self._link.srtp.set_keys(keys)
            else:
                self._link.srtp = Srtp(keys)

    def hang_up(self) -> None:
        """End the call now, as leaving `open_rtp` does."""
        with self._lock:
            self._step(self._endpoint.end, "closed", time.monotonic())

    def _queue(self, add: Callable[[float], None]) -> None:
        with self._lock:
            if not self.ending:
                add(time.monotonic())
                self._speaking_timer.set(self._endpoint.speaks_at)

    def _receive(self, data: bytes, kind: str, now: float) -> None:
        self._step(self._endpoint.receive, data, kind, now)
        self._follow_peer()

    def _follow_peer(self) -> None:
        self._endpoint.has_peer = self.has_peer
        self._speaking_timer.set(self._endpoint.speaks_at)

    def _fail(self, error: Exception, now: float) -> None:
        self._endpoint.end("error", now, error)

    def _speak(self, now: float) -> None:
        endpoint = self._endpoint
        if self.ending:
            return
        is_first = not self._speaker.packets_sent
        try:
            self._link.send_rtp(endpoint.speak(now))
        except Exception as error:
            self._step(self._fail, error, now)
        self._speaking_timer.set(endpoint.speaks_at)
        if is_first:  # The reports have begun.
            self._timer.set(endpoint.next_due)
        if self._paced_waiters or self._speaker.is_idle:
            self._sending.announce()
        if endpoint.unspoken and not self._has_warned:
            self._has_warned = True
            logging.getLogger("voxmend").warning("What was queued for a call was not said: %s.", endpoint.unspoken)

    def _step(self, action: Callable[..., None], *arguments: object) -> None:
        """Have the endpoint act, and pass on what that yields."""
        endpoint = self._endpoint
        if self.ending:
            return
        try:
            action(*arguments)
        except Exception as error:
            self._fail(error, time.monotonic())
        if endpoint.rtcp_to_send:
            self._link.send_rtcp(endpoint.rtcp_to_send)
        while endpoint.events:
            self._events.add(event := endpoint.events.pop(0))
            if isinstance(event, KeyPress):
                self._keys.put(event)
        while endpoint.heard:
            self._frames.put(endpoint.heard.pop(0))
        self._timer.set(None if endpoint.ending else endpoint.next_due)
        if endpoint.ending:
            self.ending = endpoint.ending
            self._sending.announce()
            self._frames.end()
            self._keys.end()
