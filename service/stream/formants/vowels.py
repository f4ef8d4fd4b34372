"""A row of measurements for each vowel of a recording."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.polynomial_roots import DEGREE
from voxmend.kernels.dsp.vectors import sanitise
from voxmend.kernels.formants.formant_features import AFTER, BEFORE, HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.resonances import CEILINGS
from voxmend.kernels.formants.smoothing import gather, new_evidence
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import Frames
from voxmend.kernels.jit import Plain, plain
from voxmend.kernels.voicing.voice_quality import QUALITY_FIELDS
from voxmend.service.files.formant_files import STEP_S
from voxmend.service.files.vowel_table import Measurement, added_columns, measured_columns
from voxmend.service.models.formant_model import ceilings_at, estimator_model
from voxmend.service.stream import checks
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ, new_states, voicing_model
from voxmend.service.stream.formants.second_pass import Candidates, SecondPass
from voxmend.service.stream.formants.smoother import FormantSmoother
from voxmend.service.stream.resampler import Resampler

Table = NDArray[np.void]
POINTS = (20, 50, 80)

_MOST_POINTS = 101
# Praat takes a sample for a pressure in pascals, and this is its 0 dB.
_REFERENCE_POWER = 4e-10
# Power is summed in pieces of about this length.
_PIECES_IN_SECOND = 1000
# Aligners round a recording's length, so an interval may end this far beyond it.
_OVERRUN_S = 0.02
# About one step of 16 bits.
_SILENCE_DB = -90
_TRACKS = "frequency", "uncertainty", "bandwidth"
_MOST_BYTES_IN_MEMORY, _SAMPLE_BYTES = 1 << 22, 4
# A frame's resonances rest on the spectra of the frames before it too.
_LEAD_FRAMES = 2
_MOST_CANDIDATE_FRAMES = 100
# They start lower than the tracker's, since a nasal vowel has a resonance more, which a sparse fit merges with F1.
_CANDIDATE_CEILINGS_HZ = np.geomspace(3500, 7200, CEILINGS)
_USABLE_SHARE = 0.47


def checked_points(points: Iterable[float]) -> list[float]:
    unique = list(dict.fromkeys(checks.number("a point, in percent,", point, 0, 100) for point in points))
    if not 0 < len(unique) <= _MOST_POINTS:
        raise ValueError(f"give from 1 to {_MOST_POINTS} points")
    return unique


@lru_cache(maxsize=8)
def _candidate_models(sample_rate: int) -> Plain:
    hertz = np.minimum(_CANDIDATE_CEILINGS_HZ, _USABLE_SHARE * sample_rate)
    ceilings = ceilings_at(hertz, np.rint(DEGREE * hertz / _CANDIDATE_CEILINGS_HZ))
    return plain((estimator_model(sample_rate)._replace(wide_band=ceilings), voicing_model()))


class Recording:
    """A recording's frames and power, from which intervals are measured. Its samples wait in a temporary file."""

    def __init__(
        self,
        blocks: Iterable[Samples],
        sample_rate: int,
        pitch_range_hz: tuple[float, float],
        voice_quality: bool = False,
    ) -> None:
        floor, ceiling = pitch_range_hz
        smoother = FormantSmoother(sample_rate, pitch_floor=floor, pitch_ceiling=ceiling, voice_quality=voice_quality)
        self._quality_fields = QUALITY_FIELDS * bool(voice_quality)
        self._models, self._states = _candidate_models(smoother.sample_rate), new_states()
        self._samples = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        resampler = Resampler(smoother.sample_rate, RATE)
        frames, powers = [], []
        size, rest, length = smoother.sample_rate // _PIECES_IN_SECOND, np.zeros(0, np.float32), 0
        for block in blocks:
            frames.append(smoother.push(block))
            self._samples.write(resampler.push(clean := sanitise(block)).tobytes())
            x, length = np.concatenate((rest, clean)), length + len(block)
            pieces, rest = x[: len(x) - len(x) % size].reshape(-1, size), x[len(x) - len(x) % size :]
            powers.append(np.einsum("ij,ij->i", pieces, pieces) / size)
        self._frames = np.concatenate([*frames, last := smoother.flush()], dtype=last.dtype)
        self._powers, self._piece_s = np.concatenate([rest[:0], *powers]), size / sample_rate
        self.duration_s = length / sample_rate

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._samples.close()

    def holds(self, start_s: float, end_s: float) -> bool:
        return bool(len(self._powers)) and start_s >= -_OVERRUN_S and end_s <= self.duration_s + _OVERRUN_S

    def measure(self, start_s: float, end_s: float, points: Sequence[float], *, whisper: bool) -> Measurement:
        """With `whisper`, only digital silence counts as silence."""
        empty = np.full((FORMANTS, len(points)), np.nan)
        if not self.holds(start_s, end_s):
            return Measurement(empty, empty, empty, quality=(math.nan,) * len(self._quality_fields))
        frames = self.frames(start_s, end_s)
        power = float(self._powers[_span(start_s, end_s, self._piece_s, len(self._powers))].mean())
        pitches_hz = frames["pitch"][frames["voiced"]]
        sounds = len(pitches_hz) or (power and (whisper or np.median(frames["level_db"]) > _SILENCE_DB))
        positions = (start_s + np.array(points) / 100 * (end_s - start_s)) / STEP_S
        frequency, uncertainty, bandwidth = (
            self._between_frames(name, positions) if sounds else empty for name in _TRACKS
        )
        return Measurement(
            frequency,
            uncertainty,
            bandwidth,
            pitch_hz=_median(pitches_hz),
            intensity_db=10 * math.log10(power / _REFERENCE_POWER) if power else math.nan,
            voiced_fraction=len(pitches_hz) / len(frames),
            quality=tuple(_median(frames[name]) for name in self._quality_fields),
        )

    def frames(self, start_s: float, end_s: float) -> Frames:
        return self._frames[_span(start_s, end_s, STEP_S, len(self._frames))]

    def samples(self, first: int, count: int) -> Samples:
        """They are at 16 kHz, and zero outside the recording."""
        x, before = np.zeros(count, np.float32), min(max(-first, 0), count)
        self._samples.seek(_SAMPLE_BYTES * max(first, 0))
        self._samples.readinto(x[before:].data)
        return x

    def candidates(self, start_s: float, end_s: float) -> Candidates:
        """What the second pass needs of an interval that has formants."""
        frames = self.frames(start_s, end_s)
        step = len(frames) // _MOST_CANDIDATE_FRAMES + 1
        frames = frames[::step]
        runs = [frames] if step == 1 else np.split(frames, len(frames))
        log_hz, bandwidths_hz = np.concatenate([self._resonances(run) for run in runs], axis=1)
        shares = (frames["time"] - start_s) / max(end_s - start_s, STEP_S)
        return Candidates(shares, np.log(frames["frequency"]), log_hz, bandwidths_hz)

    def _resonances(self, frames: Frames) -> Samples:
        """Their frequencies in ln f, and their bandwidths, each by frame, ceiling and rank. The frames follow on."""
        first, count = round(frames["time"][0] / STEP_S) - _LEAD_FRAMES, len(frames) + _LEAD_FRAMES
        x, evidence = self.samples(first * HOP - BEFORE, BEFORE + count * HOP + AFTER), new_evidence(count)
        gather(self._states, self._models, x, plain(evidence))
        found = evidence.resonances[_LEAD_FRAMES:, :2].swapaxes(0, 1)
        is_found = np.arange(found.shape[-1]) < evidence.counts[_LEAD_FRAMES:, :, None]
        return np.where(is_found, found, np.nan).astype(np.float32)

    def _between_frames(self, name: str, positions: Doubles) -> Doubles:
        track, last = self._frames[name], len(self._frames) - 1
        before = positions.clip(0, last).astype(int)
        share = (positions - before).clip(0, 1)
        return np.asarray((1 - share) * track[before].T + share * track[np.minimum(before + 1, last)].T)


