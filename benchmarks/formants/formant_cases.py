"""Speech whose formants are known: measured vowels, and running speech from Praat's own synthesiser."""

import csv
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import parselmouth
from parselmouth.praat import call
from scipy.signal import resample_poly

from benchmarks.harness import corpus
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.wire import pcm

RATE = 16_000
HIGH_NOTE_HZ = 450

_GROUP_NAMES = {"man": "men", "woman": "women", "boy": "children", "girl": "children"}
# For each group: the tract's scale, and the pitch.
_VOICES = {"men": (1.0, 115), "women": (1.17, 205), "children": (1.33, 260)}
_TARGETS_HZ = np.array(
    [
        *((310, 2200, 2950), (420, 1950, 2560), (560, 1780, 2500), (680, 1650, 2450), (720, 1180, 2500)),
        *(
            (600, 920, 2500),
            (480, 900, 2380),
            (460, 1120, 2350),
            (340, 950, 2280),
            (620, 1250, 2520),
            (470, 1380, 1750),
        ),
    ]
)
_BANDWIDTHS_HZ = (70, 95, 140, 200, 260, 330, 400)
_DURATION_S, _CLIPS_IN_GROUP = 2.0, 30
_NOTE_S, _NOTES = 0.6, 240


class Case(NamedTuple):
    group: str
    samples: Samples
    sample_rate: int
    times_s: Doubles
    truth_hz: Doubles  # F1–F3 at those times; NaN where unknown


def read_vowels(folder: Path) -> list[Case]:
    """A folder with audio/ and formants.csv, whose columns include file, group, time_s, f1_hz, f2_hz and f3_hz."""
    cases = []
    with (folder / "formants.csv").open(encoding="utf-8-sig") as file:
        for (name, group), rows in groupby(csv.DictReader(file), lambda row: (row["file"], row["group"])):
            values = np.array(
                [[float(row[key] or "nan") for key in ("time_s", "f1_hz", "f2_hz", "f3_hz")] for row in rows]
            )
            samples = corpus.load_whole(folder / "audio" / name, RATE)
            cases.append(Case(_GROUP_NAMES.get(group, group), samples, RATE, values[:, 0], values[:, 1:]))
    return cases


def running_speech() -> Iterator[Case]:
    """Made by Praat's KlattGrid, which shares nothing with the synthesiser that the network was trained on."""
    random = np.random.default_rng(0)
    for group, (scale, pitch_hz) in _VOICES.items():
        for _ in range(_CLIPS_IN_GROUP):
            yield _klatt(random, group, scale * random.uniform(0.95, 1.05), pitch_hz * random.uniform(0.85, 1.15))


def notes() -> Iterator[tuple[float, Case]]:
    """Sung vowels from 210 to 980 Hz, each with its pitch."""
    random = np.random.default_rng(3)
    for pitch_hz in np.geomspace(210, 980, _NOTES):
        scale = random.uniform(1.1, 1.35)
        yield pitch_hz, _klatt(random, "high" if pitch_hz > HIGH_NOTE_HZ else "low", scale, pitch_hz, is_note=True)


def _klatt(random: np.random.Generator, group: str, scale: float, pitch_hz: float, *, is_note: bool = False) -> Case:
    knots_s, duration_s = np.cumsum([0, *random.uniform(0.05, 0.13, 45)]), _NOTE_S if is_note else _DURATION_S
    lower = _TARGETS_HZ[random.integers(len(_TARGETS_HZ), size=23)] * random.normal(1, 0.03, (23, 3))
    if is_note:
        lower[:] = lower[0]
    upper = [hertz for hertz in (3550, 4500, 5500, 6500) if scale * hertz < 7600]
    targets = scale * np.repeat(np.hstack((lower, np.tile(upper, (23, 1)))), 2, axis=0)
    grid = call("Create KlattGrid", "speech", 0, duration_s, targets.shape[1], 0, 0, 0, 0, 0, 0)
    call(grid, "Add voicing amplitude point", 0, 90)
    call(grid, "Add open phase point", 0, random.uniform(0.45, 0.7))
    call(grid, "Add breathiness amplitude point", 0, 35)
    for time_s in np.linspace(0, duration_s, 7):
        call(grid, "Add pitch point", time_s, pitch_hz * random.uniform(*((0.99, 1.01) if is_note else (0.88, 1.14))))
    for number, (track, bandwidth_hz) in enumerate(zip(targets.T, _BANDWIDTHS_HZ, strict=False), 1):
        call(grid, "Add oral formant bandwidth point", number, 0, bandwidth_hz * random.uniform(0.8, 1.25))
        for time_s, hertz in zip(knots_s, track, strict=True):
            call(grid, "Add oral formant frequency point", number, time_s, hertz)
    only_voicing = (0, 0, RATE, True, True, True, True, True, True, "Powers in tiers", True, True, True)
    cascade = ("Cascade", 1, targets.shape[1], *[1, 0] * 7, True)
    sound: parselmouth.Sound = call(grid, "To Sound (special)", *only_voicing, *cascade)
    times_s = np.arange(5, 100 * duration_s - 5) / 100
    truth_hz = np.column_stack([np.interp(times_s, knots_s, track) for track in targets.T[:3]])
    return Case(group, (0.5 * sound.values[0]).astype(np.float32), RATE, times_s, truth_hz)


def with_noise(cases: list[Case], noises: list[Samples], snr_db: float) -> list[Case]:
    """The noises take turns."""
    random, noisy = np.random.default_rng(1), []
    for index, case in enumerate(cases):
        source = noises[index % len(noises)]
        noise = source[(random.integers(len(source)) + np.arange(len(case.samples))) % len(source)]
        gain = np.std(case.samples) / np.std(noise) * 10 ** (-snr_db / 20)
        noisy.append(case._replace(samples=(case.samples + gain * noise).astype(np.float32)))
    return noisy


def through_telephone(case: Case) -> Case:
    samples = pcm.decode(pcm.encode(resample_poly(case.samples, 8000, case.sample_rate), "mulaw"), "mulaw")
    return case._replace(samples=samples, sample_rate=8000)
