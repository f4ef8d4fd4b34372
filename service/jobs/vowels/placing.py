"""Where a TextGrid's vowels are in its recording: at what time, and on which channel."""

from collections.abc import Sequence

import numpy as np

from voxmend.service.files.audio_file import AudioReader

# Lossy coders pad a sound, and aligners round its length, by up to this much.
_LENGTH_SLACK_S = 0.1
_STEPS_IN_SECOND = 100
_LEAST_POWER = 1e-12
# A channel's gain counts for little, since one microphone may be turned up further than the other. It counts for
# something, since a channel may hold only the faint sound of the other's speaker, or noise.
_GAIN_SHARE = 0.3
_CLEAR_MARGIN_DB = 2.0


def origin_s(span_s: tuple[float, float], duration_s: float, grid_name: str) -> float:
    """The TextGrid's time at the recording's first sample.

    A part that Praat extracts with "preserve times" keeps its times in the TextGrid, but not in the sound's file.
    """
    start_s, end_s = span_s
    overrun_s = end_s - duration_s
    if abs(overrun_s - start_s) < min(_LENGTH_SLACK_S, abs(overrun_s) / 2):
        return start_s
    if min(start_s, overrun_s) > _LENGTH_SLACK_S:
        raise ValueError(
            f"{grid_name!r} runs from {start_s:g} to {end_s:g} s, so it neither lies within its recording of "
            f"{duration_s:.3f} s nor is as long; give it the sound that it was made for"
        )
    return 0.0


class ChannelLevels:
    """How loud each channel of a recording is, through time."""

    def __init__(self, reader: AudioReader) -> None:
        size, rest, powers, length = reader.sample_rate // _STEPS_IN_SECOND, np.zeros((0, reader.channels)), [], 0
        for block in reader.blocks():
            x, length = (
                np.concatenate((rest, np.nan_to_num(block, posinf=0, neginf=0).clip(-8, 8))),
                length + len(block),
            )
            steps, rest = np.split(x, [len(x) - len(x) % size])
            powers.append(steps.reshape(-1, size, reader.channels).var(axis=1))
        self._powers = np.concatenate([*powers, np.zeros((1, reader.channels))]) + _LEAST_POWER
        self._step_s, self.duration_s = size / reader.sample_rate, length / reader.sample_rate
        self._channels_differ = reader.channels_differ

    def fitting(self, vowels_s: Sequence[tuple[float, float]]) -> list[int]:
        """The channel, from 1, in which these vowels stand out most; and a second, if it is unlike and fits as well."""
        bounds = np.rint(np.array(vowels_s) / self._step_s).clip(0, len(self._powers) - 1).astype(int)
        levels_db = 10 * np.log10([self._powers[first : max(end, first + 1)].mean(axis=0) for first, end in bounds])
        fits_db = levels_db.mean(axis=0) - (1 - _GAIN_SHARE) * 10 * np.log10(self._powers.mean(axis=0))
        best, second = np.argsort(-fits_db, kind="stable")[:2].tolist()
        is_clear = not self._channels_differ or fits_db[best] - fits_db[second] > _CLEAR_MARGIN_DB
        return [best + 1] if is_clear else [best + 1, second + 1]
