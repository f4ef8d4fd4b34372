"""Whether a track keeps to the sharp resonance: in real speech where Praat is sure of one, and in hard vowels."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import parselmouth
from scipy.ndimage import binary_dilation, find_objects, label

from benchmarks.formants import sung_vowels
from benchmarks.formants.formant_cases import RATE
from benchmarks.formants.tracker import track_live
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from training import praat_labels
from voxmend import track_formants
from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.kernels.formants.tracking import Frames

_TRACKERS: dict[str, Callable[[Samples, int], Frames]] = {"live": track_live, "smoothed": track_formants}
_PEERS = "Praat", "fasttrackpy"
_LOW_F1_SHARE, _HIGH_F3_HZ = 0.6, 500
_WRONG_SHARE, _JUMP_SHARE = 0.15, 0.2
# fasttrackpy is made for single vowels, and its cost grows with the square of a token's length.
_TOKEN_REACH_FRAMES, _MOST_NOTE_FRAMES, _MARGIN_S = 4, 30, 0.03
_STEADY = slice(10, -10)
_LOW_F1, _HIGH_F3, _UNCOVERED = "F1 too low, %", "F3 too high, %", "% of those beyond three deviations"


def _fasttrack(token: parselmouth.Sound, times_s: Doubles) -> Doubles:
    """F1–F3 of fasttrackpy's winning analysis, with its own heuristics and ceilings for any adult."""
    import fasttrackpy  # It is slow to import.
    from fasttrackpy.processors import heuristic

    rules = [heuristic.F1_Max, heuristic.B2_Max, heuristic.B3_Max, heuristic.Rhotic, heuristic.F3_F4_Sep]
    winner = fasttrackpy.CandidateTracks(token, min_max_formant=4500, max_max_formant=7000, heuristics=rules).winner
    return np.column_stack([np.interp(times_s, winner.time_domain, track) for track in winner.formants[:3]])


def _tracks(name: str, samples: Samples, is_wanted: Flags) -> tuple[Doubles, Doubles]:
    """F1–F3 and their uncertainties, for each 10 ms. fasttrackpy is given each stretch of wanted frames as a token."""
    count = len(is_wanted)
    if name in _TRACKERS:
        frames = _TRACKERS[name](samples, RATE)[:count]
        return frames["frequency"][:, :3], frames["uncertainty"][:, :3]
    sound, times_s = parselmouth.Sound(samples.astype(np.float64), RATE), np.arange(count) / 100
    tracks_hz, unknown = np.full((2, count, 3), np.nan)
    if name == "Praat":
        burg = sound.to_formant_burg(0.01)
        for frame in np.flatnonzero(is_wanted):
            tracks_hz[frame] = [burg.get_value_at_time(number, times_s[frame]) for number in (1, 2, 3)]
        return tracks_hz, unknown
    for (stretch,) in find_objects(label(is_wanted)[0]):
        start_s = times_s[stretch][0] - _MARGIN_S
        token = sound.extract_part(start_s, times_s[stretch][-1] + _MARGIN_S)
        tracks_hz[stretch] = _fasttrack(token, times_s[stretch] - start_s)
    return tracks_hz, unknown


def real_speech(clips: list[Path], title: str = "English") -> Iterable[Target]:
    """The frames are those of `praat_labels`. The row for Praat has its standard ceiling of 5500 Hz for everyone."""
    rows: dict[str, list[Doubles]] = {name: [] for name in (*_TRACKERS, *_PEERS)}
    for samples in (corpus.load(clip, RATE) for clip in clips):
        praat = praat_labels.analyse(samples)
        is_judged = np.column_stack((praat_labels.has_open_f1(praat), praat_labels.has_low_f3(praat)))
        sure_hz = np.where(is_judged, praat.formants_hz[:, [0, 2]], np.nan)
        is_wanted = binary_dilation(is_judged.any(axis=1), iterations=_TOKEN_REACH_FRAMES, mask=praat.is_loud)
        for name, found in rows.items():
            tracks_hz, uncertainties_hz = _tracks(name, samples, is_wanted)
            found.append(np.array((sure_hz, tracks_hz[:, [0, 2]], uncertainties_hz[:, [0, 2]])))
    table = Table()
    for name, found in rows.items():
        sure_hz, tracks_hz, uncertainties_hz = np.concatenate(found, axis=1)
        is_low = tracks_hz[:, 0] < _LOW_F1_SHARE * sure_hz[:, 0]
        is_gross = np.column_stack((is_low, tracks_hz[:, 1] > sure_hz[:, 1] + _HIGH_F3_HZ))
        counts = np.isfinite(sure_hz).sum(axis=0)
        table[name] = dict(zip((_LOW_F1, _HIGH_F3), 100 * is_gross.sum(axis=0) / counts, strict=True))
        if name in _TRACKERS:
            is_uncovered = is_gross & (np.abs(tracks_hz - sure_hz) > 3 * uncertainties_hz)
            table[name][_UNCOVERED] = 100 * is_uncovered.sum() / max(is_gross.sum(), 1)
    print(f"{title}: {counts[0]} frames of open vowels, and {counts[1]} with a low F3.\n")
    print_table(f"Frames on the wrong resonance: {title}", table)
    for name, bound in (("live", 0.3), ("smoothed", 0.2)):
        yield Target(f"{title}, {name}: % of open vowels with F1 too low", table[name][_LOW_F1], "≤", bound)
        yield Target(f"{title}, {name}: % of gross errors beyond three deviations", table[name][_UNCOVERED], "<", 20)
    yield Target(f"{title}, smoothed: % of low F3s that are too high", table["smoothed"][_HIGH_F3], "≤", 1)


