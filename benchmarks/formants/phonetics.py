"""What a phonetician checks: the pitch, merged and leaping tracks, sung notes, and the table of vowels."""

import csv
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import parselmouth
import soundfile
from parselmouth.praat import call
from scipy.signal import fftconvolve

from benchmarks.formants import formant_cases
from benchmarks.formants.formant_cases import RATE, Case
from benchmarks.formants.tracker import best_of_praat, track_live
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import measure_vowels, track_formants
from voxmend.clients.cli import main
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.tracking import Frames

_TRACKERS: dict[str, Callable[[Samples, int], Frames]] = {"live": track_live, "smoothed": track_formants}
_JUMP_RATIO, _WRONG_PITCH_SHARE = 1.5, 0.06
_LOUD_DB, _LEAP_HZ = 15, 400
_FORMANTS = "F1", "F2", "F3"
_JUMPS, _LEAPS = "octave jumps", "% that leap"
_GROUP_CEILINGS_HZ = {"men": (4500, 6500), "women": (5000, 7000), "children": (5500, 7500)}
_PASSES = {"first pass": ["--no-second-pass"], "voxmend vowels": []}
_GROSS_SHARE, _GROSS = 0.2, "% of points 20 % off"
_ROOM_S, _ROOM_GAIN, _FIELD_SNR_DB = 0.4, 0.7, 10
_OPEN_VOWELS, _VOICE_BAR_HZ = ("a", "\u0251", "æ", "AA", "AE"), 400
_CORPUS_COPIES = (2, 20)
_COMMAND = """import sys, time
from voxmend.clients.cli import main
main(["vowels", sys.argv[1] + "/0.flac", "-o", sys.argv[2]])
started = time.perf_counter()
main(["vowels", sys.argv[1], "-o", sys.argv[2]])
print(time.perf_counter() - started, *(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))"""


def _sound(samples: Samples) -> parselmouth.Sound:
    return parselmouth.Sound(samples.astype(np.float64), RATE)


def _praats_pitch(samples: Samples, ceiling_hz: float = 600) -> Doubles:
    return np.asarray(_sound(samples).to_pitch_ac(0.01, pitch_ceiling=ceiling_hz).selected_array["frequency"])


def _jumps(pitches_hz: Doubles) -> int:
    logs = np.log(np.where(pitches_hz > 0, pitches_hz, np.nan))
    return int(np.sum(np.abs(np.diff(logs)) > np.log(_JUMP_RATIO)))


def _fasttrack(
    whole: parselmouth.Sound, vowel_s: tuple[float, float], times_s: Doubles, ceilings_hz: tuple[int, int]
) -> Doubles:
    """F1–F3 of fasttrackpy's winning analysis, with its own heuristics."""
    import fasttrackpy  # It is slow to import.
    from fasttrackpy.processors import heuristic

    first_s = vowel_s[0] - 0.025
    sound = whole.extract_part(first_s, vowel_s[1] + 0.025)
    rules = [heuristic.F1_Max, heuristic.B2_Max, heuristic.B3_Max, heuristic.Rhotic, heuristic.F3_F4_Sep]
    winner = fasttrackpy.CandidateTracks(
        sound, min_max_formant=ceilings_hz[0], max_max_formant=ceilings_hz[1], heuristics=rules
    ).winner
    return np.column_stack([np.interp(times_s - first_s, winner.time_domain, track) for track in winner.formants[:3]])


