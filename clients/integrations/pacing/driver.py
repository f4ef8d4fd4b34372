"""A Pacer between a framework's frames and its audio output."""

import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic

from voxmend.clients.integrations.pacing.outbox import Item, Outbox
from voxmend.clients.integrations.pacing.sink_feeder import SinkFeeder
from voxmend.kernels.arrays import Samples
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.media.scheduler import Timer, on_event_loop
from voxmend.service.stream import checks
from voxmend.service.stream.checks import SAMPLE_RATES
from voxmend.service.stream.pacing.pacer import MAX_WAITS_MS, Pacer
from voxmend.service.stream.pacing.reports import PacerStats
from voxmend.service.stream.resampler import Resampler
from voxmend.service.wire import pcm

# How long an agent's event loop may be held up before that is heard, beyond what the Pacer allows for.
BUSY_LOOP_S = 0.03

_ROUNDING_S = 0.001


@dataclass(frozen=True)
class Voice(Generic[Item]):
    """The mono 16-bit audio of a reply, and the output that it goes to."""

    sample_rate: int
    output_rate: int
    margin_s: float  # how much sooner than the Pacer supposes the output needs its audio
    make_frame: Callable[[bytes, int], Item]  # from audio and its rate


class PacedReply(Generic[Item]):
    """One reply, from its first piece. It tells the plug-ins how its output lines up with its own audio."""

    def __init__(self, voice: Voice[Item], feeder: SinkFeeder, now: float) -> None:
        self.voice, self.feeder = voice, feeder
        self.resampler = Resampler(voice.sample_rate, voice.output_rate)
        self.unsent = bytearray()  # what the output does not yet stand for, which is sent as it is after a failure
        self.half_sample = b""
        self._received_before_s, self._given_before_s = feeder.received_s, feeder.given_s
        self._unpaced_start = feeder.sink_runs_out(now)

    def own_position_s(self, output_s: float) -> float:
        """How much of the reply's own audio has been played, once this much of its output has."""
        return max(self.feeder.own_position_s(self._given_before_s + output_s) - self._received_before_s, 0)

    def lag_s(self, now: float) -> float:
        """How much later the latest output will be played than if the reply had come in time, and gone straight out."""
        taken_s = max(self.feeder.taken_s - self._received_before_s, 0)
        return max(self.feeder.sink_runs_out(now) - self._unpaced_start - taken_s, 0)


