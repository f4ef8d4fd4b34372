"""The measures of voice quality, beside Praat's and against synthetic truth."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import parselmouth
from parselmouth.praat import call

from benchmarks.formants import sung_vowels
from benchmarks.formants.formant_cases import RATE
from benchmarks.formants.tracker import track_live
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import track_formants
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.tracking import Frames

_TRACKERS: dict[str, Callable[[Samples, int], Frames]] = {
    "live": partial(track_live, voice_quality=True),
    "smoothed": partial(track_formants, voice_quality=True),
}
_SNRS_DB = (np.inf, 20, 10)
_EXCERPT_S = 3
_VOWELS = 120
_SHAPES_HZ = np.array([(730, 1090, 2440), (530, 1840, 2480), (300, 2250, 3000), (450, 850, 2400), (320, 900, 2250)])
_TUBE_HZ_CM = 35_000 / 4 * np.arange(1, 20, 2)


def _praats(samples: Samples) -> tuple[float, float]:
    """CPPS with the settings of the Acoustic Voice Quality Index, and the mean harmonicity with the standard ones."""
    sound = parselmouth.Sound(samples.astype(np.float64), RATE)
    cepstrogram = call(sound, "To PowerCepstrogram", 60, 0.002, 5000, 50)
    cpps_db = call(
        cepstrogram, "Get CPPS", False, 0.01, 0.001, 60, 330, 0.05, "Parabolic", 0.001, 0, "Straight", "Robust"
    )
    return cpps_db, call(sound.to_harmonicity_cc(), "Get mean", 0, 0)


def _beside_praat(clips: list[Path]) -> Iterable[Target]:
    """Each clip is heard clean and in white noise. A point is the mean over one such recording."""
    random, heard = np.random.default_rng(0), []
    for samples in (corpus.load(clip, RATE)[: _EXCERPT_S * RATE] for clip in clips):
        noise = samples.std() * random.standard_normal(len(samples))
        heard += [(samples + noise * 10 ** (-snr_db / 20)).astype(np.float32) for snr_db in _SNRS_DB]
    praats, table = np.array(list(map(_praats, heard))), Table()
    for name, tracker in _TRACKERS.items():
        tracked = [tracker(samples, RATE) for samples in heard]
        for (measure, field), theirs in zip({"CPP": "cpp_db", "HNR": "hnr_db"}.items(), praats.T, strict=True):
            ours, clean = np.array([np.nanmean(frames[field]) for frames in tracked]), slice(None, None, len(_SNRS_DB))
            row = table[f"{measure}, {name}"] = {
                "correlation": np.corrcoef(ours, theirs)[0, 1],
                "on clean speech alone": np.corrcoef(ours[clean], theirs[clean])[0, 1],
                "mean dB over Praat's": np.mean(ours - theirs),
            }
            yield Target(f"{measure}, {name}: correlation with Praat's", row["correlation"], "≥", 0.9)
    print_table("Voice quality beside Praat's", table)


def _errors(tracker: Callable[[Samples, int], Frames], sample_rate: int) -> Doubles:
    """For each synthetic voice: the error of H1–H2 on a vowel in decibels, and of an even tube's length in percent."""
    random, errors = np.random.default_rng(0), []
    for index in range(_VOWELS):
        length_cm, h1_h2_db = random.uniform(12.5, 19), random.uniform(-3, 12)
        pitch_hz = 120 * (17.5 / length_cm) ** 2.2 * random.uniform(0.8, 1.25)
        tube_hz = _TUBE_HZ_CM / length_cm
        vowel_hz = np.r_[_SHAPES_HZ[index % len(_SHAPES_HZ)] * 17.5 / length_cm, tube_hz[3:]]
        vowel, tube = (
            tracker(sung_vowels.note(formants_hz, pitch_hz, 0.5, sample_rate, h1_h2_db=h1_h2_db), sample_rate)[10:-10]
            for formants_hz in (vowel_hz, tube_hz)
        )
        errors.append((np.median(vowel["h1_h2_db"]) - h1_h2_db, 100 * (np.median(tube["tract_cm"]) / length_cm - 1)))
    return np.abs(errors)


def voice_quality(clips: list[Path]) -> Iterable[Target]:
    yield from _beside_praat(clips)
    table = Table()
    for name, tracker in _TRACKERS.items():
        for sample_rate in (RATE, 8000):
            h1_h2_db, percent = _errors(tracker, sample_rate).T
            condition = f"{name}, {sample_rate // 1000} kHz"
            table[condition] = {
                "H1–H2, mean dB": h1_h2_db.mean(),
                "% within 2 dB": 100 * np.mean(h1_h2_db <= 2),
                "length, mean %": percent.mean(),
                "% within 5 %": 100 * np.mean(percent <= 5),
            }
            yield Target(f"H1–H2, {condition}: mean error in dB", h1_h2_db.mean(), "≤", 2)
            yield Target(f"tract length, {condition}: mean error in %", percent.mean(), "≤", 5)
    print_table("Errors of voice quality on synthetic voices", table, 1)
