"""The formant tracker beside Praat's Burg tracker, which is given its best setting for each group of speakers."""

import time
from collections.abc import Iterable
from functools import partial
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
import parselmouth

from benchmarks.formants import formant_cases
from benchmarks.formants.formant_cases import RATE, Case
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.speed import traced_kb
from voxmend import FormantTracker
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.tracking import Frames

_FORMANTS = ("F1", "F2", "F3")
# A ceiling, and the formants to find below it.
_WIDE_SETTINGS = [(ceiling, 5.0) for ceiling in range(4500, 7501, 250)]
_NARROW_SETTINGS = [(ceiling, count) for ceiling in (3400, 3700, 4000) for count in (3.0, 3.5, 4.0, 4.5, 5.0)]
_REPEATS = 5


def track_live(
    samples: Samples, sample_rate: int, piece_ms: int | None = None, look_ahead_ms: int = 0, voice_quality: bool = False
) -> Frames:
    tracker = FormantTracker(sample_rate, look_ahead_ms=look_ahead_ms, voice_quality=voice_quality)
    size = sample_rate * piece_ms // 1000 if piece_ms else len(samples)
    pieces = [tracker.push(samples[n : n + size]) for n in range(0, len(samples), size)]
    # Without a type, NumPy compares each piece's fields.
    return np.concatenate([*pieces, tracker.flush()], dtype=pieces[0].dtype)


def _burg(sound: parselmouth.Sound, ceiling: float = 5500, count: float = 5) -> parselmouth.Formant:
    return sound.to_formant_burg(time_step=0.01, max_number_of_formants=count, maximum_formant=ceiling)


def _ours(case: Case) -> Doubles:
    """The errors, and then the uncertainties."""
    frames = track_live(case.samples, case.sample_rate)
    tracks = np.hstack((frames["frequency"][:, :3], frames["uncertainty"][:, :3]))
    values = np.column_stack([np.interp(case.times_s, frames["time"], track) for track in tracks.T])
    return np.hstack((np.abs(values[:, :3] - case.truth_hz), values[:, 3:]))


def _praats(case: Case, setting: tuple[int, float]) -> Doubles:
    """The errors. Where Praat finds no formant, it is not charged."""
    formant = _burg(parselmouth.Sound(case.samples.astype(np.float64), case.sample_rate), *setting)
    values = [[formant.get_value_at_time(number, time_s) for number in (1, 2, 3)] for time_s in case.times_s]
    return np.asarray(np.abs(values - case.truth_hz))


def best_of_praat(cases: list[Case]) -> Doubles:
    is_narrow = cases[0].sample_rate == 8000
    tries = [
        np.vstack([_praats(case, setting) for case in cases])
        for setting in (_NARROW_SETTINGS if is_narrow else _WIDE_SETTINGS)
    ]
    # The telephone band has no room for most F3s, and they are no target there.
    return min(tries, key=lambda errors: np.nanmean(errors[:, : 2 if is_narrow else 3], axis=0).sum())


def _compare(title: str, cases: list[Case]) -> tuple[Doubles, Doubles]:
    """Print the errors for each group. Returns ours and Praat's over all of them."""
    groups = {group: [case for case in cases if case.group == group] for group in dict.fromkeys(c.group for c in cases)}
    errors = {
        group: (np.vstack(list(map(_ours, members))), best_of_praat(members)) for group, members in groups.items()
    }
    all_ours, all_praats = (np.vstack(parts) for parts in zip(*errors.values(), strict=True))
    table: Table = {}
    for group, (ours, praats) in {**errors, "all": (all_ours, all_praats)}.items():
        is_known = np.isfinite(ours[:, :3])
        table[group] = {
            **dict(zip(_FORMANTS, np.nanmean(ours[:, :3], axis=0), strict=True)),
            **{f"Praat's {name}": error for name, error in zip(_FORMANTS, np.nanmean(praats, axis=0), strict=True)},
            "% within uncertainty": 100 * np.mean((ours[:, :3] <= ours[:, 3:])[is_known]),
        }
    print_table(f"Mean absolute error in Hz: {title}", table, decimals=0)
    return np.nanmean(all_ours[:, :3], axis=0), np.nanmean(all_praats, axis=0)


def _ratios(title: str, cases: list[Case], bounds: tuple[float, ...]) -> Iterable[Target]:
    ours, praats = _compare(title, cases)
    for name, ratio, bound in zip(_FORMANTS, ours / praats, bounds, strict=False):
        yield Target(f"{title}: {name} error as a multiple of Praat's", ratio, "≤", bound)


