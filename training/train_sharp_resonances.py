"""Teach the formant network not to pass over a sharp resonance. It starts from the weights that are in place.

    python -m training.train_sharp_resonances SPEECH…

The labels of train_formants are the smoother's own, so they repeat its mistakes: F1 on the voice bar, a back vowel's F2
on its F3, and the low F3 of /r/ on F4. Here the network gets Praat's labels where Praat is sure of such a resonance.
Where neither is sure, it is held to its earlier answers. Those corrections would teach it to guess in noise, so it also
learns to find there what it was sure of in the clean speech.
"""

from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.signal import resample_poly

from training import optimiser, praat_labels
from training.conditions import brightened, degrade, with_voice_bar
from training.formant_data import Examples, features_of, joined, make_examples
from training.speech import find_clips, kept, new_parser, read_clip
from training.synthesiser import LENGTH
from voxmend import track_formants
from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.spectrum import RATE
from voxmend.service.models.formant_model import WEIGHTS_PATH

_FRAMES = LENGTH // HOP + 1
_LAYERS = "first", "second", "last"
# Each correction is heard this many times, at speeds in fortieths that make other vocal tracts of it.
_TAKES, _SPEEDS = 12, (36, 47)
_CORRECTION_WEIGHT = 3
# Noise hides most in the voices of women and children, so the speeds of noisy takes reach higher.
_NOISY_SPEEDS = (38, 52)
# The smoother is sure of a formant whose uncertainty is under this share of it.
_SURE_SHARE = 0.06
# Frames this near a correction may have the same mistake, so the network's old answer is not trusted there.
_NEAR_FRAMES = 6
# In ln f: two estimates this close are of one resonance, and two this far apart are not.
_SAME, _OTHER = 0.12, 0.22
_OPEN_HZ, _BACK_HZ = 550, 1300
# Praat's F4 is seldom sure, so it need only lie at a plausible distance from F3.
_F4_SPACINGS_HZ = (300, 2400)


class _Labels(NamedTuple):
    formants_hz: Doubles  # NaN where the network's earlier answer stands
    sure_hz: Doubles  # the same, with the smoother's own formants where it is sure of them
    is_corrected: Flags
    is_ordinary: Flags


class _Take(Enum):
    CORRECTIONS = auto()
    ORDINARY = auto()
    NOISY = auto()
    NASAL = auto()  # Only open vowels are kept, since the nose would move any other's F1.


_EACH_SECOND = _Take.ORDINARY, _Take.NASAL, _Take.NOISY, _Take.NOISY


def _labels(clean: Samples, praat: praat_labels.PraatFrames) -> _Labels:
    frames = track_formants(clean, RATE)[: len(praat.is_loud)]
    ours_hz, praats_hz = frames["frequency"], praat.formants_hz
    excess = np.log(ours_hz / praats_hz)
    is_same = np.abs(excess) < _SAME

    # Praat also merges a back vowel's F1 and F2. Its F1 is then our F2, and it has no F2 near that.
    is_shifted = np.log(ours_hz[:, 1] / praats_hz[:, 0]) < _OTHER
    is_merged = is_shifted & ~(praats_hz[:, 1] < 1.8 * praats_hz[:, 0])
    may_be_voice_bar = praat.is_loud & (praats_hz[:, 0] > _OPEN_HZ) & (excess[:, 0] < -_OTHER) & ~is_merged
    is_voice_bar = may_be_voice_bar & praat_labels.with_both_neighbours(praat.is_sure[:, 0])
    is_back = praat_labels.with_both_neighbours(praat.is_sure[:, :2].all(axis=1) & (praats_hz[:, 1] < _BACK_HZ))
    is_f2_skipped = is_back & is_same[:, 0] & (np.abs(np.log(ours_hz[:, 1] / praats_hz[:, 2])) < _SAME)
    is_low_f3 = praat_labels.has_low_f3(praat)

    labels_hz = np.where(praat.is_sure & is_same, ours_hz, np.nan)
    labels_hz[is_voice_bar, 0] = praats_hz[is_voice_bar, 0]
    labels_hz[is_voice_bar & is_shifted, 1] = praats_hz[is_voice_bar & is_shifted, 1]
    is_praats = is_f2_skipped | is_low_f3
    labels_hz[is_praats, 1:] = praats_hz[is_praats, 1:]
    spacings_hz = praats_hz[:, 3] - praats_hz[:, 2]
    labels_hz[is_praats & ~((spacings_hz > _F4_SPACINGS_HZ[0]) & (spacings_hz < _F4_SPACINGS_HZ[1])), 3] = np.nan

    is_corrected = is_voice_bar | is_f2_skipped | (is_low_f3 & ~is_same[:, 2])
    is_doubtful = binary_dilation(is_corrected | is_low_f3, iterations=_NEAR_FRAMES) | may_be_voice_bar
    is_audible = frames["level_db"] > 20 * np.log10(0.1 * clean.std())
    is_sure = frames["voiced"][:, None] & (frames["uncertainty"] < _SURE_SHARE * ours_hz) & ~is_doubtful[:, None]
    sure_hz = np.where(is_sure & np.isnan(labels_hz), ours_hz, labels_hz)
    return _Labels(labels_hz, sure_hz, is_corrected, (is_audible & ~is_doubtful) | is_corrected | is_low_f3)


