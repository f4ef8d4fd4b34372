"""What every receiver has: a playout buffer on one of the two clocks, and its reports."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.live_clock import FIRST_AUTO_DELAY_MS, LiveClock
from voxmend.service.stream.mender import Mender
from voxmend.service.stream.playout import Playout
from voxmend.service.stream.reports import Event, Gap, Stats

Delay = float | Literal["auto"]


class Receiver:
    """The first `push` chooses the clock: the live one if it is given `now`, and the packet clock otherwise."""

    def __init__(self, sample_rate: int, delay_ms: Delay, max_gap_ms: float, method: str) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        self._clock_rate = self.sample_rate  # of timestamps, and of all positions and lengths here
        self._is_auto = delay_ms == "auto"
        self._delay_ms = (
            FIRST_AUTO_DELAY_MS if self._is_auto else checks.number("delay_ms", delay_ms, *checks.DELAYS_MS)
        )
        self._max_gap_ms = checks.number("max_gap_ms", max_gap_ms, *checks.MAX_GAPS_MS)
        self._max_gap = self._samples(self._max_gap_ms)
        self._playout = Playout(self.sample_rate, self._samples(self._delay_ms), Mender(self.sample_rate, method))
        self._live: LiveClock | None = None
        self._on_packet_clock = False
        self._now = -math.inf
        # Output waits here until a call returns, so that an error loses none of it.
        self._output: list[Samples] = []
        self._received = self._late = self._duplicate = self._malformed = 0

    @property
    def delay_ms(self) -> float:
        """The delay in force. It changes only if it was set to "auto"."""
        return self._live.delay_s * 1000 if self._live and self._is_auto else self._delay_ms

    @property
    def latency_ms(self) -> float:
        """The most that is held back, once a change in the network has been followed."""
        return self.delay_ms + 5

    @property
    def next_due(self) -> float | None:
        """On the live clock, the time at which `advance` will next return audio."""
        return self._live.next_due() if self._live else None

    @property
    def stats(self) -> Stats:
        playout = self._playout
        return Stats(
            packets_received=self._received,
            packets_lost=playout.packets_lost,
            packets_late=self._late,
            packets_duplicate=self._duplicate,
            packets_malformed=self._malformed,
            concealed_ms=playout.milliseconds(playout.concealed),
            jitter_ms=self._live.transit.jitter * 1000 if self._live else 0.0,
            **playout.link.estimate()._asdict(),
        )

    @property
    def open_gap(self) -> Gap | None:
        """The gap being filled, so far. Once it ends, `take_events` gives it whole."""
        return self._playout.open_gap()

    def take_events(self) -> list[Event]:
        """The gaps that have ended and the keys pressed since the last call. Only the latest 128 are kept."""
        waiting = self._playout.events
        return [waiting.popleft() for _ in range(len(waiting))] if waiting else []

    def advance(self, now: float) -> Samples:
        """On the live clock, the audio that has come due by `now`, concealed if need be."""
        if self._live or self._on_packet_clock:
            self._set_time(now)
        return self._take_output()

    def flush(self) -> Samples:
        """All the audio that is still held. Packets that are missing from it are given up."""
        (self._live or self._playout).drain(self._output)
        return self._take_output()

    def _set_time(self, now: float | None) -> None:
        """Check the clock. On the live one, play what came due before this moment."""
        if now is None:
            if self._live or self._is_auto:
                reason = 'delay_ms="auto" needs the live clock' if self._is_auto else "this stream is on the live clock"
                raise ValueError(f"{reason}; pass now=time.monotonic() with every push")
            self._on_packet_clock = True
            return
        if self._on_packet_clock:
            raise ValueError("this stream is on the packet clock; to use the live one, pass now from the first push on")
        if not math.isfinite(now):
            raise ValueError(f"now must be a finite time in seconds, not {now!r}")
        if self._live is None:
            self._live = self._new_live_clock()
        self._now = max(self._now, now)
        self._live.advance(self._now, self._output)

    def _new_live_clock(self) -> LiveClock:
        return LiveClock(self._playout, None if self._is_auto else self._delay_ms / 1000, self._max_gap)

    def _change_clock_rate(self, rate: int, mender: Mender) -> None:
        """No audio may be waiting."""
        self._clock_rate = rate
        self._max_gap = self._samples(self._max_gap_ms)
        self._playout.change_rate(rate, self._samples(self._delay_ms), mender)
        if self._live:
            self._live = self._new_live_clock()

    def _add(self, frames: Sequence[Frame], stamp: int, arrival: float, *, opens_stream: bool) -> bool:
        """Buffer a packet's frames and play what that releases. Returns False if they all came too late.

        `opens_stream` says that, if this is the first packet, there is no need to wait for an earlier one.
        """
        if self._on_packet_clock and len(frames) == 1 and self._playout.pass_through(frames[0], self._output):
            return True
        in_time = False
        for frame in frames:
            in_time |= self._playout.add(frame, stamp)
        if self._live:
            self._live.observe(stamp, arrival)
            self._live.advance(self._now, self._output)
        else:
            if opens_stream:
                self._playout.buffer.has_started = True
            self._playout.release(self._output)
        return in_time

    def _restart(self) -> None:
        if self._live:
            self._live.restart(self._output)
        else:
            self._playout.drain(self._output)
            self._playout.restart()

    def _take_output(self) -> Samples:
        output = self._output
        if len(output) == 1:
            return output.pop()
        self._output = []
        return np.concatenate(output) if output else np.zeros(0, np.float32)

    def _samples(self, duration_ms: float) -> int:
        return round(duration_ms * self._clock_rate / 1000)
