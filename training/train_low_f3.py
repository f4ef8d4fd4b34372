"""Teach the formant network the low F3 of English /r/. Run it after train_formants.

    python -m training.train_low_f3 SPEECH…

That script's labels of recorded speech are the smoother's own, so they repeat its mistakes. Here the network gets
Praat's labels where Praat is sure of a low F3. Elsewhere in that speech it is held to its earlier answers.
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.signal import resample_poly

from training import optimiser
from training.conditions import degrade
from training.formant_data import Examples, features_of, joined, make_examples
from training.praat_labels import low_f3
from training.speech import find_clips, kept, new_parser, read_clip
from training.synthesiser import LENGTH
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.spectrum import RATE
from voxmend.service.models.formant_model import WEIGHTS_PATH

_FRAMES = LENGTH // HOP + 1
_LAYERS = "first", "second", "last"
# Each /r/ is heard this many times, at speeds in fortieths that make other vocal tracts of it.
_TAKES, _SPEEDS = 8, (36, 47)
# Frames this near a labelled one may be /r/ too, so the network's old answer is not trusted there.
_NEAR_FRAMES = 6
_LABEL_WEIGHT = 3
# Praat's F4 is not checked as its F3 is.
_F4_SPACINGS_HZ = (300, 2400)


def _take(
    clean: Samples, labels_hz: Doubles, first: int, random: np.random.Generator, *, is_labelled: bool
) -> Examples:
    """The examples in one second from frame `first`: the labelled frames, or else the ordinary ones, with NaN."""
    speed = random.integers(*_SPEEDS)
    played = resample_poly(np.pad(clean[first * HOP :][: 2 * LENGTH], (0, 2 * LENGTH)), 40, speed)[:LENGTH]
    sources = (first + np.rint(np.arange(_FRAMES) * speed / 40).astype(int)).clip(max=len(labels_hz) - 1)
    is_low = np.isfinite(labels_hz[:, 2])
    levels = np.pad(played, (0, _FRAMES * HOP - LENGTH)).reshape(-1, HOP).std(axis=1)
    is_ordinary = ~binary_dilation(is_low, iterations=_NEAR_FRAMES)[sources] & (levels > 0.1 * clean.std())
    if not played.any():
        return joined([])
    # In loud noise a low F3 cannot be seen, and the network would learn to guess one.
    samples = degrade(random, played, is_mild=is_labelled or random.random() < 0.3)
    return features_of(samples, is_low[sources] if is_labelled else is_ordinary, labels_hz[sources] * speed / 40)


def _examples(path: Path, random: np.random.Generator) -> Examples:
    clean = read_clip(path, RATE).astype(np.float32)
    labels_hz = low_f3(clean)
    spacings_hz = labels_hz[:, 3] - labels_hz[:, 2]
    labels_hz[~((spacings_hz > _F4_SPACINGS_HZ[0]) & (spacings_hz < _F4_SPACINGS_HZ[1])), 3] = np.nan
    onsets = np.flatnonzero(np.diff(np.isfinite(labels_hz[:, 2]).astype(int), prepend=0) > 0)
    starts = [max(int(onset - random.integers(20, 60)), 0) for onset in onsets for _ in range(_TAKES)]
    parts = [_take(clean, labels_hz, first, random, is_labelled=True) for first in starts]
    parts += [_take(clean, labels_hz, first, random, is_labelled=False) for first in range(0, len(labels_hz) - 50, 100)]
    return joined(parts)


def main() -> None:
    parser = new_parser(__doc__, WEIGHTS_PATH)
    parser.add_argument("speech", type=Path, nargs="+", help="folders of recorded English")
    parser.add_argument("--start", type=Path, default=WEIGHTS_PATH, help="the weights that train_formants made")
    parser.add_argument("--clips", type=int, default=8000, help="synthetic ones")
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--scratch", type=Path, default=Path("build/low-f3"), help="where the examples are kept")
    arguments = parser.parse_args()

    def make_recorded() -> Examples:
        random = np.random.default_rng(arguments.seed)
        return joined([_examples(path, random) for path in find_clips(arguments.speech)])

    recorded = kept(arguments.scratch / "recorded", make_recorded)
    synthetic = kept(arguments.scratch / "synthetic", lambda: make_examples(arguments.seed, arguments.clips))
    is_low = np.isfinite(recorded[1][:, 2])
    print(f"{len(is_low)} recorded frames, of which {is_low.sum()} have a low F3", flush=True)
    order = np.repeat(np.arange(len(is_low)), np.where(is_low, _LABEL_WEIGHT, 1))
    features, formants_hz = joined([(recorded[0][order], recorded[1][order]), synthetic])
    with np.load(arguments.start) as stored:
        start, calibration = [stored[name].astype(np.float32) for name in _LAYERS], stored["calibration"]
    layers = optimiser.fit(features, formants_hz, arguments.steps, np.random.default_rng(arguments.seed), start, 0.25)
    halves = {name: layer.astype(np.float16) for name, layer in zip(_LAYERS, layers, strict=True)}
    np.savez(arguments.output, allow_pickle=False, calibration=calibration, **halves)


if __name__ == "__main__":
    main()