def running_speech(clips: list[Path]) -> Iterable[Target]:
    """Every system is judged on the same frames: those that Praat finds voiced, within 15 dB of the clip's loudest.

    There is no measured truth for this speech. An octave jump is a change of over 1.5 times between voiced frames. The
    other columns count frames in which two of F1–F3 lie that near each other, or in which one moves over 400 Hz.
    Praat has its standard pitch settings, and a ceiling of 5000 or 5500 Hz by the speaker's pitch.
    """
    spacings, leaps = dict[str, list[Doubles]](), dict[str, list[Doubles]]()
    jumps = dict.fromkeys((*_TRACKERS, "Praat"), 0)
    for samples in (corpus.load(clip, RATE) for clip in clips):
        sound, ours = _sound(samples), {name: tracker(samples, RATE) for name, tracker in _TRACKERS.items()}
        times_s, pitch, intensity = ours["live"]["time"], sound.to_pitch_ac(0.01), sound.to_intensity()
        pitches_hz = np.array([pitch.get_value_at_time(time_s) for time_s in times_s])
        levels_db = np.interp(times_s, intensity.xs(), intensity.values[0])
        is_loud = np.isfinite(pitches_hz) & (levels_db > levels_db.max() - _LOUD_DB)
        burg = sound.to_formant_burg(0.01, 5, 5000 if np.nanmedian(pitches_hz) < 160 else 5500)
        tracks = {name: frames["frequency"][:, :3] for name, frames in ours.items()}
        tracks["Praat"] = np.array([[burg.get_value_at_time(n, time_s) for n in (1, 2, 3)] for time_s in times_s])
        for name, track in tracks.items():
            jumps[name] += _jumps(ours[name]["pitch"] if name in ours else _praats_pitch(samples))
            spacings.setdefault(name, []).append(np.diff(track[is_loud]).min(axis=1))
            leaps.setdefault(name, []).append(np.abs(np.diff(track, axis=0))[is_loud[1:] & is_loud[:-1]].max(axis=1))
    table: Table = {
        name: {
            _JUMPS: jumps[name],
            **{
                f"% within {hertz} Hz": 100 * np.mean(np.concatenate(spacings[name]) < hertz)
                for hertz in (100, 200, 300)
            },
            _LEAPS: 100 * np.mean(np.concatenate(leaps[name]) > _LEAP_HZ),
        }
        for name in jumps
    }
    print_table("Pitch and formants in real running speech", table, 1)
    live, praat = table["live"], table["Praat"]
    yield Target("pitch: octave jumps as a multiple of Praat's", live[_JUMPS] / praat[_JUMPS], "≤", 3)
    for hertz, bound in ((100, 0.5), (200, 1)):
        margin = live[f"% within {hertz} Hz"] - praat[f"% within {hertz} Hz"]
        yield Target(f"formants within {hertz} Hz of each other: points above Praat", margin, "≤", bound)
    yield Target("formants that leap: as a multiple of Praat's", live[_LEAPS] / praat[_LEAPS], "≤", 0.6)


def notes(_: list[Path]) -> Iterable[Target]:
    """Track sung KlattGrid vowels. Praat's pitch ceiling is 1100 Hz, and its formant ceiling is its best."""
    sung, table = list(formant_cases.notes()), Table()
    high = [case for _, case in sung if case.group == "high"]

    def wrong_in_60(pitch_of: Callable[[Samples], Doubles]) -> float:
        found = np.array([np.median(pitch_of(case.samples)) / pitch_hz for pitch_hz, case in sung])
        return 60 * float(np.mean(np.abs(found - 1) > _WRONG_PITCH_SHARE))

    for name, tracker in _TRACKERS.items():
        tracked = [tracker(case.samples, RATE)[np.rint(100 * case.times_s).astype(int)] for case in high]
        frames, truth_hz = np.concatenate(tracked), np.vstack([case.truth_hz for case in high])
        errors = np.abs(frames["frequency"][:, :3] - truth_hz)
        table[name] = {
            "wrong pitch, in 60": wrong_in_60(lambda samples: tracker(samples, RATE)["pitch"]),  # noqa: B023
            **dict(zip(_FORMANTS, errors.mean(axis=0), strict=True)),
            "% within two deviations": 100 * np.mean(errors <= 2 * frames["uncertainty"][:, :3]),
        }
    praats = dict(zip(_FORMANTS, np.nanmean(best_of_praat(high), axis=0), strict=True))
    table["Praat"] = {"wrong pitch, in 60": wrong_in_60(partial(_praats_pitch, ceiling_hz=1100)), **praats}
    print_table("Sung notes: pitch from 210 to 980 Hz, and formants' error in Hz above 450", table, 1)
    yield Target("notes: wrong pitches in 60", table["live"]["wrong pitch, in 60"], "≤", 1)
    yield Target("high notes: % of formants within two deviations", table["live"]["% within two deviations"], "≥", 85)


def _vowel_of(case: Case) -> tuple[float, float]:
    """Its start and end. The measurements are at 20, 50 and 80 % of it."""
    margin_s = (case.times_s[-1] - case.times_s[0]) / 3
    return case.times_s[0] - margin_s, case.times_s[-1] + margin_s


