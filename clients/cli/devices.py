"""The microphone and the loudspeaker, each at its own rate. Their callbacks only copy."""

import queue
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.resampler import Resampler

_BLOCK_S = 0.01
_MOST_WAITING_BLOCKS = 20
_CUSHION_S, _MOST_QUEUED_S = 0.03, 0.15


def portaudio() -> Any:
    try:
        import sounddevice  # It fails with no PortAudio, which nothing else here needs.
    except OSError:
        raise ValueError(
            "PortAudio is missing; install it with: apt install libportaudio2, or brew install portaudio"
        ) from None
    return sounddevice


def _open(kind: str, name: str | None, callback: Any) -> Any:
    library, device = portaudio(), int(name) if name and name.isdecimal() else name
    try:
        own_rate = round(library.query_devices(device, kind)["default_samplerate"])
        rate = min(max(own_rate, checks.SAMPLE_RATES[0]), checks.SAMPLE_RATES[1])
        stream = library.InputStream if kind == "input" else library.OutputStream
        return stream(rate, round(rate * _BLOCK_S), device, 1, "float32", "low", callback=callback)
    except (library.PortAudioError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"cannot open the {kind} device ({cause}); see 'voxmend mic --list-devices'") from None


class Microphone:
    def __init__(self, name: str | None) -> None:
        self._blocks: queue.Queue[Samples] = queue.Queue(_MOST_WAITING_BLOCKS)
        self.dropped_blocks = 0
        self.stream = _open("input", name, self._on_block)
        self.sample_rate = round(self.stream.samplerate)

    def read(self, timeout_s: float) -> Samples:
        """All that has been captured, after waiting for some."""
        blocks = [np.zeros(0, np.float32)]
        with suppress(queue.Empty):
            blocks.append(self._blocks.get(timeout=timeout_s))
            while True:
                blocks.append(self._blocks.get_nowait())
        return np.nan_to_num(np.concatenate(blocks))

    def _on_block(self, block: Samples, *_: object) -> None:
        try:
            self._blocks.put_nowait(block[:, 0].copy())
        except queue.Full:
            self.dropped_blocks += 1


class Loudspeaker:
    def __init__(self, name: str | None, sample_rate: int) -> None:
        self._queued, self._lock, self._is_playing = np.zeros(0, np.float32), threading.Lock(), False
        self.stream = _open("output", name, self._on_block)
        self._rate = round(self.stream.samplerate)
        self._resampler = Resampler(sample_rate, self._rate)

    def write(self, samples: Samples) -> None:
        resampled = self._resampler.push(np.ascontiguousarray(samples))
        with self._lock:
            self._queued = np.concatenate((self._queued, resampled))
            if len(self._queued) > _MOST_QUEUED_S * self._rate:  # After a stall, the delay comes back down.
                self._queued = self._queued[-round(_CUSHION_S * self._rate) :]

    def _on_block(self, block: Samples, count: int, *_: object) -> None:
        with self._lock:
            self._is_playing = len(self._queued) >= (count if self._is_playing else max(count, _CUSHION_S * self._rate))
            if self._is_playing:
                block[:, 0], self._queued = self._queued[:count], self._queued[count:]
            else:
                block[:] = 0