def _steady_tracks(name: str, samples: Samples) -> tuple[Doubles, Doubles]:
    is_wanted = np.zeros(len(samples) * 100 // RATE, np.bool_)
    is_wanted[_STEADY][: _MOST_NOTE_FRAMES if name == "fasttrackpy" else None] = True
    tracks_hz, uncertainties_hz = _tracks(name, samples, is_wanted)
    return tracks_hz[is_wanted], uncertainties_hz[is_wanted]


def _back_vowels(name: str) -> dict[str, float]:
    wrong = unwarned = 0
    for samples, truth_hz in (vowels := list(sung_vowels.bright_back_vowels())):
        f2_hz, uncertainty_hz = np.median(_steady_tracks(name, samples), axis=1)[:, 1]
        is_wrong = abs(f2_hz - truth_hz[1]) > _WRONG_SHARE * truth_hz[1]
        wrong += is_wrong
        unwarned += is_wrong and not abs(f2_hz - truth_hz[1]) < 3 * uncertainty_hz
    return {"F2 wrong, %": 100 * wrong / len(vowels), "and not warned of, %": 100 * unwarned / len(vowels)}


def _vibrato(name: str) -> dict[str, float]:
    errors, jumps = [], 0
    for samples, truth_hz in sung_vowels.notes_with_vibrato():
        f1_hz = _steady_tracks(name, samples)[0][:, 0]
        errors.append(abs(np.median(f1_hz) / truth_hz[0] - 1))
        jumps += int(np.sum(np.abs(np.diff(np.log(f1_hz))) > _JUMP_SHARE))
    return {"sung F1 wrong, %": 100 * float(np.mean(np.greater(errors, _WRONG_SHARE))), "jumps": jumps}


def _soft_note(name: str) -> dict[str, float]:
    """A loud note, half a second of faint breath, and then three seconds of a note or of mains hum, 35 dB softer."""
    sing = partial(sung_vowels.note, (700, 1200, 2700, 3700, 4700), vibrato=0.01)
    loud, random = sing(220, 2), np.random.default_rng(0)
    hum = np.arange(3 * RATE) * 100 / RATE % 1 - 0.5
    shares = {}
    for column, soft in (("soft note voiced, %", sing(262, 3)), ("hum voiced, %", hum)):
        x = np.r_[loud, np.zeros(RATE // 2), soft * 10 ** (-35 / 20) * loud.std() / soft.std()]
        x = (x + 10 ** (-60 / 20) * loud.std() * random.standard_normal(len(x))).astype(np.float32)
        if name in _TRACKERS:
            is_voiced = _TRACKERS[name](x, RATE)["voiced"]
        else:
            is_voiced = parselmouth.Sound(x.astype(np.float64), RATE).to_pitch_ac(0.01).selected_array["frequency"] > 0
        shares[column] = 100 * float(is_voiced[-295:-5].mean())
    return shares


def hard_vowels(_: list[Path]) -> Iterable[Target]:
    """A formant is wrong if its median is 15 % off, and a jump is a move of 20 % between frames."""
    table = {name: _back_vowels(name) | _vibrato(name) for name in (*_TRACKERS, *_PEERS)}
    for name in (*_TRACKERS, "Praat"):
        table[name] |= _soft_note(name)
    print_table("Bright back vowels, notes with vibrato, and a soft note", table, 0)
    for name in _TRACKERS:
        for column in ("and not warned of, %", "sung F1 wrong, %", "jumps", "hum voiced, %"):
            yield Target(f"hard vowels, {name}: {column}", table[name][column], "≤", 0)
        yield Target(f"hard vowels, {name}: soft note voiced, %", table[name]["soft note voiced, %"], "≥", 95)
