"""Sharing a bit rate between speech and its protection, and among frames.

Loud frames get more, judged against this talker's last second or two.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

_DB_PER_BIT = 20 * math.log10(2)
# An entropy-coded Gaussian costs log₂(σ√(2πe) / step) bits.
_GAUSSIAN_DB = 10 * math.log10(2 * math.pi * math.e)
_SLOPE = 0.5
_PEAK_FALL_DB = 0.2
_USUAL_HEADROOM_DB, _MOST_HEADROOM_DB, _HEADROOM_FRAMES = 14.0, 36.0, 150
_FEWEST_BITS, _MOST_SHARE = 1.0, 1.6
_REPAYMENT_FRAMES, _MOST_CREDIT_FRAMES = 50, 6
_BIAS_FRAMES = 20
# Packets carry parts of four frames, so any second of packets lies within this many frames.
_WINDOW_FRAMES = 53
_MOST_IN_WINDOW = 1.22 * 50
# No frame is held below this, and each takes only a part of the room that is left, so a loud second is not starved.
_ASSURED_SHARE, _SHARE_OF_ROOM = 0.85, 0.2
_MOST_EXCESS = 0.04


def loss_thresholds(bitrate: int, rows: Mapping[int, Sequence[float]]) -> list[float]:
    """The losses above which each step of protection is worth its bits, from rows at a few rising rates in kb/s."""
    columns = np.log(list(rows.values())).T
    return [round(math.exp(np.interp(bitrate / 1000, list(rows), column)), 3) for column in columns]


class RateControl:
    """Chooses each frame's quantiser step. Costs are kept as shares of `frame_bits`, the mean that is wanted."""

    def __init__(self, frame_bits: float, frame_samples: int) -> None:
        self._frame_bits, self._frame_samples = frame_bits, frame_samples
        self._peak_db = -math.inf
        self._headroom_db = _USUAL_HEADROOM_DB  # the mean distance of a frame below the peak
        self._debt = 0.0
        self._frames = 0
        self._bias_db = 0.0  # by which steps have turned out too fine
        self._planned_bits = self._most_bits = 0.0
        self._window = deque([_ASSURED_SHARE] * _WINDOW_FRAMES, _WINDOW_FRAMES)

    def plan(self, level_db: float, side_bits: float) -> tuple[float, float]:
        """For a frame whose prediction error is at this level: the quantiser's step in dB, and its most bits."""
        self._peak_db = max(level_db, self._peak_db - _PEAK_FALL_DB)
        headroom_db = min(self._peak_db - level_db, _MOST_HEADROOM_DB)
        self._headroom_db += (headroom_db - self._headroom_db) / _HEADROOM_FRAMES
        usual = (self._frame_bits - side_bits) / self._frame_samples
        repayment = self._debt / _REPAYMENT_FRAMES * self._frame_bits / self._frame_samples
        sample_bits = usual + _SLOPE * (self._headroom_db - headroom_db) / _DB_PER_BIT - repayment
        self._most_bits = self._most_share() * self._frame_bits
        most = min(_MOST_SHARE * usual, (self._most_bits - side_bits) / self._frame_samples)
        sample_bits = max(min(sample_bits, most), _FEWEST_BITS)
        self._planned_bits = side_bits + sample_bits * self._frame_samples
        return level_db + _GAUSSIAN_DB - _DB_PER_BIT * sample_bits + self._bias_db, self._most_bits

    def spend(self, bits: float) -> None:
        share = bits / self._frame_bits
        self._debt = max(self._debt + share - 1, -_MOST_CREDIT_FRAMES)
        self._frames += 1
        self._window.append(max(share, _ASSURED_SHARE))
        # Silence cannot spend what it is given, and says nothing of the bias.
        if bits > self._planned_bits * 0.7:
            self._bias_db += (bits - self._planned_bits) / self._frame_samples * _DB_PER_BIT / _BIAS_FRAMES
            self._bias_db = min(max(self._bias_db, -_DB_PER_BIT), _DB_PER_BIT)

    def _most_share(self) -> float:
        room = _MOST_IN_WINDOW - sum(self._window)
        in_run = 2 + _MOST_EXCESS * self._frames - self._debt
        return max(min(self._window[0] + _SHARE_OF_ROOM * room, in_run), _ASSURED_SHARE)
