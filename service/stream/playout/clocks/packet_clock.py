"""The packet clock: audio plays as soon as nothing before it can still arrive, whatever the time of day."""

import math
from collections.abc import Sequence

from voxmend.service.stream.playout.clocks.clock import Clock
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS
from voxmend.service.stream.playout.player import USUAL_PACKET_MS


class PacketClock(Clock):
    """Its time is the newest timestamp in the jitter buffer, so the same packets always give the same output."""

    name = "packets"
    needs_time = False

    @property
    def delay_ms(self) -> float:
        return max(self._settings.first_delay_ms, 1000 * self._wait_for_resends_s * self._is_auto)

    @property
    def latency_ms(self) -> float:
        """The time moves by whole packets, so a wait is rounded up to those."""
        buffer = self._buffer
        packet = buffer.longest_packet or self._samples(USUAL_PACKET_MS)
        if not buffer.delay % packet or buffer.is_length_fixed:
            return self.delay_ms + JOIN_MS
        return 1000 * math.ceil(buffer.delay / packet) * packet / self._rate + JOIN_MS

    @property
    def time(self) -> float:
        return self.usual_arrival(self._buffer.newest or 0)

    def usual_arrival(self, position: int) -> float:
        return position / self._rate

    def add(self, frames: Sequence[Frame], stamp: int, arrival: float, marker: bool, is_resent: bool) -> bool:
        player = self._player
        if len(frames) == 1 and frames[0].start == stamp and (samples := player.play_at_once(frames[0])) is not None:
            self._output.append(samples)
            return True
        is_in_time = player.add(frames, stamp, self._buffer.delay if frames[-1].is_coded else 0) is not None
        if marker:
            player.start()
        self._release()
        return is_in_time

    def add_next(self, block: bytes, payload: bytes, arrival: float) -> bool:
        if (samples := self.bypass.pass_on(block)) is None:
            return False
        self._output.append(samples)
        return True

    def note_missing(self, stamp: int) -> None:
        self._player.note_time(stamp)
        self._release()

    def _release(self) -> None:
        if self._buffer.may_start():
            if self._settings.nack:  # Only now, so that the first packet does not wait as long as for a resend.
                self._player.start()
                self._player.set_delay(self._samples(self.delay_ms))
            while self._buffer.is_ready():
                self._output.append(self._player.step())
