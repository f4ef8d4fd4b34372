"""Voicing against a laryngograph."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import parselmouth

from benchmarks.formants.formant_cases import RATE
from benchmarks.formants.tracker import track_live
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import track_formants
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.tracking import Frames

_REFERENCE_STEP_S = 0.015
_OFFSETS_S = np.arange(-20, 21) / 1000
_WRONG_PITCH_SHARE = 0.2
_SNR_DB = 10
_TRACKERS: dict[str, Callable[[Samples], Frames]] = {
    "live": lambda samples: track_live(samples, RATE),
    "live, 100 ms of look-ahead": lambda samples: track_live(samples, RATE, look_ahead_ms=100),
    "smoothed": lambda samples: track_formants(samples, RATE),
}


def _pitch_of(name: str, samples: Samples) -> tuple[Doubles, Doubles]:
    if name in _TRACKERS:
        frames = _TRACKERS[name](samples)
        return frames["time"], frames["pitch"]
    pitch = parselmouth.Sound(samples.astype(np.float64), RATE).to_pitch_ac(0.01)
    return pitch.xs(), pitch.selected_array["frequency"]


def percent_wrong(tracks: list[tuple[Doubles, Doubles]], references: list[Doubles]) -> float:
    """The frames with a voicing error or a pitch 20 % off, at the time offset that suits this tracker best."""
    truth = np.concatenate(references)
    shares = []
    for offset_s in _OFFSETS_S:
        found = []
        for (times_s, pitches_hz), reference in zip(tracks, references, strict=True):
            nearest = np.rint((_REFERENCE_STEP_S * np.arange(len(reference)) + offset_s - times_s[0]) / 0.01 + 1e-6)
            found.append(np.pad(pitches_hz, 1)[(nearest + 1).clip(0, len(pitches_hz) + 1).astype(int)])
        shares.append(np.mean(np.abs(np.concatenate(found) - truth) > _WRONG_PITCH_SHARE * truth))
    return 100 * float(min(shares))


def with_noise(clips: list[Samples], noise: Samples) -> list[Samples]:
    random = np.random.default_rng(0)
    pieces = (noise[(random.integers(len(noise)) + np.arange(len(clip))) % len(noise)] for clip in clips)
    gain = 10 ** (-_SNR_DB / 20)
    return [clip + piece * (gain * clip.std() / piece.std()) for clip, piece in zip(clips, pieces, strict=True)]


def against_laryngograph(folder: Path, noises: list[Path]) -> Iterable[Target]:
    """Each clip has a .f0ref beside it, with a pitch each 15 ms, or 0."""
    paths = corpus.find_audio(folder)
    clips = [corpus.load_whole(path, RATE) for path in paths]
    references = [np.loadtxt(path.with_suffix(".f0ref")) for path in paths]
    conditions = {"clean": clips, "white": with_noise(clips, np.random.default_rng(0).standard_normal(RATE * 9, "f4"))}
    conditions |= {path.stem.replace("_", " "): with_noise(clips, corpus.load(path, RATE)) for path in noises}
    table: Table = {
        name: {
            condition: percent_wrong([_pitch_of(name, clip) for clip in heard], references)
            for condition, heard in conditions.items()
        }
        for name in (*_TRACKERS, "Praat")
    }
    print_table("Frames with a voicing error or a pitch 20 % off, %: noise at 10 dB", table, 1)
    for name, bounds in {"smoothed": (0.95, 0.6), "live": (1.15, 0.7)}.items():
        for condition, bound in zip(("clean", "cafe"), bounds, strict=True):
            if condition in conditions:
                ratio = table[name][condition] / table["Praat"][condition]
                yield Target(f"voicing, {name}, {condition}: errors as a multiple of Praat's", ratio, "≤", bound)
