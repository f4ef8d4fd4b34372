"""`voxmend repair` on recordings, and how soon commands on short files are done."""

import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from voxmend.kernels.arrays import Doubles
from voxmend.service.files.audio_file import open_audio
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.stream.checks import SAMPLE_RATES

VOXMEND = [sys.executable, "-c", "import sys; from voxmend.clients.cli import main; sys.exit(main())"]

_SPACING_S = 0.4
_REPEATS = 5
# The ending of a name that makes FFmpeg choose each, with its default bit rate.
_CODECS = {"MP3": "mp3", "AAC": "m4a", "Opus": "opus"}


def _repair(x: Doubles, rate: int) -> Doubles:
    return np.concatenate(list(DropoutRepair(rate).run([x[:, None]])))[:, 0]


def dropouts(clips: list[Path]) -> Iterable[Target]:
    """They fall anywhere, in pauses too."""
    found, changed, scores = [], 0, []
    for clip in clips:
        (clean, rate), rng = soundfile.read(clip), np.random.default_rng(corpus.seed(clip, 0))
        changed += int(np.count_nonzero(_repair(clean, rate) != clean))
        starts = np.arange(_SPACING_S, len(clean) / rate - _SPACING_S, _SPACING_S)
        starts += rng.uniform(0, _SPACING_S / 2, len(starts))
        gaps = [slice(round(start * rate), round((start + rng.uniform(0.01, 0.06)) * rate)) for start in starts]
        damaged = clean.copy()
        for gap in gaps:
            damaged[gap] = 0
        repaired = _repair(damaged, rate)
        found += [repaired[gap].any() for gap in gaps]
        scores.append([pesq_score(clean, heard.astype(np.float32), rate) for heard in (damaged, repaired)])
    before, after = np.mean(scores, axis=0)
    row = {"% found": 100 * float(np.mean(found)), "PESQ before": before, "PESQ after": after}
    print_table("Dropouts of 10–60 ms, one in each 0.4 s", {"repair": row})
    yield Target("repair: % of dropouts found", row["% found"], "≥", 95)
    yield Target("repair: samples changed in the clean clips", changed, "≤", 0)


def coded_dropouts(clips: list[Path]) -> Iterable[Target]:
    """A dropout counts if the sound on both sides of it was within 20 dB of the clip's loudest."""
    table = Table()
    with TemporaryDirectory() as folder:
        for name, suffix in _CODECS.items():
            found, false = [], 0
            for clip in clips:
                (clean, rate), rng = soundfile.read(clip), np.random.default_rng(corpus.seed(clip, 0))
                edge, damaged, loud = rate // 100, clean.copy(), []
                least = 0.01 * clean[: len(clean) // edge * edge].reshape(-1, edge).var(axis=1).max()
                for start in range(rate // 2, len(clean) - rate // 2, rate):
                    end = start + round(rng.uniform(0.02, 0.2) * rate)
                    damaged[start:end] = 0
                    if min(clean[start - edge : start].var(), clean[end : end + edge].var()) > least:
                        loud.append((start + end) / 2 / rate)
                fills = _fills_after_coding(damaged, rate, Path(folder, f"coded.{suffix}"))
                found += [any(0 < middle_s - start_s < length_s for start_s, length_s in fills) for middle_s in loud]
                false += len(_fills_after_coding(clean, rate, Path(folder, f"coded.{suffix}")))
            table[name] = {"% found": 100 * float(np.mean(found)), "found in clean clips": false}
    print_table("Dropouts of 20–200 ms in loud speech, before a lossy codec", table, 0)
    for name, row in table.items():
        yield Target(f"repair: dropouts found in clean clips as {name}", row["found in clean clips"], "≤", 0)


def _fills_after_coding(x: Doubles, rate: int, path: Path) -> list[tuple[float, float]]:
    command = ["ffmpeg", "-v", "error", "-y", "-f", "f64le", "-ar", str(rate), "-i", "-", str(path)]
    subprocess.run(command, input=x.tobytes(), check=True)
    fills: list[tuple[float, float]] = []
    with open_audio(path, SAMPLE_RATES) as reader:
        repair = DropoutRepair(reader.sample_rate, reader.subtype, on_gap=lambda *gap: fills.append(gap))
        list(repair.run(reader.blocks()))
    return fills


def short_file(clips: list[Path]) -> Iterable[Target]:
    """The peer is the import that no command with a kernel can do without."""
    x = np.resize(corpus.load(clips[0], 16_000), 3 * 16_000)
    x[20_000:20_320] = 0
    with TemporaryDirectory() as folder:
        soundfile.write(source := f"{folder}/in.wav", x, 16_000)
        commands = {
            "repair": [*VOXMEND, "repair", source, "-o", f"{folder}/out.wav"],
            "formants": [*VOXMEND, "formants", source, "-o", f"{folder}/out.csv"],
            "import numba": [sys.executable, "-c", "import numba"],
        }
        seconds = median_seconds(*commands.values())
    table = {name: {"s": own, "× import numba": own / seconds[-1]} for name, own in zip(commands, seconds, strict=True)}
    print_table("A command on a file of 3 s with one dropout, start-up included", table)
    return ()


def median_seconds(*commands: list[str]) -> list[float]:
    """They take turns. The first turn fills the caches, and is not counted."""
    seconds = np.zeros((1 + _REPEATS, len(commands)))
    for turn, index in np.ndindex(seconds.shape):
        started = time.perf_counter()
        subprocess.run(commands[index], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
        seconds[turn, index] = time.perf_counter() - started
    return [float(median) for median in np.median(seconds[1:], axis=0)]


def long_file(clips: list[Path]) -> Iterable[Target]:
    minute, row = np.resize(corpus.load(clips[0], 8000), 60 * 8000), {}
    minute[100_000:100_200] = 0
    with TemporaryDirectory() as folder:
        for hours in (1, 10):
            with soundfile.SoundFile(source := f"{folder}/long.wav", "w", 8000, 1) as file:
                for _ in range(60 * hours):
                    file.write(minute)
            command = [*VOXMEND, "repair", source, "-o", f"{folder}/out.wav"]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                row[f"{hours} h"] = peak_mb(process)
            if soundfile.info(f"{folder}/out.wav").duration != 3600 * hours:
                raise RuntimeError("the repair failed")
    print_table("Peak megabytes for a long recording", {"repair": row}, 0)
    yield Target("repair: memory for ten hours, over that for one", row["10 h"] / row["1 h"], "≤", 1.01)


def peak_mb(process: subprocess.Popen[bytes]) -> float:
    """From Linux's own record. The peak that wait4 gives would start at this process's."""
    peak_kb = 0
    while process.poll() is None:
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        peak_kb = next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), peak_kb)
        time.sleep(0.01)
    return peak_kb / 1000
