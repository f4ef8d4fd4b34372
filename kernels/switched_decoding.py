"""From a frame's noisy symbols to speech, by the optimal filter or by one of the conventional decoders."""

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.jit import Plain, kernel
from voxmend.kernels.soft_bits import Fields, filter_fields, hard_value, noise_variance, value_likelihoods
from voxmend.kernels.switched_filter import Bank, Filter, look_ahead, reconstruct

HARD, MAP, OPTIMAL = range(3)
# A larger symbol is a fault, not a reading.
LARGEST_SYMBOL = 32.0
_LEAST_LIKELIHOOD = 1e-30
# The rest of the transitions are the trained ones, which keeps one odd stretch from ruling the next.
_LEARNED_SHARE = 0.5
_NOISE_FRAMES = 8


@kernel
def erase_faults(symbols: Doubles, erasure: float) -> Doubles:
    kept = np.empty(len(symbols))
    for n in range(len(symbols)):
        kept[n] = symbols[n] if 0 < abs(symbols[n]) <= LARGEST_SYMBOL else erasure
    return kept


@kernel
def read_fields(
    fields: Plain, chances: Doubles, symbols: Doubles, noise: Doubles, method: int
) -> tuple[Doubles, Doubles, bool]:
    """The posteriors of the excitation's fields, the symbols after them, and whether hard decisions will do for those.

    `noise` is the running variance of these symbols' noise, and the frames that it rests on.
    """
    clean, layout = erase_faults(symbols, 0.0), Fields(*fields)
    variance = noise_variance(clean)
    noise[1] = min(noise[1] + 1, _NOISE_FRAMES)
    noise[0] += (variance - noise[0]) / noise[1]
    is_hard = method == HARD or (variance == 0 and np.count_nonzero(clean) == len(clean))
    return filter_fields(layout, chances, clean, noise[0], is_hard), clean[layout.widths.sum() :], is_hard


@kernel
def _decide(likelihoods: Doubles, transitions: Doubles, chances: Doubles, segments: int, lag: int) -> None:
    """Replace each of the first rows by certainty of its best state. `chances` is the HMM filter (20)."""
    for k in range(segments):
        reached = np.zeros(len(chances))
        for j in range(len(chances)):
            for i in range(len(chances)):
                reached[i] += chances[j] * transitions[j, i] * likelihoods[k, i]
        total, beta = reached.sum(), look_ahead(transitions, likelihoods[k + 1 : k + 1 + lag])
        best = np.argmax(reached * beta)
        for i in range(len(chances)):
            chances[i], likelihoods[k, i] = reached[i] / total, i == best


@kernel
def decode_frame(
    fields: Plain, learned: Doubles, symbols: Doubles, variance: float, excitation: Doubles, method: int, lag: int
) -> Doubles:
    """`symbols` has a row for each segment of this frame, and for any after it.

    `fields` are those of a Filter and a Bank, the trained transitions, the MAP decoder's chances, and a segment's
    length.
    """
    state, bank, trained, chances, length = fields
    transitions = (1 - _LEARNED_SHARE) * trained + _LEARNED_SHARE * learned
    clean, width = erase_faults(symbols.ravel(), 0.0), symbols.shape[1]
    likelihoods = np.zeros((len(symbols), len(trained)))
    for k in range(len(symbols)):
        if method == HARD:
            likelihoods[k, hard_value(clean, k * width, width)] = 1
        else:
            value_likelihoods(clean, k * width, width, variance, likelihoods[k])
            for j in range(len(trained)):
                likelihoods[k, j] = max(likelihoods[k, j], _LEAST_LIKELIHOOD)
    if method == MAP:
        _decide(likelihoods, transitions, chances, len(excitation) // length, lag)
    filtered = Filter(*state)
    speech = reconstruct(filtered, Bank(*bank), transitions, likelihoods, excitation, length, lag * (method == OPTIMAL))
    # Stable predictors can still grow by switching, and silence must end in zeros.
    largest = np.abs(speech[-len(filtered.memory) :]).max()
    if not 1e-9 < largest < 4:
        filtered.memory[:] = 0
    return speech
