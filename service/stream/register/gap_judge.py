"""Deciding whether a jump in the timestamps, with no sequence number missing, was the sender's silence or loss.

A gateway that numbers packets afresh hides its losses in such jumps. Loss is short, and cuts the sound anywhere. A
sender's voice detector stops only once the sound has faded, and its pauses are often long.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.register.entry import Entry

_LONGEST_LIKELY_LOSS_S = 0.12
_LONGEST_LOSS_S = 0.3
# The sound at the edges of a gap is measured over about a pitch period.
_EDGE_S = 0.008
# No voice detector cuts sound that is within 18 dB of the loudest lately, unless that is itself under −48 dBFS.
_LOUD_SHARE = 10**-1.8
_LEAST_LOUD_POWER = 10**-4.8
_LOUDEST_HALVES_IN_S = 10
_REMEMBERED_PACKETS = 8
# After this many gaps in loud sound, the stream is known to lose packets.
_CUTS_TO_BE_LOSSY = 2
# A sender is taken to have a voice detector for this long after a pause that it did not announce.
_DETECTOR_MEMORY_S = 30

# Gives a packet's samples, or None if they are still coded.
AudioOf = Callable[[Entry[Any]], Samples | None]


class GapJudge:
    """`gaps` is the receiver's setting: "auto", "silence" or "loss". Times are on the stream's own clock."""

    def __init__(self, gaps: str, audio_of: AudioOf) -> None:
        self.has_found_loss = gaps == "loss"
        self.recent: deque[Entry[Any]] = deque(maxlen=_REMEMBERED_PACKETS)  # some of the packets, for their level
        self._gaps = gaps
        self._audio_of = audio_of
        self._loudest = 0.0
        self._cuts = 0
        self._time_s = 0.0  # of the latest gap
        self._detector_memory_s = 0.0  # what is left of it

    def is_loss(self, before: Entry[Any], after: Entry[Any], gap_s: float, is_whole: bool) -> bool:
        """`is_whole` says that the gap is a whole number of packets, as a loss is."""
        if before.starts_silence or self._gaps != "auto":
            return self._gaps == "loss" and not before.starts_silence
        if after.packet.marker or not is_whole:
            return False
        self._note_time(before.position / before.sample_rate)
        is_loss = self._judge(before, after, gap_s)
        self.has_found_loss |= is_loss
        if not is_loss and gap_s > _LONGEST_LIKELY_LOSS_S:
            self._detector_memory_s = _DETECTOR_MEMORY_S
        return is_loss

    def _judge(self, before: Entry[Any], after: Entry[Any], gap_s: float) -> bool:
        earlier, later = self._audio_of(before), self._audio_of(after)
        is_short = gap_s <= _LONGEST_LIKELY_LOSS_S
        if earlier is None or later is None:
            return is_short and not self._detector_memory_s
        edge = round(_EDGE_S * before.sample_rate)
        power_before, power_after = _power(earlier[-edge:]), _power(later[:edge])
        is_cut = min(power_before, power_after) > max(_LOUD_SHARE * self._loudest_lately(), _LEAST_LOUD_POWER)
        is_lossy = self._cuts >= _CUTS_TO_BE_LOSSY
        self._cuts += is_cut and is_short
        if not is_short:
            return is_cut and is_lossy and gap_s <= _LONGEST_LOSS_S
        return is_cut or (is_lossy and not self._detector_memory_s)

    def _note_time(self, time_s: float) -> None:
        elapsed_s = abs(time_s - self._time_s)
        self._time_s = time_s
        self._loudest *= math.pow(0.5, elapsed_s / _LOUDEST_HALVES_IN_S)
        self._detector_memory_s = max(self._detector_memory_s - elapsed_s, 0)

    def _loudest_lately(self) -> float:
        while self.recent:
            if (samples := self._audio_of(self.recent.pop())) is not None:
                self._loudest = max(self._loudest, _power(samples))
        return self._loudest


def _power(samples: Samples) -> float:
    return float(samples @ samples) / max(len(samples), 1)