def _take(clean: Samples, labels: _Labels, first: int, take: _Take, random: np.random.Generator) -> Examples:
    """The examples in one second from frame `first`."""
    speed = random.integers(*(_NOISY_SPEEDS if take is _Take.NOISY else _SPEEDS))
    sources = (first + np.rint(np.arange(_FRAMES) * speed / 40).astype(int)).clip(max=len(labels.formants_hz) - 1)
    is_wanted = (labels.is_corrected if take is _Take.CORRECTIONS else labels.is_ordinary)[sources]
    if take is _Take.NASAL:
        is_wanted &= labels.formants_hz[sources, 0] > _OPEN_HZ
    if take is _Take.NOISY:
        is_wanted &= np.isfinite(labels.sure_hz[sources, 1:3]).all(axis=1)
    if not is_wanted.any():
        return joined([])
    played = resample_poly(np.pad(clean[first * HOP :][: 2 * LENGTH], (0, 2 * LENGTH)), 40, speed)[:LENGTH]
    if take is _Take.NOISY:
        samples = degrade(random, played, is_mild=True, is_noisy=random.random() < 0.8)
        return features_of(samples, is_wanted, labels.sure_hz[sources] * speed / 40)
    if random.random() < 0.25:
        played = brightened(random, played)
    if take is _Take.NASAL or (take is _Take.ORDINARY and random.random() < 0.2):
        played = with_voice_bar(random, played, is_nasal=take is _Take.NASAL)
    # In loud noise a weak resonance cannot be seen, and the network would learn to guess one.
    samples = degrade(random, played, is_mild=take is not _Take.ORDINARY or random.random() < 0.5)
    return features_of(samples, is_wanted, labels.formants_hz[sources] * speed / 40)


def _examples(path: Path, scratch: Path, random: np.random.Generator) -> Examples:
    clean = read_clip(path, RATE).astype(np.float32)
    labels = _labels(clean, kept(scratch / "praat" / path.name, partial(praat_labels.analyse, clean)))
    onsets = np.flatnonzero(np.diff(labels.is_corrected.astype(int), prepend=0) > 0)
    starts = [max(int(onset - random.integers(20, 60)), 0) for onset in onsets for _ in range(_TAKES)]
    parts = [_take(clean, labels, first, _Take.CORRECTIONS, random) for first in starts] * _CORRECTION_WEIGHT
    for first in range(0, len(labels.formants_hz) - 50, 70):
        parts += [_take(clean, labels, first, take, random) for take in _EACH_SECOND]
    return joined(parts)


def _read(path: Path) -> dict[str, Samples]:
    with np.load(path) as stored:
        return {name: stored[name].astype(np.float32 if name in _LAYERS else np.float64) for name in stored}


def main() -> None:
    parser = new_parser(__doc__, WEIGHTS_PATH)
    parser.add_argument("speech", type=Path, nargs="+", help="folders of recorded speech")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="PREFIX", help="of the names of clips to test on")
    parser.add_argument("--clips", type=int, default=14_000, help="synthetic ones")
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--average-with", type=Path, nargs="*", default=[], metavar="WEIGHTS", help="of earlier stages")
    parser.add_argument("--scratch", type=Path, default=Path("build/resonances"), help="where the examples are kept")
    arguments = parser.parse_args()

    def make_recorded() -> Examples:
        random = np.random.default_rng(arguments.seed)
        paths = [path for path in find_clips(arguments.speech) if not path.name.startswith(tuple(arguments.leave_out))]
        return joined([_examples(path, arguments.scratch, random) for path in paths])

    synthetic = kept(arguments.scratch / "synthetic", lambda: make_examples(arguments.seed, arguments.clips))
    recorded = kept(arguments.scratch / "recorded", make_recorded)
    print(f"{len(recorded[0])} recorded frames, and {len(synthetic[0])} synthetic ones", flush=True)
    start, random = _read(WEIGHTS_PATH), np.random.default_rng(arguments.seed)
    examples = joined([recorded, synthetic])
    layers = optimiser.fit(*examples, arguments.steps, random, [start[name] for name in _LAYERS], 0.25)
    # Each stage forgets a little of what the last one knew, and the mean of their weights keeps most of both.
    earlier = [_read(path) for path in arguments.average_with]
    halves = {
        name: np.mean([layer, *(stage[name] for stage in earlier)], axis=0).astype(np.float16)
        for name, layer in zip(_LAYERS, layers, strict=True)
    }
    np.savez(arguments.output, allow_pickle=False, calibration=start["calibration"], **halves)


if __name__ == "__main__":
    main()