def _median(values: Samples) -> float:
    """Of those that are not NaN, if there are any."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan


def _span(start_s: float, end_s: float, step_s: float, count: int) -> slice:
    """The steps within an interval, or at least the nearest."""
    first = min(max(round(start_s / step_s), 0), count - 1)
    return slice(first, max(round(end_s / step_s), first + 1))


def measure_vowels(
    samples: ArrayLike,
    sample_rate: int,
    intervals: Iterable[tuple[float, float, str]],
    *,
    points: Iterable[float] = POINTS,
    whisper: bool = False,
    second_pass: bool = True,
    voice_quality: bool = False,
    pitch_floor: float = PITCH_FLOOR_HZ,
    pitch_ceiling: float = PITCH_CEILING_HZ,
) -> Table:
    """A structured array with a row for each (start, end, label), in seconds.

    Its fields are those three; `f1_20` to `f4_80`, at `points` in percent; the median `pitch`; `intensity` in Praat's
    decibels; `uncertainty1_20` to `uncertainty4_80`; `duration`; `voiced_fraction`; `bandwidth1_20` onwards;
    and `rechosen` and `doubtful`, from the second pass, which compares the intervals that have the same label.
    `voice_quality` adds the medians of `cpp_db`, `hnr_db`, `h1_h2_db` and `tract_cm`.
    Formants are NaN outside the recording, and in silence: what is unvoiced and under −90 dB, unless it is a `whisper`.
    """
    shares, rows = checked_points(points), [(float(start), float(end), str(label)) for start, end, label in intervals]
    for start, end, label in rows:
        if not -math.inf < start <= end < math.inf:
            raise ValueError(f"the interval {label!r} runs from {start} to {end} s; give a start, and then a later end")
    with Recording(
        [checks.mono_floats(samples)], sample_rate, (pitch_floor, pitch_ceiling), voice_quality
    ) as recording:
        measured = [recording.measure(start, end, shares, whisper=whisper) for start, end, _ in rows]
        candidates = {n: recording.candidates(*rows[n][:2]) for n, one in enumerate(measured) if one.has_formants}
    chooser = SecondPass()
    # Intervals with no label may be of any vowels.
    noted = {n: chooser.note("", rows[n][2] or f"\0{n}", one) for n, one in candidates.items()}
    for n, number in noted.items():
        measured[n] = chooser.choose(number, candidates[n], measured[n], shares, may_change=second_pass)[0]

    def row(start: float, end: float, label: str, values: Measurement) -> tuple[object, ...]:
        added = end - start, values.voiced_fraction, *values.bandwidth.ravel(), values.is_rechosen, bool(values.doubt)
        return start, end, label, *values.as_measured_columns(), *added, *values.quality

    label_type = f"U{max((len(label) for _, _, label in rows), default=0) or 1}"
    numbers = [(name, "f8") for name in (*measured_columns(shares), "duration", *added_columns(shares))]
    fields = [("start", "f8"), ("end", "f8"), ("label", label_type), *numbers, ("rechosen", "?"), ("doubtful", "?")]
    fields += [(name, "f8") for name in QUALITY_FIELDS * bool(voice_quality)]
    return np.array([row(*one, values) for one, values in zip(rows, measured, strict=True)], fields)
