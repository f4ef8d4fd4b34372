"""Pieces of audio to cut gaps in: speech, varied in speed and tone, and a little that is not speech."""

from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from training.speech import load_clips
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.resampling import resample
from voxmend.service.models.resampling_filters import polyphase_filters
from voxmend.service.stream.playout.methods.mixer import NARROW_RATE, WIDE_RATE

PIECE_S = 1.2

# Speech is played as if it had been recorded at one of these rates.
_SPEEDS_HZ = (13_600, 14_400, 15_200, 16_000, 16_000, 17_000, 18_400)
_NOT_SPEECH, _CLIPPED, _OFFSET = 0.03, 0.02, 0.03
_TELEPHONE_BAND = {NARROW_RATE: 0.4, WIDE_RATE: 0.06}
_MOST_TILT = 0.45


class Material:
    """All the speech end to end, with every clip at unit power."""

    def __init__(self, folders: list[Path]) -> None:
        clips = [clip for folder in folders for clip in load_clips(folder, WIDE_RATE, 0)]
        self._speech = np.concatenate([clip / clip.std() for clip in clips])
        self.hours = len(self._speech) / WIDE_RATE / 3600
        self._telephone = {rate: butter(5, (250, 3450), "band", fs=rate, output="sos") for rate in _TELEPHONE_BAND}

    def piece(self, sample_rate: int, random: np.random.Generator) -> Samples:
        count = int(PIECE_S * sample_rate)
        if random.random() < _NOT_SPEECH:
            return _not_speech(count, sample_rate, random).astype(np.float32)
        speed_hz = int(random.choice(_SPEEDS_HZ))
        needed = int((PIECE_S + 0.02) * speed_hz)
        start = random.integers(len(self._speech) - needed)
        x = self._speech[start : start + needed]
        if speed_hz != sample_rate:
            x = resample(x, polyphase_filters(speed_hz, sample_rate), 0, speed_hz, sample_rate)
        tilt = random.uniform(-_MOST_TILT, _MOST_TILT)
        y = (x[1 : count + 1] + tilt * x[:count]) * random.choice((-1, 1)) / (1 + 0.8 * tilt)
        if random.random() < _TELEPHONE_BAND[sample_rate]:
            y = sosfilt(self._telephone[sample_rate], y)
        if random.random() < _CLIPPED:
            y = np.clip(y, -(limit := random.uniform(1, 3)), limit)
        if random.random() < _OFFSET:
            y = y + random.normal(0, 0.2)
        return np.asarray(y + 10 ** random.uniform(-4, -2.5) * random.standard_normal(count), np.float32)


def _not_speech(count: int, sample_rate: int, random: np.random.Generator) -> Doubles:
    """Coloured noise, one or two steady tones, or a chord of notes with harmonics."""
    seconds, noise = np.arange(count) / sample_rate, random.standard_normal(count)
    kind = random.integers(4)
    if kind == 0:
        x = lfilter([1], [1, -random.uniform(0, 0.98)], noise)
    else:
        notes_hz = np.exp(random.uniform(np.log(80), np.log(1000 if kind == 3 else 3000), kind))
        harmonics = np.arange(1, 7 if kind == 3 else 2)
        hertz = np.minimum(np.outer(notes_hz, harmonics), 0.45 * sample_rate).reshape(-1, 1)
        phases = 2 * np.pi * (hertz * seconds + random.random(hertz.shape))
        x = np.tile(1 / harmonics, kind) @ np.sin(phases) + 10 ** random.uniform(-4.5, -2) * noise
    return np.asarray(x / x.std())
