"""Formants, voicing and pitch from a stream of speech."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import sanitise
from voxmend.kernels.formants import demodulation
from voxmend.kernels.formants.formant_features import AFTER, BEFORE, HOP
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import FRAME, Frames, track
from voxmend.kernels.jit import Plain, same_types
from voxmend.kernels.loading import need
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES
from voxmend.kernels.voicing.recurrent import MOST_LAG_FRAMES
from voxmend.service.stream import checks, resampler
from voxmend.service.stream.formants import look_ahead, quality_meter
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ, new_models, new_states
from voxmend.service.stream.resampler import Resampler

_FRAME_MS = 1000 * HOP // RATE
MOST_LOOK_AHEAD_MS = MOST_LAG_FRAMES * _FRAME_MS

# Long input is taken in pieces, so that working memory does not depend on it.
_PIECE_SAMPLES = 16_000
_MOST_UNTAKEN_S = 600
_NO_ROWS = np.zeros((0, demodulation.COLUMNS), np.float32)
_track = same_types(track)


class Modulation(NamedTuple):
    """Per-sample amplitudes and frequencies, with a row for each sample at 16 kHz."""

    amplitude: Samples  # a column for each formant; 1 is full scale
    frequency: Samples  # a column for each formant, in hertz
    resynthesis: Samples  # the sum of the four formants


class FormantTracker:
    """Gives a frame each 10 ms, as a structured array. It needs no setting for the speaker.

    A frame has `time` (its centre, in seconds), `voiced`, `pitch` (0 if unvoiced), and four values each of `frequency`,
    `bandwidth`, `uncertainty` (one standard deviation) and `amplitude` (1 is full scale). The rest are in hertz.
    It also has `voicing`, a probability, and `level_db`, in decibels below full scale.
    The pitch is sought from `pitch_floor` to `pitch_ceiling`. Up to 100 ms of `look_ahead_ms` steadies it and `voiced`.
    With `per_sample`, `take_modulation` also gives each formant at every sample.
    `voice_quality` adds `cpp_db`, which is NaN in digital silence, and `hnr_db`, `h1_h2_db` and `tract_cm`, which are
    NaN in an unvoiced frame.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        per_sample: bool = False,
        pitch_floor: float = PITCH_FLOOR_HZ,
        pitch_ceiling: float = PITCH_CEILING_HZ,
        look_ahead_ms: float = 0,
        voice_quality: bool = False,
    ) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        self._per_sample = per_sample
        self._lag = int(checks.number("look_ahead_ms", look_ahead_ms, 0, MOST_LOOK_AHEAD_MS) // _FRAME_MS)
        models = new_models(self.sample_rate, pitch_floor, pitch_ceiling)
        self._analysis = _Analysis(self.sample_rate, models, self._lag, per_sample, voice_quality)
        self._received = self._frames_given = self._rows_given = 0
        self._rows: list[Samples] = []
        self._rows_taken = 0
        optional = {look_ahead.warm_up: self._lag, quality_meter.warm_up: voice_quality, _warm_up_filter: per_sample}
        need((_warm_up,), (resampler.warm_up,), *((call,) for call, is_needed in optional.items() if is_needed))

    @property
    def latency_ms(self) -> float:
        """A frame is given once the audio has gone this far past its centre."""
        return 1000 * AFTER / RATE + self._lag * _FRAME_MS + self._analysis.resampler.latency_ms

    def push(self, samples: ArrayLike) -> Frames:
        """Take mono floats in ±1, and return the frames that they complete. NaN and infinity count as zero."""
        x = checks.mono_floats(samples)
        if self._rows_given - self._rows_taken > _MOST_UNTAKEN_S * RATE:
            raise ValueError(
                f"over {_MOST_UNTAKEN_S} s of per-sample output is waiting; call take_modulation as you go"
            )
        self._received += len(x)
        if len(x) <= _PIECE_SAMPLES:
            return self._give(self._analysis, x)
        pieces = [self._give(self._analysis, x[n : n + _PIECE_SAMPLES]) for n in range(0, len(x), _PIECE_SAMPLES)]
        return np.concatenate(pieces, dtype=pieces[0].dtype)

    def flush(self) -> Frames:
        """The remaining frames whose centres lie within the audio, as if silence followed."""
        # A copy hears that silence, so that the stream can go on as if there had been none.
        return self._give(self._analysis.fork(), np.zeros(self.sample_rate * (5 + self._lag) // 100, np.float32))

    def take_modulation(self) -> Modulation:
        """The per-sample output since the last call. It follows on, from the stream's first sample."""
        if not self._per_sample:
            raise ValueError("this tracker keeps no per-sample output; make it with per_sample=True")
        rows, self._rows, self._rows_taken = np.concatenate([_NO_ROWS, *self._rows]), [], self._rows_given
        amplitude, frequency, resynthesis = np.split(rows, (demodulation.FREQUENCIES, demodulation.RESYNTHESIS), axis=1)
        return Modulation(amplitude, frequency, resynthesis[:, 0])

    def _give(self, analysis: "_Analysis", x: Samples) -> Frames:
        """Analyse, and leave out what a flush has given already, or what lies beyond the audio."""
        first_row = analysis.next_frame * HOP - HOP // 2
        first = max(analysis.next_frame - self._lag, -1)
        frames, rows = analysis.push(x)
        end = -(-self._received * RATE // self.sample_rate)
        frames = frames[self._frames_given - first : -(-end // HOP) - first]
        self._frames_given += len(frames)
        if self._per_sample and len(rows := rows[self._rows_given - first_row : end - first_row]):
            self._rows.append(rows)
            self._rows_given += len(rows)
        return frames


class _Analysis:
    """The kernel's state, and the samples that it still needs."""

    def __init__(self, sample_rate: int, models: Plain, lag_frames: int, per_sample: bool, voice_quality: bool) -> None:
        self.resampler = Resampler(sample_rate, RATE)
        self.next_frame = -1  # That frame is never given, but its step takes the spectrum of frame 0.
        self._models = models
        self._states = new_states()
        self._lag = lag_frames
        self._look_ahead = look_ahead.LookAhead(lag_frames) if lag_frames else None
        self._meter = quality_meter.QualityMeter() if voice_quality else None
        self._demodulator = demodulation.new_demodulator_state() if per_sample else None
        self._held = np.zeros(BEFORE + HOP, np.float32)

    def push(self, x: Samples) -> tuple[Frames, Samples]:
        new = self.resampler.push(sanitise(x))
        count = max((len(self._held) + len(new) - BEFORE - AFTER) // HOP + 1, 0)
        frames = np.empty(count, FRAME)
        candidates = np.empty((count, CANDIDATES, 2), np.float32)
        logits = np.empty((count, self._lag + 1), np.float32)
        held, rows = self._held, _NO_ROWS
        self._held = _track(self._states, self._models, held, new, frames, (candidates, logits))
        if self._demodulator:
            rows = np.empty((count * HOP, demodulation.COLUMNS), np.float32)
            demodulation.demodulate(self._demodulator, np.concatenate((held, new)), frames, rows)
        frames["time"] = [number / (RATE // HOP) for number in range(self.next_frame, self.next_frame + count)]
        self.next_frame += count
        if self._look_ahead:
            frames = self._look_ahead.push(frames, candidates, logits)
        return self._meter.push(new, frames) if self._meter else frames, rows

    def fork(self) -> "_Analysis":
        twin = copy.copy(self)
        twin.resampler = copy.copy(self.resampler)
        twin._states, twin._demodulator = copy.deepcopy((self._states, self._demodulator))
        twin._look_ahead = copy.deepcopy(self._look_ahead)
        twin._meter = copy.copy(self._meter)
        return twin


def _warm_up_filter() -> None:
    demodulation.demodulate(demodulation.new_demodulator_state(), np.zeros(0, np.float32), np.zeros(0, FRAME), _NO_ROWS)


def _warm_up() -> None:
    FormantTracker(RATE).push(np.zeros(RATE // 10, np.float32))
