"""One call: it joins an endpoint to its sockets and its timer, and to the program that uses it."""

import time
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict, dataclass

from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.media.phone.frames import Frames
from voxmend.service.media.phone.link import Link
from voxmend.service.media.scheduler import SocketScheduler, Timer
from voxmend.service.media.unread import Changes, Unread
from voxmend.service.stream import checks
from voxmend.service.stream.playout.reports import MOST_OTHER_EVENTS, Event, EventQueue, KeyPress, Stats
from voxmend.service.stream.telephony.endpoint import Endpoint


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
        self.ending: str | None = None  # "bye", "idle", "error" or "closed", once it has ended
        self._link = link
        self._endpoint = endpoint
        self._speaker = endpoint.speaker
        self._frames = Frames(self.sample_rate, frame_length)
        self._events = EventQueue()
        self._keys = Unread[KeyPress](MOST_OTHER_EVENTS)
        self._sending = Changes()
        self._lock = scheduler.lock
        self._timer = Timer(scheduler, lambda now: self._step(endpoint.advance, now))
        endpoint.has_peer = self.has_peer
        link.on_packet = self._receive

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
        return self._link.target is not None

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

    async def key_presses(self) -> AsyncIterator[KeyPress]:
        """Each key as it is pressed, until the call ends. No frame need come with it."""
        while (key := await self._keys.get()) is not None:
            yield key

    def say(self, samples: ArrayLike, sample_rate: int | None = None) -> None:
        """Queue mono floats in ±1, at the call's rate unless one is given. After the call's end they are dropped."""
        rate = self.sample_rate if sample_rate is None else checks.sample_rate(sample_rate)
        audio = checks.samples(samples)
        self._queue(lambda now: self._speaker.say(audio, rate, now))

    def send_dtmf(self, digits: str) -> None:
        """Queue key presses, after what has been said so far."""
        self._queue(lambda now: self._speaker.press(digits, now))

    async def spoken(self, within_s: float = 0) -> None:
        """Wait until all that is queued has been sent, or all but `within_s` of its audio, or the call has ended."""

        def is_spoken() -> object:
            with self._lock:
                return self.ending or self._speaker.is_idle or (within_s and self._speaker.queue.seconds <= within_s)

        await self._sending.wait_until(is_spoken)
        if self._endpoint.error:
            raise self._endpoint.error

    def interrupt(self) -> float:
        """Drop the audio that is queued, but no key. Returns the seconds that were sent since the queue was empty."""
        with self._lock:
            self._sending.announce()
            return self._speaker.interrupt()

    def hang_up(self) -> None:
        """End the call now, as leaving `open_rtp` does."""
        with self._lock:
            self._step(self._endpoint.end, "closed", time.monotonic())

    def _queue(self, add: Callable[[float], None]) -> None:
        with self._lock:
            if not self.ending:
                self._endpoint.check_can_speak()
                add(time.monotonic())
                self._timer.set(self._endpoint.next_due)

    def _receive(self, data: bytes, kind: str, now: float) -> None:
        self._endpoint.has_peer = self.has_peer
        self._step(self._endpoint.receive, data, kind, now)

    def _step(self, action: Callable[..., None], *arguments: object) -> None:
        """Have the endpoint act, and pass on what that yields."""
        endpoint = self._endpoint
        if self.ending:
            return
        try:
            action(*arguments)
        except Exception as error:
            endpoint.end("error", time.monotonic(), error)
        if endpoint.rtp_to_send or endpoint.ending:
            self._sending.announce()
        self._link.send(endpoint.rtp_to_send, endpoint.rtcp_to_send)
        for event in endpoint.receiver.take_events():
            self._events.add(event)
            if isinstance(event, KeyPress):
                self._keys.put(event)
        for samples in filter(len, endpoint.heard):
            self._frames.put(samples)
        endpoint.heard.clear()
        self._timer.set(endpoint.next_due)
        if endpoint.ending:
            self.ending = endpoint.ending
            self._frames.end()
            self._keys.end()
