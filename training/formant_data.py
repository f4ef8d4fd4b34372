"""Synthetic clips, and the network's features for them."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from numpy.typing import NDArray

from training.conditions import degrade
from training.synthesiser import LENGTH, Utterance, synthesise
from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.formant_features import (
    AFTER,
    BEFORE,
    FEATURES,
    HOP,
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


def _examples(seed: int, index: int) -> Examples:
    samples, utterance = make_clip(seed, index)
    x, state = np.pad(samples, (BEFORE, 0)), new_feature_state()
    frames = (LENGTH - AFTER) // HOP
    features = np.zeros((frames, FEATURES), np.float32)
    wanted = np.flatnonzero(utterance.is_audible[:frames])[::_FRAME_STRIDE]
    for frame in range(frames):
        take_spectrum(state, x[frame * HOP :])
        describe_frame(state, features[frame])
    return features[wanted].astype(np.float16), utterance.formants[wanted].astype(np.float32)


def make_examples(seed: int, clips: int) -> Examples:
    """Features, and F1–F4 in hertz, a row for each frame."""
    _examples(seed, 0)  # Compile once, and not in every worker.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        features, formants = zip(*pool.map(partial(_examples, seed), range(clips), chunksize=100), strict=True)
    return np.concatenate(features), np.concatenate(formants)
