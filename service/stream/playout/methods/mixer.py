"""One step of neural concealment, at 8 or 16 kHz: make the candidate fills, and let the network mix them bin by bin."""

import math
from functools import lru_cache

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp import fft
from voxmend.kernels.dsp.lanes import WIDTH, aligned_rows
from voxmend.kernels.dsp.vectors import TINY, mean_power
from voxmend.kernels.jit import plain, same_types
from voxmend.kernels.neural import mixing_network as net
from voxmend.kernels.neural import spectra as stft
from voxmend.kernels.neural.correction import WorkSpace, correct
from voxmend.service.stream.playout.methods import candidates

NARROW_RATE, WIDE_RATE = 8000, 16_000
PAST_MS, STEP_MS, MADE_MS = (
    hops * 1000 // stft.HOPS_IN_SECOND for hops in (stft.PAST_HOPS, stft.STEP_HOPS, stft.MADE_HOPS)
)
LONGEST_DISTANCE_MS = stft.AHEAD_HOPS * 1000 // stft.HOPS_IN_SECOND
NO_FUTURE = np.zeros(0, np.float32)

# The correction fades in and out over this long. The first candidate already joins its neighbours.
_EDGE_MS = 1
_AGE_SCALES_MS = (30, 150)

_correct = same_types(correct)


@lru_cache(maxsize=32)
def correction_share(distance: int, sample_rate: int) -> Samples:
    """How much of the network's correction each sample of a step takes. The caller must not change it."""
    made, edge_length = MADE_MS * sample_rate // 1000, _EDGE_MS * sample_rate // 1000
    share = np.ones(min(distance or made, made), np.float32)
    edge = ((np.arange(edge_length) + 0.5) / edge_length)[: len(share)]
    share[: len(edge)] = edge
    if 0 < distance <= made:
        share[-len(edge) :] *= edge[::-1]
    return share


class Mixer:
    """Holds a step's work space, and nothing from one step to the next. Training reads its arrays after a step."""

    def __init__(self, network: net.MixingNetwork, sample_rate: int) -> None:
        self.network, self.sample_rate = network, sample_rate
        hop = self._hop = sample_rate // stft.HOPS_IN_SECOND
        size = stft.FRAME_HOPS * hop
        bins = size // 2
        self._plan = plain(fft.new_plan(size))
        # Root-Hann, scaled so that white noise of unit power has unit power in each bin.
        self.window = (np.sin(np.pi * (np.arange(size) + 0.5) / size) / math.sqrt(bins)).astype(np.float32)

        self._signals = np.zeros((stft.CANDIDATES + 1, (stft.PAST_HOPS + stft.AHEAD_HOPS) * hop), np.float32)
        self._conditions = aligned_rows(1)
        self._correction = np.zeros(stft.MADE_HOPS * hop, np.float32)
        self.spectra = aligned_rows(bins * stft.SPECTRUM_ROWS)
        self.features = aligned_rows(bins * stft.FEATURE_ROWS)
        activations = aligned_rows((bins + 2 * net.MARGIN_BINS) * net.CHANNEL_ROWS)
        work = WorkSpace(
            signals=self._signals,
            window=self.window,
            conditions=self._conditions,
            frames=aligned_rows(2 * size),
            spare=aligned_rows(2 * size),
            spectra=self.spectra,
            features=self.features,
            flat_features=self.features.reshape(-1),
            state=aligned_rows(bins * net.CHANNEL_ROWS),
            activations=activations,
            flat_activations=activations.reshape(-1),
            pooled=aligned_rows(bins // net.BAND_BINS),
            units=aligned_rows(net.SUMMARY_UNITS // WIDTH),
            gains=aligned_rows(bins * stft.SPECTRUM_ROWS),
            correction=self._correction,
        )
        self._work = plain(work)
        self.past_length = stft.PAST_HOPS * hop
        self.level = 0.0  # the RMS by which the spectra are divided

    @property
    def first_candidate(self) -> Samples:
        return self._signals[0, self.past_length :]

    def step(self, past: Samples, age: int, distance: int = 0, future: Samples = NO_FUTURE) -> Samples:
        """The MADE_MS after `past`, or up to `future` if that is nearer. `past` ends with `age` concealed samples."""
        if len(future):
            candidates.write_two_sided(self._signals[: stft.CANDIDATES], past, distance, future, self.sample_rate)
        else:
            candidates.write_one_sided(self._signals[: stft.CANDIDATES], past, self.sample_rate)
        self._correct(age, distance, len(future))
        share = correction_share(distance, self.sample_rate)
        return self.first_candidate[: len(share)] + share * self._correction[: len(share)]

    def warm_up(self) -> None:
        self._correct(0, 0, 0)

    def _correct(self, age: int, distance: int, future_length: int) -> None:
        self.level = math.sqrt(mean_power(self._signals[0]) + TINY)
        step, age_ms = stft.STEP_HOPS * self._hop, 1000 * age / self.sample_rate
        self._conditions[0, stft.FRAMES :] = (
            1 if distance else -1,
            max(distance / step - 1, 0) * 2,
            min(distance / step - 1, 0) * 2 if distance else 0,
            2 - 2 * future_length / step if distance else 0,
            *(2 * age_ms / (age_ms + scale_ms) for scale_ms in _AGE_SCALES_MS),
            self.sample_rate == NARROW_RATE,
            1,
        )
        _correct(tuple(self.network), self._plan, self._work, self.level, age)
