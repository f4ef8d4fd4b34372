"""Recorded speech to train on, and the arguments that every training script takes."""

import argparse
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.signal import resample_poly

from voxmend.kernels.arrays import Samples
from voxmend.service.files.audio_file import open_audio
from voxmend.service.stream.checks import SAMPLE_RATES

_LEVELS_DBFS = (-38, -14)

Kept = TypeVar("Kept")


def new_parser(description: str, output: Path) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output", type=Path, default=output)
    return parser


def find_clips(folders: list[Path]) -> list[Path]:
    paths = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix.lower() in (".flac", ".wav"))
    if not paths:
        raise SystemExit(f"{str(folders[0])!r} holds no audio; name a folder of WAV or FLAC clips")
    return paths


def read_clip(path: Path, sample_rate: int) -> Samples:
    with open_audio(path, SAMPLE_RATES) as reader:
        return np.asarray(resample_poly(np.concatenate(list(reader)), sample_rate, reader.sample_rate))


def load_clips(folder: Path, sample_rate: int, seed: int) -> list[Samples]:
    """Each at a random level, so that the tables favour none."""
    paths = find_clips([folder])
    clips = []
    for path, level_db in zip(paths, np.random.default_rng(seed).uniform(*_LEVELS_DBFS, len(paths)), strict=True):
        samples = read_clip(path, sample_rate)
        gain = min(10 ** (level_db / 20) / samples.std(), 1 / np.abs(samples).max())
        clips.append((gain * samples).astype(np.float32))
    return clips


def kept(path: Path, make: Callable[[], Kept]) -> Kept:
    """What `make` gives, or gave in an earlier run."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    made: Kept = pickle.loads(path.read_bytes())
    return made
