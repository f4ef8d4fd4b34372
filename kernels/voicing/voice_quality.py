"""A frame's cepstral peak prominence, harmonics-to-noise ratio, H1–H2 and vocal tract length, at 16 kHz."""

import math

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.lanes import aligned_zeros
from voxmend.kernels.formants.formant_features import AFTER, HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.pease_fft import hann_window, new_tables, powers
from voxmend.kernels.formants.spectrum import PRE_EMPHASIS, RATE, emphasised
from voxmend.kernels.formants.tracking import FRAME, Frames
from voxmend.kernels.jit import in_place, kernel
from voxmend.kernels.voicing.harmonicity import harmonics_to_noise_db
from voxmend.kernels.voicing.sparse_harmonics import resonator_gain

QUALITY_FIELDS = ("cpp_db", "hnr_db", "h1_h2_db", "tract_cm")
QUALITY_FRAME = np.dtype([*FRAME.descr, *((name, np.float32) for name in QUALITY_FIELDS)])
# The samples used on each side of the centre. The tracker waits for as many, so these measures add no latency.
REACH = AFTER

_SIZE = 1024
_BIN_HZ = RATE / _SIZE
_WINDOW = hann_window(2 * REACH - 1, _SIZE)
_COS, _SIN, _BIT_REVERSED = new_tables(_SIZE)
_DE_EMPHASIS = np.abs(1 - PRE_EMPHASIS * np.exp(2j * np.pi * np.arange(_SIZE // 2) / _SIZE)) ** -2
_SILENT_POWER, _RELATIVE_FLOOR = 1e-16, 1e-9

# Clinics run Praat's CPPS on the band under 5 kHz, smooth it over 1 ms, and seek a pitch from 60 to 330 Hz.
_BINS = round(5000 / _BIN_HZ)
_SMOOTHING = RATE // 1000
_LOWEST_PEAK_HZ, _HIGHEST_PEAK_HZ = 60, 330
_TREND_QUEFRENCIES = np.arange(_SMOOTHING, _SIZE // 2 - _SMOOTHING // 2, _SMOOTHING // 2)
_MEAN_QUEFRENCY = float(_TREND_QUEFRENCIES.mean())
_TREND_OFFSETS = _TREND_QUEFRENCIES - _MEAN_QUEFRENCY
# The peak and its multiples must not lift the trend line, so it is fitted again with them cut down to this.
_MOST_ABOVE_TREND_DB = 1.0

_SPEED_OF_SOUND_CM_S = 35_000


@in_place
def _smoothed(cepstrum: Samples, quefrency: int) -> float:
    return float(cepstrum[quefrency - _SMOOTHING // 2 : quefrency + _SMOOTHING // 2].sum()) + _SILENT_POWER


@in_place
def _trend(levels_db: Doubles) -> tuple[float, float]:
    """The least-squares line: its height at the mean quefrency, and its slope."""
    total = moment = spread = 0.0
    for n in range(len(levels_db)):
        total += levels_db[n]
        moment += levels_db[n] * _TREND_OFFSETS[n]
        spread += _TREND_OFFSETS[n] ** 2
    return total / len(levels_db), moment / spread


@kernel
def _cepstral_peak_prominence_db(power: Samples, pitch_hz: float, scratch: Samples) -> float:
    """How far the smoothed cepstrum's peak stands over its trend line (Hillenbrand and Houde 1996)."""
    scratch[: 2 * _SIZE].fill(0)
    floor = np.float32(_RELATIVE_FLOOR * (power.sum() + _SILENT_POWER))
    for k in range(_BINS):
        scratch[k] = math.log(power[k] + floor)
    # The band is joined to the zeros above it without a step, which would leak into every quefrency.
    edge = scratch[_BINS - _SMOOTHING : _BINS].sum() / _SMOOTHING
    for k in range(_BINS):
        scratch[k] = scratch[-k % _SIZE] = scratch[k] - edge
    cepstrum = np.empty(_SIZE // 2, np.float32)
    powers(_COS, _SIN, _BIT_REVERSED, scratch, cepstrum)

    levels_db = np.empty(len(_TREND_QUEFRENCIES))
    for n in range(len(levels_db)):
        levels_db[n] = 10 * math.log10(_smoothed(cepstrum, _TREND_QUEFRENCIES[n]))
    height_db, slope = _trend(levels_db)
    for n in range(len(levels_db)):
        levels_db[n] = min(levels_db[n], height_db + slope * _TREND_OFFSETS[n] + _MOST_ABOVE_TREND_DB)
    height_db, slope = _trend(levels_db)

    lowest_hz, highest_hz = min(_LOWEST_PEAK_HZ, pitch_hz or math.inf), max(_HIGHEST_PEAK_HZ, pitch_hz)
    peak, peak_quefrency = _SILENT_POWER, 0
    for quefrency in range(int(RATE / highest_hz), int(RATE / lowest_hz) + 1, 2):
        value = _smoothed(cepstrum, quefrency)
        if value > peak:
            peak, peak_quefrency = value, quefrency
    return 10 * math.log10(peak) - height_db - slope * (peak_quefrency - _MEAN_QUEFRENCY)


@in_place
def _source_power(power: Samples, hertz: float, pitch_hz: float, formants_hz: Samples, bandwidths_hz: Samples) -> float:
    """The power of the harmonic at `hertz`, with the formants' gain taken out (Iseli, Shue and Alwan 2007)."""
    total = _SILENT_POWER * _RELATIVE_FLOOR
    for k in range(math.ceil((hertz - 0.4 * pitch_hz) / _BIN_HZ), int((hertz + 0.4 * pitch_hz) / _BIN_HZ) + 1):
        total += power[k] * _DE_EMPHASIS[k]
    for formant in range(FORMANTS):
        total /= resonator_gain(hertz, np.float64(formants_hz[formant]), np.float64(bandwidths_hz[formant]))
    return total


@in_place
def _tract_cm(formants_hz: Samples) -> float:
    """The length of the even tube, closed at one end, whose resonances fit best (Reby and McComb 2003)."""
    moment = spread = 0.0
    for formant in range(FORMANTS):
        moment += (formant + 0.5) * formants_hz[formant]
        spread += (formant + 0.5) ** 2
    return _SPEED_OF_SOUND_CM_S / (2 * moment / spread)


@kernel
def measure_quality(x: Samples, frames: Frames, measured: Frames) -> None:
    """Fill `measured` with the `frames` and their voice quality. The first frame's centre is at x[REACH]."""
    scratch, power = aligned_zeros(4 * _SIZE, np.float32), np.empty(_BINS, np.float32)
    for index in range(len(frames)):
        frame, around = measured[index], x[index * HOP : index * HOP + 2 * REACH]
        _copy(frames[index : index + 1].view(np.uint8), measured[index : index + 1].view(np.uint8))
        frame["cpp_db"] = frame["hnr_db"] = frame["h1_h2_db"] = frame["tract_cm"] = math.nan
        emphasised(around, _WINDOW, scratch[: 2 * _SIZE])
        powers(_COS, _SIN, _BIT_REVERSED, scratch, power)
        pitch_hz, formants_hz, bandwidths_hz = float(frame["pitch"]), frame["frequency"], frame["bandwidth"]
        if pitch_hz or power.sum() > _SILENT_POWER:
            frame["cpp_db"] = _cepstral_peak_prominence_db(power, pitch_hz, scratch)
        if pitch_hz:
            first = _source_power(power, pitch_hz, pitch_hz, formants_hz, bandwidths_hz)
            second = _source_power(power, 2 * pitch_hz, pitch_hz, formants_hz, bandwidths_hz)
            frame["h1_h2_db"] = 10 * math.log10(first / second)
            frame["hnr_db"] = harmonics_to_noise_db(around, pitch_hz)
            frame["tract_cm"] = _tract_cm(formants_hz)


@in_place
def _copy(source: NDArray[np.uint8], target: NDArray[np.uint8]) -> None:
    for n in range(len(source)):
        target[n] = source[n]
