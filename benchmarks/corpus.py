"""The speech and the losses that every system is given."""

import zlib
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from benchmarks.peers import PACKET_MS
from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire import trace
from voxmend.service.wire.audio_file import AudioReader

_AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".mp3"}


def find_speech(folder: Path) -> list[Path]:
    clips = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _AUDIO_SUFFIXES)
    if not clips:
        raise ValueError(f"{str(folder)!r} holds no speech; name a folder of WAV or FLAC clips, 3 to 15 seconds each")
    return clips


def read_traces(folder: Path) -> list[Flags]:
    traces = [trace.read(path) for path in sorted(folder.glob("*.txt"))]
    if not traces:
        raise ValueError(f"{str(folder)!r} holds no traces; name a folder of .txt files")
    return traces


def load(path: Path, sample_rate: int) -> Samples:
    """The clip at this rate, cut to whole packets."""
    reader = AudioReader(path)
    samples = resample_poly(np.concatenate(list(reader)), sample_rate, reader.sample_rate)
    whole = len(samples) - len(samples) % (sample_rate * PACKET_MS // 1000)
    return np.asarray(np.clip(samples[:whole], -1, 1), np.float32)


def seed(path: Path, draw: int) -> int:
    return zlib.crc32(f"{path.name} {draw}".encode())


def independent_loss(loss: float, packets: int, random_seed: int) -> Flags:
    return np.random.default_rng(random_seed).random(packets) < loss
