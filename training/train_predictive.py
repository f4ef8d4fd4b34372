"""Train the predictive codec's tables.

    python -m training.train_predictive SPEECH

The shipped tables come from 117 speakers of LibriSpeech (Panayotov, Chen, Povey, Khudanpur; CC BY 4.0). They are part
of the payload, so other tables need another version of it.
"""

from pathlib import Path

import numpy as np

from training.speech import load_clips, new_parser
from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.predictive import frame_model as fm
from voxmend.kernels.predictive.frame_analysis import analysis_window, fit_lines
from voxmend.kernels.predictive.range_coder import TOTAL
from voxmend.service.models import predictive_tables as tables
from voxmend.service.stream.codecs.predictive import PredictiveEncoder

_LINE_STEPS = {tables.NARROW_RATE: 0.08, tables.WIDE_RATE: 0.06}  # radians
_BITRATES = {tables.NARROW_RATE: (24_000, 32_000, 48_000), tables.WIDE_RATE: (40_000, 52_000, 80_000)}
_ROUNDS = 2
_SIGNED_SYMBOLS = 2 * fm.LARGEST_MULTIPLE + 1
_MAGNITUDES = (np.arange(_SIGNED_SYMBOLS) + 1) // 2
# The first guess at a table counts as this many examples.
_PRIOR_WEIGHT = 100


def cumulative_table(weights: Doubles) -> Integers:
    """Every symbol that has a weight, however small, can be coded."""
    counts = 1 + np.floor(weights / weights.sum() * (TOTAL - len(weights))).astype(np.int64)
    counts[counts.argmax()] += TOTAL - counts.sum()
    return np.concatenate(([0], np.cumsum(counts), np.full(fm.SYMBOLS - len(counts), TOTAL)))


def _line_axes(clips: list[Samples], rate: int) -> tuple[Doubles, Doubles]:
    """The mean line frequencies, and their principal axes, each one step long."""
    length = rate // tables.FRAMES_IN_SECOND
    window, order = analysis_window(length), tables.ORDERS[rate]
    lines = [
        fit_lines(clip[start : start + 2 * length].astype(np.float64) * fm.FULL_SCALE, window, order, float(rate))
        for clip in clips
        for start in range(0, len(clip) - 2 * length, length)
    ]
    axes = np.linalg.eigh(np.cov(lines, rowvar=False))[1].T[::-1]
    axes *= np.sign(axes.sum(axis=1, keepdims=True))
    return np.mean(lines, axis=0).round(6), (axes * _LINE_STEPS[rate]).round(6)


def _first_guesses(rate: int) -> tuple[list[Doubles], list[Doubles]]:
    changes = [0.4 ** _MAGNITUDES[: 2 * fm.SCALES - 1]] * (fm.SUBFRAMES - 1)
    flat = [np.ones(count) for count in (fm.STEPS, fm.SCALES, fm.PITCH_GAINS, tables.pitch_lags(rate))]
    fields = [*flat[:2], *changes, *flat[2:], *[0.7**_MAGNITUDES] * tables.ORDERS[rate]]
    spreads = 10 ** ((np.arange(fm.SCALES) - fm.SCALE_OF_ONE_STEP) * fm.SCALE_DB / 20)
    return [row.astype(np.float64) for row in fields], [
        np.exp(-np.sqrt(2) * _MAGNITUDES / spread) for spread in spreads
    ]


def _count_symbols(clips: list[Samples], band: fm.Band, rate: int) -> tuple[Doubles, Doubles]:
    fields, samples = np.zeros((len(band.field_tables), fm.SYMBOLS)), np.zeros((fm.SCALES, _SIGNED_SYMBOLS))
    for index, clip in enumerate(clips):
        sender = PredictiveEncoder(band, _BITRATES[rate][index % 3])
        for frame in clip[: len(clip) - len(clip) % band.frame_samples].reshape(-1, band.frame_samples):
            side, multiples = sender.encode(frame, interleave=3)
            sent = np.flatnonzero((np.arange(len(side)) != fm.PITCH_LAG) | bool(side[fm.PITCH_GAIN]))
            fields[sent, side[sent]] += 1
            for subframe, part in enumerate(np.abs(multiples).reshape(fm.SUBFRAMES, -1)):
                # Both signs share their counts.
                seen = np.bincount(part, minlength=fm.LARGEST_MULTIPLE + 1)[_MAGNITUDES]
                samples[fm.scale_index(side, subframe)] += seen / np.where(_MAGNITUDES, 2, 1)
    fields[fm.STEP] = 0  # Talkers come at any level.
    return fields, samples


def _tables(guesses: list[Doubles], counts: Doubles) -> Integers:
    rows = zip(guesses, counts, strict=True)
    return np.array([cumulative_table(_PRIOR_WEIGHT * guess / guess.sum() + row[: len(guess)]) for guess, row in rows])


def train(clips: list[Samples], rate: int) -> fm.Band:
    lines, guesses = _line_axes(clips, rate), _first_guesses(rate)
    counts = np.zeros((len(guesses[0]), fm.SYMBOLS)), np.zeros((fm.SCALES, fm.SYMBOLS))
    for _ in range(_ROUNDS):  # The tables set the cost of a frame, and so its step, and so the counts.
        counts = _count_symbols(clips, tables.make_band(rate, *lines, *map(_tables, guesses, counts)), rate)
    return tables.make_band(rate, *lines, *map(_tables, guesses, counts))


def main() -> None:
    parser = new_parser(__doc__, tables.TABLES_PATH)
    parser.add_argument("speech", type=Path, help="a folder of clean speech at 16 kHz or more")
    arguments = parser.parse_args()
    arrays: dict[str, Doubles | Integers] = {}
    for rate in tables.ORDERS:
        band = train(load_clips(arguments.speech, rate, arguments.seed), rate)
        arrays |= {f"{name}_{rate}": value for name, value in band._asdict().items() if isinstance(value, np.ndarray)}
    np.savez_compressed(arguments.output, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()