class PacerDriver(Generic[Item]):
    """Takes audio and other items, and delivers them in their order, with the audio paced.

    Audio passes untouched until the kernels are loaded, and after any failure.
    """

    def __init__(self, deliver: Callable[[Item], Awaitable[None]], max_wait_ms: float) -> None:
        self._max_wait_ms = checks.number("max_wait_ms", max_wait_ms, *MAX_WAITS_MS)
        self.reply: PacedReply[Item] | None = None  # the one that is still arriving
        self._loading, self._has_failed = start_loading(), False
        self._outbox = Outbox(deliver)
        self._feeder: SinkFeeder | None = None
        self._timer: Timer | None = None
        self._waiting: deque[tuple[float, Item]] = deque()  # each with the position in the audio that it follows
        self._held: list[Item] = []  # output, while the feeder holds a reply's start back

    @property
    def stats(self) -> PacerStats:
        return self._feeder.pacer.stats if self._feeder else PacerStats()

    def start_reply(self, voice: Voice[Item]) -> PacedReply[Item] | None:
        """End the last reply, and begin another. Return None if it cannot be paced."""
        self.end_reply()
        if self._loading.is_done and not self._has_failed and SAMPLE_RATES[0] <= voice.sample_rate <= SAMPLE_RATES[1]:
            with self._falling_back():
                if self._feeder is None or self._feeder.pacer.sample_rate != voice.sample_rate:
                    self._feeder = SinkFeeder(Pacer(voice.sample_rate, max_wait_ms=self._max_wait_ms), voice.margin_s)
                self.reply = PacedReply(voice, self._feeder, time.monotonic())
        return self.reply

    def push(self, frame: Item, audio: bytes) -> None:
        """Take a piece of the reply. If that is not being paced, the frame itself is delivered."""
        if (reply := self.reply) is None:
            self.pass_on(frame)
            return
        reply.unsent += audio
        with self._falling_back():
            audio, now = reply.half_sample + audio, time.monotonic()
            whole = len(audio) - len(audio) % 2
            reply.half_sample = audio[whole:]
            reply.feeder.push(pcm.decode(audio[:whole]), now)
            self._advance(now)

    def pass_on(self, item: Item) -> None:
        """Deliver an item after the audio that came before it."""
        if self.reply and self.reply.feeder.taken_s < self.reply.feeder.received_s - _ROUNDING_S:
            self._waiting.append((self.reply.feeder.received_s, item))
        elif self._waiting:
            self._waiting.append((self._waiting[-1][0], item))
        elif self._held:
            self._held.append(item)
        else:
            self._outbox.put(item)

    def end_reply(self) -> None:
        """Deliver the rest of the reply. Once it is complete, all of it is settled."""
        if reply := self.reply:
            with self._falling_back():
                reply.feeder.pacer.end()
                self._advance(time.monotonic(), is_complete=True)
            self.reply = None

    def interrupt(self, keeps: Callable[[Item], bool] = lambda _: False) -> None:
        """Drop all that has not been delivered, but for the items that it `keeps`."""
        self.reply = None
        self._release()
        self._outbox.drop(keeps)
        if self._feeder and not self._has_failed:
            with self._falling_back():
                self._feeder.interrupt(time.monotonic())

    def _on_due(self, _: float) -> None:
        if not self._has_failed:
            with self._falling_back():
                self._advance(time.monotonic())

    def _advance(self, now: float, *, is_complete: bool = False) -> None:
        feeder = self._feeder
        assert feeder
        samples = feeder.take(now, is_complete=is_complete)
        if reply := self.reply:
            self._hold_in_order(reply, samples, is_complete=is_complete)
        if not feeder.is_holding:
            self._outbox.put(*self._held)
            self._held.clear()
        self._timer = self._timer or Timer(on_event_loop(), self._on_due)
        self._timer.set(feeder.next_due)

    def _hold_in_order(self, reply: PacedReply[Item], samples: Samples, *, is_complete: bool) -> None:
        """Add new output to what is held, with each waiting item at its place in it."""
        feeder, rate = reply.feeder, reply.voice.sample_rate
        taken_s = feeder.received_s if is_complete else feeder.taken_s
        while self._waiting and (beyond_s := taken_s - self._waiting[0][0]) > -_ROUNDING_S:
            split = max(len(samples) - (round(beyond_s * rate) if beyond_s > _ROUNDING_S else 0), 0)
            self._hold(reply, reply.resampler.push(samples[:split]))
            self._held.append(self._waiting.popleft()[1])
            samples = samples[split:]
        self._hold(reply, reply.resampler.push(samples))
        if is_complete:
            self._hold(reply, reply.resampler.flush())
        unsent_bytes = 2 * round((feeder.received_s - taken_s) * rate) + len(reply.half_sample)
        del reply.unsent[: max(len(reply.unsent) - unsent_bytes, 0)]

    def _hold(self, reply: PacedReply[Item], samples: Samples) -> None:
        if len(samples):
            self._held.append(reply.voice.make_frame(pcm.encode(samples), reply.voice.output_rate))

    def _release(self) -> None:
        self._outbox.put(*self._held, *(item for _, item in self._waiting))
        self._held.clear()
        self._waiting.clear()

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            LOG.exception("voxmend could not pace a reply. The rest of this call's audio passes untouched.")
            if self.reply and self.reply.unsent:
                self._held.append(self.reply.voice.make_frame(bytes(self.reply.unsent), self.reply.voice.sample_rate))
            self.reply, self._has_failed = None, True
            self._release()
