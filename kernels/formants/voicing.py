"""Voicing and pitch for a frame at 16 kHz, from the normalised correlation of the band below 1 kHz."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.vectors import TINY, dot
from voxmend.kernels.formants.spectrum import BIN_HZ, PRE_EMPHASIS, RATE
from voxmend.kernels.jit import kernel

# The samples used on each side of the centre.
REACH = 320

_DECIMATION, _TAPS = 4, 16
_LOW_RATE = RATE // _DECIMATION
_LENGTH = (2 * REACH - _TAPS) // _DECIMATION
_WINDOW = 80
_SHORTEST_LAG, _LONGEST_LAG = _LOW_RATE // 600, _LOW_RATE // 58
_LOW_PASS = (np.sinc((np.arange(_TAPS) - 7.5) * 2000 / RATE) * np.hanning(_TAPS + 2)[1:-1]).astype(np.float32)
# A gentle high-pass, so that rumble does not pass for a voice.
_TILT = np.float32(0.7)
# Correlation is charged for each octave of lag, against subharmonics, and for each octave from the last frame's pitch.
_OCTAVE_COST, _JUMP_COST = 0.05, 0.12
_START_MATCH, _KEEP_MATCH = 0.7, 0.54
# Sound far below the recent voice is background. The memory of the voice falls by 15 dB a second.
_BACKGROUND_SHARE, _LEVEL_DECAY = 10**-2.9, 10**-0.015
_QUIETEST_POWER = 1e-8

# The level is that of 250–4000 Hz, with the pre-emphasis taken out. Mains hum has a pitch too, but lies below.
_LEVEL_HZ = np.arange(0, 4000, BIN_HZ)
_EMPHASIS = np.abs(1 - PRE_EMPHASIS * np.exp(2j * np.pi * _LEVEL_HZ / RATE)) ** 2
_LEVEL_WEIGHTS = ((_LEVEL_HZ >= 250) / _EMPHASIS).astype(np.float32)
_HUM_WEIGHTS = ((_LEVEL_HZ < 250) / _EMPHASIS).astype(np.float32)
# Quiet sound that lies mostly below that band is hum, however long ago the voice stopped.
_LOUDEST_HUM_POWER, _HUM_RATIO = 3e-6, 5.0

# The slots of the state.
_PITCH, _VOICE_POWER = range(2)


def new_voicing_state() -> Doubles:
    return np.zeros(2)


@kernel
def _low_band(x: Samples) -> Samples:
    low = np.zeros(_LENGTH + 1, np.float32)
    for n in range(_LENGTH + 1):
        for tap in range(_TAPS):
            low[n] += _LOW_PASS[tap] * x[np.uint64(_DECIMATION * n + tap)]
    mean = np.float32(low.sum() / len(low))
    for n in range(_LENGTH):
        low[n] = low[n + 1] - mean - _TILT * (low[n] - mean)
    return low[:_LENGTH]


@kernel
def _correlations(low: Samples) -> Doubles:
    """The correlation, at each lag, of two stretches that lie evenly about the centre."""
    energy = np.zeros(_LENGTH + 1)
    for n in range(_LENGTH):
        energy[n + 1] = energy[n] + low[n] * low[n]
    matches = np.zeros(_LONGEST_LAG + 2)
    for lag in range(_SHORTEST_LAG - 1, _LONGEST_LAG + 2):
        first = (_LENGTH - _WINDOW - lag) // 2
        second, product = first + lag, np.float32(0)
        for n in range(_WINDOW):
            product += low[np.uint64(first + n)] * low[np.uint64(second + n)]
        energies = (energy[first + _WINDOW] - energy[first]) * (energy[second + _WINDOW] - energy[second])
        matches[lag] = product / math.sqrt(energies + TINY * TINY)
    return matches


@kernel
def _best_peak(matches: Doubles, last_pitch_hz: float) -> tuple[float, float]:
    """The pitch and its correlation."""
    best_score, best_hz, best_match = -math.inf, 0.0, 0.0
    for lag in range(_SHORTEST_LAG, _LONGEST_LAG + 1):
        before, at, after = matches[lag - 1], matches[lag], matches[lag + 1]
        if at > max(before, after, 0.3):
            # Fit a cosine. A parabola would miss the height of a peak that is only a few lags wide.
            step = math.acos(min(max((before + after) / (2 * at), -0.9), 0.9999))
            phase = math.atan((after - before) / (2 * at * math.sin(step)))
            hertz, match = _LOW_RATE / (lag + phase / step), min(at / math.cos(phase), 1.0)
            score = match + _OCTAVE_COST * math.log2(hertz)
            if last_pitch_hz:
                score -= _JUMP_COST * min(abs(math.log2(hertz / last_pitch_hz)), 0.6)
            if score > best_score:
                best_score, best_hz, best_match = score, hertz, match
    return best_hz, best_match


@kernel
def track_pitch(state: Doubles, x: Samples, spectrum: Samples) -> float:
    """The pitch at x[REACH] in hertz, or 0 if it is unvoiced. `spectrum` is the frame's, pre-emphasised."""
    power = dot(_LEVEL_WEIGHTS, spectrum)
    state[_VOICE_POWER] = max(state[_VOICE_POWER] * _LEVEL_DECAY, _QUIETEST_POWER)
    is_hum = power < _LOUDEST_HUM_POWER and dot(_HUM_WEIGHTS, spectrum) > _HUM_RATIO * power
    hertz = 0.0
    if not is_hum and power > max(_BACKGROUND_SHARE * state[_VOICE_POWER], _QUIETEST_POWER):
        hertz, match = _best_peak(_correlations(_low_band(x)), state[_PITCH])
        if match < (_KEEP_MATCH if state[_PITCH] else _START_MATCH):
            hertz = 0.0
    state[_PITCH] = hertz
    if hertz:
        # No voice is louder than this for long; a burst of clipping must not mute the speech after it.
        state[_VOICE_POWER] = max(state[_VOICE_POWER], min(power, 0.01))
    return hertz
