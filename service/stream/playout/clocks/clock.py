"""The interface of a clock."""

import math
from collections.abc import Sequence
from typing import ClassVar

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import WarmUp
from voxmend.service.stream.playout.clocks.bypass import Bypass
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.settings import ReceiverSettings

# Where no even pace is needed, an automatic delay waits this long for a sender that resends.
LONGEST_WAIT_S = 0.6
# A resend is worth waiting for only if this much is left for noticing the loss.
_NOTICING_S = 0.04


class Clock:
    """Decides when audio plays. It reads the jitter buffer, tells the Player what to do, and appends to `output`.

    Times are in seconds, and positions and lengths are in samples.
    """

    name: ClassVar[str]
    needs_time: ClassVar[bool]
    warm_ups: ClassVar[Sequence[WarmUp]] = ()  # that reach its own kernels

    def __init__(self, player: Player, settings: ReceiverSettings, output: list[Samples], log: PlayoutLog) -> None:
        self.bypass = Bypass(player, log)
        self.last_arrival = math.inf
        # While it is set, `add_next` plays nothing, and leaves `next_due` as it is.
        self.is_steady = False
        self._player = player
        self._buffer = player.buffer
        self._rate = player.sample_rate
        self._settings = settings
        self._output = output
        self._log = log
        self._is_auto = settings.delay_ms == "auto"
        self._round_trip_s: float | None = 0 if settings.nack else None
        player.set_delay(self._samples(settings.first_delay_ms))

    @property
    def delay_ms(self) -> float:
        """The delay that it aims at."""
        return self._settings.first_delay_ms

    @property
    def latency_ms(self) -> float:
        """The most audio that it holds back."""
        raise NotImplementedError

    @property
    def next_due(self) -> float | None:
        """When there will next be output, even if nothing arrives."""
        return None

    @property
    def time(self) -> float:
        raise NotImplementedError

    def usual_arrival(self, position: int) -> float:
        """When a packet at this position arrives by the quickest path."""
        raise NotImplementedError

    def last_chance(self, position: int) -> float:
        """The latest that a packet at this position may arrive, and be played."""
        return self.usual_arrival(position) + self.delay_ms / 1000

    def note_round_trip(self, round_trip_s: float | None) -> None:
        """Record how long a resend takes, or None if the sender does not answer."""
        self._round_trip_s = round_trip_s

    def note_resend_wait(self, position: int, round_trip_s: float) -> None:
        """Record that the packet at this position is missing, and would come if it were asked for now."""

    def add(self, frames: Sequence[Frame], stamp: int, arrival: float, marker: bool, is_resent: bool) -> bool:
        """Have a packet's frames buffered, and play what is due. Returns False if they all came too late."""
        raise NotImplementedError

    def add_next(self, block: bytes, payload: bytes, arrival: float) -> bool:
        """As `add`, for the next packet of the bypass's run. Returns False, and does nothing, if it needs `add`."""
        return False

    def advance(self, now: float, more_waiting: bool) -> None:
        """Play what is due by `now`. With `more_waiting`, the caller has not read all that has arrived."""

    def note_missing(self, stamp: int) -> None:
        """Play what is due, given that the packet with this timestamp will not come."""

    def drain(self) -> None:
        """Play what is held at once, and conceal all that is missing before the newest frame."""
        while self._buffer.frames:
            self._output.append(self._player.step())

    def end_timeline(self) -> None:
        """Play what is held. The next packet's timestamp cannot be compared with those so far."""
        self.drain()

    @property
    def _wait_for_resends_s(self) -> float:
        do_resends_pay = self._round_trip_s is not None and self._round_trip_s + _NOTICING_S < LONGEST_WAIT_S
        return LONGEST_WAIT_S if do_resends_pay else 0

    def _samples(self, duration_ms: float) -> int:
        return round(duration_ms * self._rate / 1000)
