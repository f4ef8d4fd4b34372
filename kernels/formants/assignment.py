"""Assigning the four formants to resonances together, so that a resonance serves one formant.

Each ceiling's resonances are matched to the beliefs, in rising order, by dynamic programming. A formant may also stand
on a peak of its belief where linear prediction found nothing, but then not on another formant's resonance.
"""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.formant_hmm import FORMANTS, GRID_POINTS, GRID_START, GRID_STEP
from voxmend.kernels.formants.resonances import CEILINGS, MOST_RESONANCES, Resonances
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_exp

_PEAKS = 3
_PLACES = MOST_RESONANCES + _PEAKS
# The weight of a formant with no resonance, and the share of a sharp resonance's weight that passing it over costs.
_HIDDEN_WEIGHT, _SKIP_COST = 0.6, 0.75
# Two formants nearer than this are one peak of the spectrum, unless each has a resonance of its own.
_ONE_PEAK_HZ = 200
# But a back vowel's F1 and F2 do share one. If that were ruled out, F1 would be pushed down to the voice bar.
_SHARED_PEAK_WEIGHT = 0.3
# Two resonances nearer than this are more often one that the fit has split.
_SPLIT_HZ = 250
# But in /r/, F3 comes down below this to meet F2. Their spacing then counts this many times over.
_RHOTIC_HZ, _RHOTIC_SPREAD = 2000, 2.0
_LEAST_DENSITY, _NEARLY_IMPOSSIBLE = 1e-7, 1e-15
_new_blurred = on_stack(np.float32, FORMANTS, GRID_POINTS + 4)
_new_padded = on_stack(np.float32, GRID_POINTS + 8)
_new_table, _new_sources = on_stack(np.float64, FORMANTS, _PLACES), on_stack(np.int64, FORMANTS, _PLACES)
_new_places, _new_formants = on_stack(np.float64, _PLACES), on_stack(np.float64, FORMANTS)
_BLUR = np.array([0.3, 0.8, 1.0, 0.8, 0.3], np.float32)


@in_place
def _blur(belief: Samples, blurred: Samples) -> None:
    """A belief can be sharper than a resonance is exact. `blurred` has two spare points at each end."""
    padded = _new_padded()
    padded.fill(0)
    for n in range(GRID_POINTS):
        padded[n + 4] = belief[n]
    for n in range(len(blurred)):
        total = np.float32(0)
        for offset in range(len(_BLUR)):
            total += _BLUR[offset] * padded[n + offset]
        blurred[n] = total


@in_place
def _density(blurred: Samples, formant: int, log_hz: float) -> float:
    position = (log_hz - GRID_START[formant]) / GRID_STEP[formant] + 2
    if not 0 <= position < GRID_POINTS + 3:
        return 0.0
    n = int(position)
    before, after = blurred[formant, np.uint64(n)], blurred[formant, np.uint64(n + 1)]
    return float(before + (position - n) * (after - before) + _LEAST_DENSITY)


@in_place
def _find_peaks(blurred: Samples, formant: int, hertz: Doubles, weights: Doubles) -> None:
    weakest = 0
    for n in range(1, GRID_POINTS + 3):
        before, at, after = blurred[formant, n - 1], blurred[formant, n], blurred[formant, n + 1]
        if (at > before) & (at >= after) & (_HIDDEN_WEIGHT * at > weights[weakest]):
            position = n - 2 + 0.5 * (after - before) / (2 * at - before - after)
            hertz[weakest] = quick_exp(GRID_START[formant] + GRID_STEP[formant] * position)
            weights[weakest] = _HIDDEN_WEIGHT * at
            weakest = int(np.argmin(weights))


@in_place
def _link(formant: int, low_hz: float, high_hz: float, are_resonances: bool) -> float:
    """The weight of a formant, from 0, and the one below it at these places."""
    spacing_hz = (high_hz - low_hz) * (_RHOTIC_SPREAD if formant == 2 and high_hz < _RHOTIC_HZ else 1.0)
    if spacing_hz <= 1:
        return 0.0
    if are_resonances:
        return 1.0 if spacing_hz > _SPLIT_HZ else (spacing_hz / _SPLIT_HZ) ** 4
    if spacing_hz > _ONE_PEAK_HZ:
        return 1.0
    return _SHARED_PEAK_WEIGHT * (spacing_hz / _ONE_PEAK_HZ) ** 2 if formant == 1 else _NEARLY_IMPOSSIBLE