def vowel_table(cases: list[Case]) -> Iterable[Target]:
    errors: dict[str, list[Doubles]] = {"voxmend vowels": [], "fasttrackpy": [], "Praat": []}
    for group, ceilings_hz in _GROUP_CEILINGS_HZ.items():
        members = [case for case in cases if case.group == group]
        errors["Praat"].append(best_of_praat(members))
        for case in members:
            (row,) = measure_vowels(case.samples, RATE, [(*_vowel_of(case), "")])
            ours = np.array([[row[f"f{number}_{point}"] for number in (1, 2, 3)] for point in (20, 50, 80)])
            errors["voxmend vowels"].append(np.abs(np.nan_to_num(ours) - case.truth_hz))
            theirs = _fasttrack(_sound(case.samples), _vowel_of(case), case.times_s, ceilings_hz)
            errors["fasttrackpy"].append(np.abs(theirs - case.truth_hz))
    table = {
        name: dict(zip(_FORMANTS, np.nanmean(np.vstack(rows), axis=0), strict=True)) for name, rows in errors.items()
    }
    print_table("Mean absolute error in Hz: the table of vowels", table, 1)
    for name, bound in zip(_FORMANTS, (1.05, 0.65, 0.55), strict=True):
        ratio = table["voxmend vowels"][name] / table["Praat"][name]
        yield Target(f"voxmend vowels: {name} error as a multiple of Praat's", ratio, "≤", bound)


def _table_of(folder: Path, flags: list[str]) -> list[dict[str, str]]:
    with TemporaryDirectory() as name:
        main(["vowels", str(folder), "-o", f"{name}/vowels.csv", *flags])
        with Path(name, "vowels.csv").open(encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))


def _hertz(row: dict[str, str]) -> Doubles:
    return np.array([[float(row[f"f{number}_{point}"] or "nan") for number in (1, 2, 3)] for point in (20, 50, 80)])


def _in_room(case: Case, random: np.random.Generator) -> Case:
    response = random.standard_normal(round(_ROOM_S * RATE)) * np.geomspace(1, 1e-3, round(_ROOM_S * RATE))
    echoes = fftconvolve(case.samples, _ROOM_GAIN * response / np.linalg.norm(response))[: len(case.samples)]
    return case._replace(samples=(0.5 * (case.samples + echoes)).astype(np.float32))


def second_pass(cases: list[Case], folder: Path, noises: list[Path]) -> Iterable[Target]:
    """Hillenbrand's vowels as a corpus: as they are, and in a room with real noise. A file's name has its speaker.

    Each speaker says each vowel once, so a token is compared only with other speakers'.
    """
    with (folder / "formants.csv").open(encoding="utf-8-sig") as file:
        vowels = {Path(row["file"]).stem: row["vowel"] for row in csv.DictReader(file)}
    random, sounds = np.random.default_rng(4), [corpus.load(path, RATE) for path in noises]
    noisy = formant_cases.with_noise([_in_room(case, random) for case in cases], sounds, _FIELD_SNR_DB)
    for title, heard in (("clean", cases), ("in a noisy room", noisy)):
        table = _beside_peers(dict(zip(vowels, heard, strict=False)), vowels)
        print_table(f"Mean absolute error in Hz: the second pass, {title}", table, 1)
        first, second = (sum(table[name][formant] for formant in _FORMANTS) for name in _PASSES)
        yield Target(f"second pass, {title}: error as a multiple of the first's", second / first, "≤", 1.005)


