"""Frames of recorded speech whose formants Praat is sure of. These labels are model-labelled, and not measured."""

from typing import NamedTuple

import numpy as np
import parselmouth
from parselmouth.praat import call
from scipy.ndimage import binary_erosion

from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.spectrum import RATE

_LOUD_DB = 15
_CEILING_STEP_HZ = 400
# For F1 to F4: how closely the three ceilings must agree, and the greatest bandwidth.
_AGREEMENT_HZ = np.array([80, 120, 150, 200])
_WIDEST_HZ = np.array([300, 300, 400, 400])
_OPEN_F1_HZ = (600, 1100)
_LOW_F3_SHARE = 0.78
_NUMBERS = (1, 2, 3, 4)


class PraatFrames(NamedTuple):
    """Praat's analysis, with a row for each 10 ms."""

    formants_hz: Doubles  # F1–F4, at a ceiling of 5000 or 5500 Hz by the speaker's pitch
    is_loud: Flags  # voiced, and within 15 dB of the loudest frame
    is_sure: Flags  # for each formant of a loud frame: it is sharp, and the same at ceilings 400 Hz to either side


def _nearest(values: Doubles, first_s: float, times_s: Doubles) -> Doubles:
    return np.asarray(values[np.rint((times_s - first_s) * RATE / HOP).clip(0, len(values) - 1).astype(int)])


def _tracks(formant: parselmouth.Formant, times_s: Doubles) -> Doubles:
    tracks = np.column_stack([call(formant, "To Matrix", number).values[0] for number in _NUMBERS])
    return _nearest(np.where(tracks > 0, tracks, np.nan), formant.x1, times_s)


def analyse(samples: Samples) -> PraatFrames:
    """Run Praat on speech at 16 kHz."""
    sound = parselmouth.Sound(samples.astype(np.float64), RATE)
    times_s = np.arange(len(samples) // HOP) * HOP / RATE
    pitch, intensity = sound.to_pitch_ac(HOP / RATE), sound.to_intensity()
    pitches_hz = _nearest(pitch.selected_array["frequency"], pitch.x1, times_s)
    levels_db = np.interp(times_s, intensity.xs(), intensity.values[0])
    is_loud = (pitches_hz > 0) & (levels_db > levels_db.max() - _LOUD_DB)
    ceiling_hz = 5000 if is_loud.any() and np.median(pitches_hz[is_loud]) < 160 else 5500
    tries = [sound.to_formant_burg(HOP / RATE, 5, ceiling_hz + step * _CEILING_STEP_HZ) for step in (-1, 0, 1)]
    tracks_hz, middle = np.array([_tracks(formant, times_s) for formant in tries]), tries[1]
    is_sure = is_loud[:, None] & (np.ptp(tracks_hz, axis=0) < _AGREEMENT_HZ)
    centres_s = _nearest(middle.xs(), middle.x1, times_s)
    for frame, index in np.argwhere(is_sure).tolist():
        is_sure[frame, index] = middle.get_bandwidth_at_time(index + 1, centres_s[frame]) < _WIDEST_HZ[index]
    return PraatFrames(tracks_hz[1], is_loud, is_sure)


def with_both_neighbours(is_chosen: Flags) -> Flags:
    return np.asarray(binary_erosion(is_chosen))


def has_open_f1(praat: PraatFrames) -> Flags:
    """The frames that plainly have the high F1 of an open vowel."""
    f1_hz = praat.formants_hz[:, 0]
    return with_both_neighbours(praat.is_sure[:, 0] & (f1_hz > _OPEN_F1_HZ[0]) & (f1_hz < _OPEN_F1_HZ[1]))


def has_low_f3(praat: PraatFrames) -> Flags:
    """The frames whose F3 plainly lies well below the speaker's median, as that of English /r/ does."""
    f3_hz = praat.formants_hz[:, 2]
    usual_hz = np.nanmedian(f3_hz[praat.is_loud]) if praat.is_loud.any() else 0
    return with_both_neighbours(praat.is_sure[:, 2] & (f3_hz < _LOW_F3_SHARE * usual_hz))
