"""From a frame's noisy symbols to speech, by the optimal filter or by one of the conventional decoders."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.vectors import peak
from voxmend.kernels.jit import Plain, in_place, kernel
from voxmend.kernels.switched.optimal_filter import Bank, Filter, look_ahead, reconstruct, switch
from voxmend.kernels.switched.soft_bits import Fields, filter_fields, hard_value, noise_variance, value_likelihoods

HARD, MAP, OPTIMAL = range(3)
# A larger symbol is a fault, not a reading.
LARGEST_SYMBOL = 32.0
_LEAST_LIKELIHOOD = 1e-12
# The rest of the transitions are the trained ones, which keeps one odd stretch from ruling the next.
_LEARNED_SHARE = 0.5
_NOISE_FRAMES = 8
# In heavy noise, the distance to the nearer of ±1 understates it by about this.
_FOLDING = 1.4


@kernel
def erase_faults(symbols: Doubles, erasure: float) -> Doubles:
    kept = np.empty(len(symbols))
    for n in range(len(symbols)):
        kept[n] = symbols[n] if 0 < abs(symbols[n]) <= LARGEST_SYMBOL else erasure
    return kept


@kernel
def read_fields(
    fields: Plain, probabilities: Doubles, symbols: Doubles, noise: Doubles, method: int
) -> tuple[Doubles, Doubles, bool]:
    """The posteriors of the excitation's fields, the symbols after them, and whether hard decisions will do for those.

    `noise` is the running variance of these symbols' noise, and the frames that it rests on.
    """
    layout, is_clean = Fields(*fields), True
    for n in range(len(symbols)):
        is_clean &= abs(symbols[n]) == 1
    clean = symbols if is_clean else erase_faults(symbols, 0.0)
    variance = 0.0 if is_clean else noise_variance(clean)
    noise[1] = min(noise[1] + 1, _NOISE_FRAMES)
    noise[0] += (variance - noise[0]) / noise[1]
    is_hard = method == HARD or is_clean
    return filter_fields(layout, probabilities, clean, noise[0], is_hard), clean[layout.widths.sum() :], is_hard


@in_place
def _variance_for(symbols: Doubles, variance: float) -> float:
    """The noise variance to decode with.

    Learning lags behind a sudden fade, and too much trust does far more harm than too little.
    """
    distance = heard = 0.0
    for symbol in symbols:
        if symbol:
            distance, heard = distance + (abs(symbol) - 1) ** 2, heard + 1
    return max(variance, _FOLDING * distance / max(heard, 1))


@kernel
def _likelihoods(symbols: Doubles, segments: int, variance: float, is_told: bool, is_hard: bool) -> Samples:
    clean, width = erase_faults(symbols.ravel(), 0.0), symbols.shape[1]
    likelihoods, row = np.zeros((len(symbols), 1 << width), np.float32), np.empty(1 << width)
    for k in range(len(symbols)):
        if is_hard:
            likelihoods[k, hard_value(clean, k * width, width)] = 1
        else:
            frame = clean[k // segments * segments * width :][: segments * width]
            value_likelihoods(clean, k * width, width, variance if is_told else _variance_for(frame, variance), row)
            for j in range(len(row)):
                likelihoods[k, j] = max(row[j], _LEAST_LIKELIHOOD)
    return likelihoods


@kernel
def _decide(likelihoods: Samples, transitions: Samples, probabilities: Samples, segments: int, lag: int) -> None:
    """Replace each of the first rows by certainty of its best state. `probabilities` is the HMM filter (20)."""
    transposed = transitions.T.copy()
    plain_filter = Filter(probabilities, np.empty((0, len(probabilities)), np.float32))
    for k in range(segments):
        switch(plain_filter, transitions, likelihoods[k])
        best = np.argmax(probabilities * look_ahead(transposed, likelihoods[k + 1 : k + 1 + lag]))
        for i in range(len(probabilities)):
            likelihoods[k, i] = i == best


@kernel
def decode_frame(
    fields: Plain,
    learned: Doubles,
    symbols: Doubles,
    noise: tuple[float, bool],
    excitation: Doubles,
    method: int,
    lag: int,
) -> Samples:
    """Decode one frame of speech.

    `symbols` has a row for each segment of this frame, and for any after it. `fields` are those of a Filter and a Bank,
    the trained transitions, the MAP decoder's probabilities, and a segment's length. `noise` is its variance, and
    whether that was told and not learned.
    """
    state, bank, trained, probabilities, length = Filter(*fields[0]), Bank(*fields[1]), fields[2], fields[3], fields[4]
    transitions, segments = np.empty(trained.shape, np.float32), len(excitation) // length
    for i in range(len(trained)):
        for j in range(len(trained)):
            transitions[i, j] = (1 - _LEARNED_SHARE) * trained[i, j] + _LEARNED_SHARE * learned[i, j]
    likelihoods = _likelihoods(symbols, segments, noise[0], noise[1], method == HARD)
    if method == MAP:
        _decide(likelihoods, transitions, probabilities, segments, lag)
    ahead = lag if method == OPTIMAL else 0
    speech = reconstruct(state, bank, transitions, likelihoods, excitation.astype(np.float32), length, ahead)
    # Stable predictors can still grow by switching, and silence must end in zeros.
    if not 1e-9 < peak(speech[-len(state.memory) :]) < 4:
        state.memory[:] = 0
    for n in range(len(speech)):
        speech[n] = 0 if math.isnan(speech[n]) else min(max(speech[n], -1), 1)
    return speech