def _beside_peers(cases: dict[str, Case], vowels: dict[str, str]) -> Table:
    by_group = {group: [stem for stem in cases if cases[stem].group == group] for group in _GROUP_CEILINGS_HZ}
    ordered = {stem: cases[stem] for stems in by_group.values() for stem in stems}
    truth_hz, found = np.vstack([case.truth_hz for case in ordered.values()]), dict[str, list[Doubles]]()
    with TemporaryDirectory() as folder:
        for stem, case in cases.items():
            soundfile.write(f"{folder}/{stem}.wav", case.samples, RATE, "FLOAT")
            grid = call("Create TextGrid", 0, len(case.samples) / RATE, "phones", "")
            for time_s in _vowel_of(case):
                call(grid, "Insert boundary", 1, time_s)
            call(grid, "Set interval text", 1, 2, vowels[stem])
            grid.save(f"{folder}/{stem}.TextGrid")
        for name, flags in _PASSES.items():
            rows = _table_of(Path(folder), [*flags, "--speaker", "3", "--vowels", *set(vowels.values())])
            ours = {Path(row["file"]).stem: np.nan_to_num(_hertz(row)) for row in rows}
            found[name] = [ours[stem] for stem in ordered]
    found["fasttrackpy"] = [
        _fasttrack(_sound(case.samples), _vowel_of(case), case.times_s, _GROUP_CEILINGS_HZ[case.group])
        for case in ordered.values()
    ]
    errors = {name: np.abs(np.vstack(hertz) - truth_hz) for name, hertz in found.items()}
    errors["Praat"] = np.vstack(
        [best_of_praat([cases[stem] for stem in stems]) for stems in by_group.values() if stems]
    )
    return {
        name: {
            **dict(zip(_FORMANTS, np.nanmean(error, axis=0), strict=True)),
            _GROSS: 100 * np.mean((error > _GROSS_SHARE * truth_hz).any(axis=1)),
        }
        for name, error in errors.items()
    }


def aligned_speech(folder: Path) -> Iterable[Target]:
    """Any recordings with TextGrids, a folder for each speaker. With no truth, it counts F1s that are surely wrong.

    Every system is judged at the middles of the same voiced open vowels. Praat's ceiling goes by the vowel's pitch.
    """
    tables = {name: _table_of(folder, flags) for name, flags in _PASSES.items()}
    kept = [n for n, row in enumerate(tables["first pass"]) if row["vowel"] in _OPEN_VOWELS and row["pitch"]]
    f1s_hz = {name: [float(rows[n]["f1_50"]) for n in kept] for name, rows in tables.items()}
    for row in (tables["first pass"][n] for n in kept):
        sound, vowel_s = _sound(corpus.load_whole(folder / row["file"], RATE)), (float(row["start"]), float(row["end"]))
        middle_s, is_low = sum(vowel_s) / 2, float(row["pitch"]) < 160
        theirs = _fasttrack(sound, vowel_s, np.array([middle_s]), _GROUP_CEILINGS_HZ["men" if is_low else "women"])
        f1s_hz.setdefault("fasttrackpy", []).append(theirs[0, 0])
        burg = sound.extract_part(middle_s - 0.1, middle_s + 0.1).to_formant_burg(0.01, 5, 5000 if is_low else 5500)
        f1s_hz.setdefault("Praat", []).append(burg.get_value_at_time(1, 0.1))
    low = {name: int(np.sum(np.array(hertz) < _VOICE_BAR_HZ)) for name, hertz in f1s_hz.items()}
    table: Table = {name: {"F1 under 400 Hz": count, "of": len(kept)} for name, count in low.items()}
    print_table("Open vowels in aligned speech", table, 0)
    yield Target("aligned speech: low F1s beyond Praat's", low["voxmend vowels"] - low["Praat"], "≤", 0)


def corpus_size(clips: list[Path]) -> Iterable[Target]:
    """Each clip has a vowel in every 0.2 s of its first three seconds. Start-up is left out."""
    grid, table = call("Create TextGrid", 0, 3, "phones", ""), Table()
    for index in range(1, 15):
        call(grid, "Insert boundary", 1, index / 5)
        call(grid, "Set interval text", 1, index, "a")
    for copies in _CORPUS_COPIES:
        with TemporaryDirectory() as name:
            for index, clip in enumerate(clips * copies):
                Path(name, f"{index}.flac").symlink_to(clip.resolve())
                grid.save(str(Path(name, f"{index}.TextGrid")))
            command = [sys.executable, "-c", _COMMAND, name, str(Path(name, "out.csv"))]
            seconds, kilobytes = map(float, subprocess.check_output(command, stderr=subprocess.DEVNULL).split())
        table[f"{copies * len(clips)} files"] = {"seconds": seconds, "peak MB": kilobytes / 1000}
    print_table("voxmend vowels on a folder", table, 1)
    few, many = table.values()
    yield Target("voxmend vowels: time for ten times the files", many["seconds"] / few["seconds"], "≤", 11)
    yield Target("voxmend vowels: memory for ten times the files", many["peak MB"] / few["peak MB"], "≤", 1.05)