@in_place
def _best_link(hertz: Doubles, totals: Doubles, formant: int, place: int) -> tuple[float, int]:
    """The weight of the best choice for the formants below this one, and the place of the highest of them."""
    if not formant:
        return 1.0, 0
    best, best_source = 0.0, 0
    for source in range(_PLACES):
        if totals[formant - 1, source] > best:
            are_resonances = max(source, place) < MOST_RESONANCES
            link = _link(formant, hertz[formant - 1, source], hertz[formant, place], are_resonances)
            if totals[formant - 1, source] * link > best:
                best, best_source = totals[formant - 1, source] * link, source
    return best, best_source


@in_place
def _best_chain(hertz: Doubles, weights: Doubles, below: Doubles, chosen_hz: Doubles, to_beat: float) -> float:
    """The weight of the best choice of a place for each formant. If it is above `to_beat`, it goes into `chosen_hz`.

    `below` is, for each place, the product of the costs of passing over the resonances under it.
    """
    heaviest, at_most = _new_formants(), 1.0
    for formant in range(FORMANTS):
        heaviest[formant] = 0
        for place in range(_PLACES):
            weight = weights[formant, place] * (below[place] if formant == FORMANTS - 1 else 1.0)
            heaviest[formant] = max(heaviest[formant], weight)
        at_most *= heaviest[formant]
    if at_most <= to_beat:  # No link or cost is above 1, so most ceilings can be ruled out at once, and most places.
        return to_beat
    totals, sources = _new_table(), _new_sources()
    totals.fill(0)
    for formant in range(FORMANTS):
        least = heaviest[formant] * to_beat / at_most
        for place in range(_PLACES):
            if weights[formant, place] > least:
                lower, sources[formant, place] = _best_link(hertz, totals, formant, place)
                totals[formant, place] = lower * weights[formant, place]
    for place in range(_PLACES):
        totals[-1, place] *= below[place]
    place = int(np.argmax(totals[-1]))
    best = totals[-1, place]
    if best > to_beat:
        for formant in range(FORMANTS - 1, -1, -1):
            chosen_hz[formant], place = hertz[formant, place], sources[formant, place]
    return float(max(best, to_beat))


@in_place
def assign(beliefs: Samples, found: Resonances, chosen_hz: Doubles) -> None:
    """Put each formant's place into `chosen_hz`, in rising order. If there is no such order, it is left as it was."""
    blurred, hertz, weights, below, best = _new_blurred(), _new_table(), _new_table(), _new_places(), 0.0
    hertz.fill(0)
    weights.fill(0)
    for formant in range(FORMANTS):
        _blur(beliefs[formant], blurred[formant])
        _find_peaks(blurred, formant, hertz[formant, MOST_RESONANCES:], weights[formant, MOST_RESONANCES:])
    for ceiling in range(CEILINGS):
        below.fill(1)
        passed = 1.0
        for slot in range(found.counts[ceiling]):
            log_hz, sharpness = found.log_hz[ceiling, slot], found.weight[ceiling, slot]
            # Every resonance up to F4 is charged as passed over, and one that is used gets that back.
            skip, resonance_hz = 1 - _SKIP_COST * sharpness, quick_exp(log_hz)
            worth = math.sqrt(sharpness) / skip
            for formant in range(FORMANTS):
                hertz[formant, slot], weights[formant, slot] = resonance_hz, worth * _density(blurred, formant, log_hz)
            below[slot] = passed = passed * skip
            for place in range(MOST_RESONANCES, _PLACES):
                below[place] = passed if hertz[-1, place] > resonance_hz else below[place]
        for slot in range(found.counts[ceiling], MOST_RESONANCES):
            weights[:, slot].fill(0)
        best = _best_chain(hertz, weights, below, chosen_hz, best)
