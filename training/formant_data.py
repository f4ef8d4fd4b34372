"""Synthetic clips, and the network's features for them."""

import numba
import numpy as np
from numpy.typing import NDArray

from training.conditions import degrade
from training.synthesiser import LENGTH, Utterance, synthesise
from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.kernels.formants.formant_features import (
    AFTER,
    BEFORE,
    FEATURES,
    HOP,
    FeatureState,
    describe_frame,
    new_feature_state,
    take_spectrum,
)

# Neighbouring frames teach much the same thing.
_FRAME_STRIDE = 2

Examples = tuple[NDArray[np.float16], Samples]


def make_clip(seed: int, index: int, *, is_mild: bool = False) -> tuple[Samples, Utterance]:
    random = np.random.default_rng((seed, index))
    utterance = synthesise(random)
    return degrade(random, utterance.samples, is_mild=is_mild), utterance


@numba.njit  # type: ignore[untyped-decorator]
def _describe(state: FeatureState, x: Samples, features: Samples) -> None:
    for frame in range(len(features)):
        take_spectrum(state, x[frame * HOP :])
        describe_frame(state, features[frame])


def features_of(samples: Samples, is_wanted: Flags, formants_hz: Samples | Doubles) -> Examples:
    """The examples in a clip of LENGTH samples. The other two have a row for each frame."""
    frames = (LENGTH - AFTER) // HOP
    features = np.zeros((frames, FEATURES), np.float32)
    wanted = np.flatnonzero(is_wanted[:frames])[::_FRAME_STRIDE]
    _describe(new_feature_state(), np.pad(samples, (BEFORE, 0)), features)
    return features[wanted].astype(np.float16), formants_hz[wanted].astype(np.float32)


def joined(parts: list[Examples]) -> Examples:
    features, formants = zip((np.zeros((0, FEATURES), np.float16), np.zeros((0, 4), np.float32)), *parts, strict=True)
    return np.concatenate(features), np.concatenate(formants)


def _examples(seed: int, index: int) -> Examples:
    samples, utterance = make_clip(seed, index)
    return features_of(samples, utterance.is_audible, utterance.formants)


def make_examples(seed: int, clips: int) -> Examples:
    """Features, and F1–F4 in hertz, a row for each frame."""
    return joined([_examples(seed, index) for index in range(clips)])
