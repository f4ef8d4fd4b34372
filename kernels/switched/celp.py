"""The switched CELP coder's excitation: an adaptive codebook, and codewords that are signed pulses.

A segment's fields are the lag, its gain, the pulses' gain, and the pulses. Pulse p lies at 5m + (p mod 5), where m is
the codeword's low three bits. Its top bit is the sign.
"""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.dsp.vectors import TINY, add_scaled, dot
from voxmend.kernels.jit import in_place, kernel
from voxmend.kernels.switched.dpcm import GAIN_BITS, GAINS

PULSES = 7
WIDTHS = (7, 3, GAIN_BITS, *[4] * PULSES)
SEGMENT, SHORTEST_LAG, HISTORY = 40, 20, 147

_LAG, _LAG_GAIN, _GAIN, _FIRST_PULSE = range(4)
_TRACKS, _PLACES = 5, 8
_LAG_GAINS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.82, 0.94, 1.08])
# Errors are weighed by A(z/γ₁) / A(z/γ₂), which lets them hide under the formants.
_WEIGHTING = (0.9, 0.45)
# And then by a shelf, so that few pulses are spent on rumble.
_RUMBLE_ZERO, _RUMBLE_POLE = 0.975, 0.92
MEMORY_ROWS = 4
_SEARCH_ROUNDS = 3
# The decoder adds this much more of the last period, which lowers the noise between harmonics.
_ENHANCEMENT = 0.35


@kernel
def _echo(history: Doubles, lag: int) -> Doubles:
    echo = np.empty(SEGMENT)
    for n in range(SEGMENT):
        echo[n] = history[HISTORY - lag + n] if n < lag else echo[n - lag]
    return echo


@in_place
def _remember(history: Doubles, latest: Doubles) -> None:
    kept = len(history) - len(latest)
    for n in range(len(history)):
        history[n] = history[n + len(latest)] if n < kept else latest[n - kept]


@kernel
def _excite(history: Doubles, lag: int, lag_gain: float, pulses: Doubles) -> Doubles:
    excitation = _echo(history, lag)
    for n in range(SEGMENT):
        excitation[n] = min(max(lag_gain * excitation[n] + pulses[n], -2), 2)
        if abs(excitation[n]) < 1e-12:
            excitation[n] = 0
    _remember(history, excitation)
    return excitation


@kernel
def _place(pulse: int, codeword: int) -> tuple[int, float]:
    return _TRACKS * (codeword % _PLACES) + pulse % _TRACKS, 1.0 if codeword < _PLACES else -1.0


@kernel
def _weigh(speech: Doubles, excitation: Doubles, taps: Doubles, spectrum: Doubles, memory: Doubles) -> Doubles:
    """The weighted error of this excitation. `memory` moves on: it has a row for each stage's output, newest first."""
    weighted = np.empty(SEGMENT)
    for n in range(SEGMENT):
        decoded = excitation[n] + dot(taps, memory[0])
        error = weighted[n] = speech[n] - decoded
        above = below = 1.0
        for i in range(len(taps)):
            above, below = above * _WEIGHTING[0], below * _WEIGHTING[1]
            weighted[n] += spectrum[i + 1] * (above * memory[1, i] - below * memory[2, i])
        passed = _RUMBLE_POLE * memory[3, 0] + weighted[n] - _RUMBLE_ZERO * memory[2, 0]
        for i in range(len(taps) - 1, 0, -1):
            for row in range(3):
                memory[row, i] = memory[row, i - 1]
        memory[0, 0], memory[1, 0], memory[2, 0] = decoded, error, weighted[n]
        memory[3, 0] = weighted[n] = passed
    return weighted


@kernel
def _respond(response: Doubles, excitation: Doubles) -> Doubles:
    output = np.zeros(SEGMENT)
    for n in range(SEGMENT):
        add_scaled(output[n:], excitation[n], response)
    return output


@kernel
def _best_lag(history: Doubles, response: Doubles, target: Doubles) -> int:
    best, highest = SHORTEST_LAG, 0.0
    for lag in range(SHORTEST_LAG, HISTORY + 1):
        heard = _respond(response, _echo(history, lag))
        match = dot(heard, target) / math.sqrt(dot(heard, heard) + TINY)
        if match > highest:
            best, highest = lag, match
    return best


