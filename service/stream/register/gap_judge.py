"""Deciding whether a jump in the timestamps, with no sequence number missing, was the sender's silence or loss.

A gateway that numbers packets afresh hides its losses in such jumps. Loss is short, and cuts the sound anywhere. A
sender's voice detector stops only once the sound has faded, and its pauses are often long.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.register.entry import Entry

_LONGEST_LIKELY_LOSS_S = 0.12
_LONGEST_LOSS_S = 0.3
# The sound at the edges of a gap is measured over about a pitch period.
_EDGE_S = 0.008
# No voice detector cuts sound that is within 12 dB of the loudest lately. That is taken to be at least −36 dBFS; and
# at least −18 in the stream's first second, when the talker may not have spoken up yet.
_LOUD_SHARE = 10**-1.2
_LEAST_LOUDEST = 10**-3.6
_LEAST_LOUDEST_AT_START = 10**-1.8
_START_S = 1
# Nor does one cut sound within 20 dB of the loudest that is also 22 dB above the quietest that it has let through.
_MODERATE_SHARE = 10**-2.0
_LEAST_LOUDEST_IF_MODERATE = 10**-2.4
_FAR_ABOVE_QUIETEST = 10**2.2
# A detector's threshold is below every packet that has ended a pause. So one with a hangover never stops 3 dB above
# such a packet. One with no hangover does not pause briefly between sounds 15 dB above the quietest that it has sent,
# nor straight after a moment that is 12 dB above that, and within 20 dB of the loudest.
_ABOVE_THRESHOLD = 10**0.3
_WELL_ABOVE_QUIETEST = 10**1.5
_ABOVE_QUIETEST = 10**1.2
_LAST_MOMENT_S = 0.001
_LONGEST_BRIEF_GAP_S = 0.05
_LOUDEST_HALVES_IN_S = 10
_LEVEL_EVERY_PACKETS, _REMEMBERED_PACKETS = 8, 8
# The stream is known to lose packets once its short gaps have shown this many signs of a cut, and this many for each.
_CUTS_TO_BE_LOSSY = 2
_LEAST_SHARE_OF_CUTS = 0.1
# A sender is taken to have a voice detector for this long after a pause that it did not announce.
_DETECTOR_MEMORY_S = 30

# Gives a packet's samples, or None if they are still coded.
AudioOf = Callable[[Entry[Any]], Samples | None]
# The same for the packet at an index in a run.
AudioAt = Callable[[int], Samples | None]


class GapJudge:
    """`gaps` is the receiver's setting: "auto", "silence" or "loss". Times are on the stream's own clock."""

    def __init__(self, gaps: str, audio_of: AudioOf) -> None:
        self.has_found_loss = gaps == "loss"
        # Some of the latest packets, for their level. They are decoded only if a gap needs it.
        self._recent: deque[Callable[[], Samples | None]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._gaps = gaps
        self._audio_of = audio_of
        self._loudest = 0.0
        self._quietest = math.inf
        self._quietest_after_gap = math.inf
        self._cuts = self._short_gaps = 0
        self._time_s = 0.0  # of the latest gap
        self._detector_memory_s = 0.0  # what is left of it

    def note(self, entry: Entry[Any]) -> None:
        if not entry.number % _LEVEL_EVERY_PACKETS:
            self._recent.append(partial(self._audio_of, entry))

    def note_run(self, first_number: int, count: int, audio_at: AudioAt) -> None:
        indices = range(-first_number % _LEVEL_EVERY_PACKETS, count, _LEVEL_EVERY_PACKETS)
        self._recent += [partial(audio_at, index) for index in indices[-_REMEMBERED_PACKETS:]]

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
        edge_power = min(_power(earlier[-edge:]), _power(later[:edge]))
        is_loud = self._is_loud(edge_power)
        self._quietest_after_gap = min(self._quietest_after_gap, _power(later))
        signs = int(is_loud)
        if gap_s <= _LONGEST_BRIEF_GAP_S and (power := _power(earlier)) > _ABOVE_THRESHOLD * self._quietest_after_gap:
            quietest = min(self._quietest, self._quietest_after_gap, power)
            last_power = _power(earlier[-round(_LAST_MOMENT_S * before.sample_rate) :])
            stops_abruptly = last_power > max(_MODERATE_SHARE * self._likely_loudest(), _ABOVE_QUIETEST * quietest)
            signs = (is_loud or stops_abruptly) + (edge_power > _WELL_ABOVE_QUIETEST * quietest)
        is_cut = signs > 0
        self._cuts += signs * is_short
        self._short_gaps += is_short
        is_lossy = self._cuts >= max(_CUTS_TO_BE_LOSSY, _LEAST_SHARE_OF_CUTS * self._short_gaps)
        if not is_short:
            return is_cut and is_lossy and gap_s <= _LONGEST_LOSS_S
        if self._detector_memory_s:
            return is_cut and is_lossy
        return is_cut or is_lossy

    def _note_time(self, time_s: float) -> None:
        elapsed_s = abs(time_s - self._time_s)
        self._time_s = time_s
        self._loudest *= math.pow(0.5, elapsed_s / _LOUDEST_HALVES_IN_S)
        self._detector_memory_s = max(self._detector_memory_s - elapsed_s, 0)

    def _is_loud(self, power: float) -> bool:
        while self._recent:
            if (samples := self._recent.pop()()) is not None:
                self._loudest = max(self._loudest, _power(samples))
                self._quietest = min(self._quietest, _power(samples))
        if power > max(
            _MODERATE_SHARE * max(self._loudest, _LEAST_LOUDEST_IF_MODERATE), _FAR_ABOVE_QUIETEST * self._quietest
        ):
            return True
        return power > _LOUD_SHARE * self._likely_loudest()

    def _likely_loudest(self) -> float:
        return max(self._loudest, _LEAST_LOUDEST_AT_START if self._time_s < _START_S else _LEAST_LOUDEST)


def _power(samples: Samples) -> float:
    return float(samples @ samples) / max(len(samples), 1)