def vowels(cases: list[Case]) -> Iterable[Target]:
    yield from _ratios("vowels", cases, (1.15, 0.75, 0.80))
    yield from _ratios("vowels through 8 kHz µ-law", list(map(formant_cases.through_telephone, cases)), (1, 1))


def noisy_vowels(cases: list[Case], noises: list[Path]) -> Iterable[Target]:
    noisy = formant_cases.with_noise(cases, [corpus.load(path, RATE) for path in noises], 10)
    yield from _ratios("vowels in real noise at 10 dB", noisy, (1, 1))


def synthetic(_: list[Path]) -> Iterable[Target]:
    clean = list(formant_cases.running_speech())
    white = np.random.default_rng(2).standard_normal(20 * RATE, np.float32)
    noisy = formant_cases.with_noise(clean, [white], 10)
    for title, cases, bound in (("running speech", clean, 1.1), ("running speech in white noise at 10 dB", noisy, 0.6)):
        ours, praats = _compare(title, cases)
        yield Target(f"{title}: F1–F3 error as a multiple of Praat's", ours.sum() / praats.sum(), "≤", bound)


def resynthesis(clips: list[Path]) -> Iterable[Target]:
    snrs_db = []
    for clip in clips:
        samples, tracker = corpus.load(clip, RATE), FormantTracker(RATE, per_sample=True)
        is_voiced = np.repeat(np.concatenate((tracker.push(samples), tracker.flush()))["voiced"], RATE // 100)
        error = samples - tracker.take_modulation().resynthesis
        snrs_db.append(10 * np.log10(np.var(samples[is_voiced]) / np.var(error[is_voiced])))
    row = dict(zip(("worst clip", "median", "best"), np.percentile(snrs_db, (0, 50, 100)), strict=True))
    print_table("Resynthesis of voiced speech from four formants", {"SNR dB": row}, decimals=0)
    return ()


def cpu(clips: list[Path]) -> Iterable[Target]:
    """In CPU seconds, since Praat uses several cores. Pieces add Python's cost for each push."""
    table: Table = {}
    for rate in (8000, 16_000, 44_100, 48_000):
        speech = [corpus.load(clip, rate) for clip in clips]
        sounds = [parselmouth.Sound(samples.astype(np.float64), rate) for samples in speech]
        jobs = {
            "voxmend": [partial(track_live, samples, rate) for samples in speech],
            "in 20 ms pieces": [partial(track_live, samples, rate, 20) for samples in speech],
            "digital silence": [partial(track_live, 0 * samples, rate) for samples in speech],
            "with voice quality": [partial(track_live, samples, rate, voice_quality=True) for samples in speech],
            "Praat": [partial(_burg, sound, min(5500, rate / 2)) for sound in sounds],
        }
        row = table[f"{rate / 1000:g} kHz"] = dict.fromkeys(jobs, np.inf)
        for name in list(jobs) * _REPEATS:
            started = time.process_time()
            for job in jobs[name]:
                job()
            row[name] = min(row[name], 1e4 * (time.process_time() - started) * rate / sum(map(len, speech)))
    print_table("Microseconds for each formant frame", table, decimals=0)
    for band, (name, how) in product(
        ("8 kHz", "16 kHz"), (("voxmend", "whole clips"), ("in 20 ms pieces", "20 ms pieces"))
    ):
        ratio = table[band][name] / table[band]["Praat"]
        yield Target(f"formants, {band}, {how}: CPU as a multiple of Praat's", ratio, "≤", 1)
    row = table["16 kHz"]
    yield Target(
        "voice quality: CPU as a multiple of that without", row["with voice quality"] / row["voxmend"], "≤", 1.5
    )
    yield Target("formants: CPU for silence as a multiple of speech", row["digital silence"] / row["voxmend"], "≤", 1)


def memory(clips: list[Path]) -> Iterable[Target]:
    pieces = corpus.load(clips[0], 48_000).reshape(-1, 960)

    def run(seconds: int) -> FormantTracker:
        tracker = FormantTracker(48_000)
        for piece in islice(cycle(pieces), 50 * seconds):
            tracker.push(piece)
        return tracker

    latency_ms = run(1).latency_ms  # The shared tables are loaded now.
    (short, _), (long, peak) = traced_kb(partial(run, 60)), traced_kb(partial(run, 600))
    print_table(
        "Kilobytes for a formant stream", {"48 kHz": {"after 1 minute": short, "after 10 minutes": long, "peak": peak}}
    )
    yield Target("formants: MB for a stream at its peak", peak / 1000, "<", 1)
    yield Target("formants: ms of look-ahead", latency_ms, "≤", 30)