@kernel
def _best_pulses(response: Doubles, target: Doubles, codewords: Integers) -> Doubles:
    """Place each pulse in turn where it helps the others most, and go round again."""
    pulses, heard = np.zeros(SEGMENT), np.zeros(SEGMENT)
    for turn in range(_SEARCH_ROUNDS * PULSES):
        pulse = turn % PULSES
        if turn >= PULSES:
            at, sign = _place(pulse, codewords[pulse])
            pulses[at] -= sign
            add_scaled(heard[at:], -sign, response)
        match, energy, highest = dot(heard, target), dot(heard, heard), -math.inf
        for codeword in range(2 * _PLACES):
            at, sign = _place(pulse, codeword)
            own = response[: SEGMENT - at]
            new_energy = energy + 2 * sign * dot(own, heard[at:]) + dot(own, own)
            score = (match + sign * dot(own, target[at:])) / math.sqrt(abs(new_energy) + TINY)
            if score > highest:
                codewords[pulse], highest = codeword, score
        at, sign = _place(pulse, codewords[pulse])
        pulses[at] += sign
        add_scaled(heard[at:], sign, response)
    return pulses


@in_place
def _best_gains(target: Doubles, echo: Doubles, pulses: Doubles) -> tuple[int, int]:
    best, least, overlap = (0, 0), math.inf, dot(echo, pulses)
    echo_match, echo_energy = dot(echo, target), dot(echo, echo)
    match, energy = dot(pulses, target), dot(pulses, pulses)
    for i, lag_gain in enumerate(_LAG_GAINS):
        for j, gain in enumerate(GAINS):
            error = lag_gain * (lag_gain * echo_energy - 2 * echo_match + 2 * gain * overlap)
            error += gain * (gain * energy - 2 * match)
            if error < least:
                best, least = (i, j), error
    return best


@kernel
def encode_celp(frame: Doubles, taps: Doubles, spectra: Doubles, history: Doubles, memory: Doubles) -> Integers:
    """Analysis by synthesis. For each segment, `taps` has the bank's predictor and `spectra` the speech's own A(z)."""
    fields, silence, impulse = np.zeros((len(taps), len(WIDTHS)), np.int64), np.zeros(SEGMENT), np.zeros(SEGMENT)
    impulse[0] = -1
    for k in range(len(taps)):
        speech = frame[k * SEGMENT : (k + 1) * SEGMENT]
        target = _weigh(speech, silence, taps[k], spectra[k], memory.copy())
        response = _weigh(silence, impulse, taps[k], spectra[k], np.zeros_like(memory))
        lag = _best_lag(history, response, target)
        echo, rest = _respond(response, _echo(history, lag)), target.copy()
        add_scaled(rest, -min(max(dot(echo, target) / (dot(echo, echo) + TINY), 0), _LAG_GAINS[-1]), echo)
        pulses = _best_pulses(response, rest, fields[k, _FIRST_PULSE:])
        lag_gain, gain = _best_gains(target, echo, _respond(response, pulses))
        fields[k, _LAG], fields[k, _LAG_GAIN], fields[k, _GAIN] = lag - SHORTEST_LAG, lag_gain, gain
        _weigh(speech, _excite(history, lag, _LAG_GAINS[lag_gain], GAINS[gain] * pulses), taps[k], spectra[k], memory)
    return fields.ravel()


@kernel
def celp_excitation(posteriors: Doubles, history: Doubles) -> Doubles:
    """Decode the excitation from the likeliest lag, and the mean of the gains and the pulses."""
    segments = len(posteriors) // len(WIDTHS)
    excitation = np.zeros(segments * SEGMENT)
    for k in range(segments):
        fields, pulses = posteriors[k * len(WIDTHS) :], np.zeros(SEGMENT)
        gain = dot(GAINS, fields[_GAIN])
        for pulse in range(PULSES):
            for codeword in range(2 * _PLACES):
                at, sign = _place(pulse, codeword)
                pulses[at] += gain * sign * fields[_FIRST_PULSE + pulse, codeword]
        lag, lag_gain = SHORTEST_LAG + int(np.argmax(fields[_LAG])), dot(_LAG_GAINS, fields[_LAG_GAIN])
        enhanced = _ENHANCEMENT * lag_gain * _echo(history, lag)
        plain = _excite(history, lag, lag_gain, pulses)
        add_scaled(enhanced, 1.0, plain)
        scale = math.sqrt(dot(plain, plain) / (dot(enhanced, enhanced) + TINY))
        add_scaled(excitation[k * SEGMENT : (k + 1) * SEGMENT], scale, enhanced)
    return excitation
