"""The coders of Lu and Doerschuk's chapter 5, for study. Each takes a whole recording at 8 kHz, and returns what a
decoder would make of it. None is fit for use, and nothing that streams depends on them.

All but the last code the first two formants of an AmFmDemodulator's estimates.
"""

from collections.abc import Callable

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.dsp.linear_prediction import autocorrelate, levinson
from voxmend.service.models import subbands
from voxmend.service.research.demodulators import AmFm, AmFmDemodulator

RATE, FORMANTS = 8000, 2

_FIXED_FRAME, _CODEBOOK_FRAME, _SUBFRAME = 180, 240, 60
_SHORTEST_LAG, _LONGEST_LAG, _LEAST_VOICING = 20, 147, 0.4
_CODEWORDS, _NONZERO_SHARE = 512, 0.23
_GAIN_STEP_DB = 2.0

Coder = Callable[[Doubles, int], Doubles]


def phase_differences(estimates: AmFm) -> Doubles:
    """δ, the shortest way round from each phase to the next."""
    return np.asarray(np.diff(np.unwrap(estimates.phase[:, :FORMANTS], axis=0), axis=0, prepend=0))


def code_by_prediction(estimates: AmFm, excitation: str = "codebook") -> tuple[Doubles, Doubles, Doubles]:
    """Section 5.3: the decoded speech, amplitudes and phase differences. `excitation` is "fixed" or "codebook"."""
    if excitation not in ("fixed", "codebook"):
        raise ValueError(f"excitation must be fixed or codebook, not {excitation!r}")
    coder = _fixed_coder(estimates.resynthesis) if excitation == "fixed" else _code_with_codebooks
    amplitudes = np.column_stack([coder(a, 2) for a in estimates.amplitude.T[:FORMANTS]])
    differences = np.column_stack([coder(delta, 0) for delta in phase_differences(estimates).T])
    return (amplitudes * np.cos(differences.cumsum(axis=0))).sum(axis=1), amplitudes, differences


def code_by_interpolation(estimates: AmFm, stride: int = 30) -> tuple[Doubles, Doubles]:
    """Section 5.4: exact amplitudes, and straight lines between every `stride`-th phase. Also returns their error."""
    times, phases = np.arange(len(estimates.phase)), phase_differences(estimates).cumsum(axis=0)
    lines = np.column_stack([np.interp(times, times[::stride], phase[::stride]) for phase in phases.T])
    return (estimates.amplitude[:, :FORMANTS] * np.cos(lines)).sum(axis=1), lines - phases


def code_at_baseband(estimates: AmFm, stride: int = 16) -> Doubles:
    """Section 5.4: move each formant down from its median frequency, and send its envelope and phase more slowly."""
    from scipy.signal import resample_poly  # Slow to import, and streams never need it.

    times, speech = np.arange(len(estimates.phase)), np.zeros(len(estimates.phase))
    for formant in range(FORMANTS):
        a, phase, hertz = (part[:, formant] for part in (estimates.amplitude, estimates.phase, estimates.frequency))
        carrier = np.exp(2j * np.pi * np.median(hertz) * times / RATE)
        slow = resample_poly(2 * a * np.cos(phase) / carrier, 1, stride)
        sent = _quantise_gain(np.abs(slow)) * np.exp(2j * np.pi * np.rint(np.angle(slow) / (2 * np.pi) * 32) / 32)
        speech += (resample_poly(sent, stride, 1)[: len(times)] * carrier).real
    return speech


def code_in_subbands(speech: Doubles) -> Doubles:
    """Section 5.5: in each band, a demodulator of one fixed formant. codec="amfm" takes the band's own phasor."""
    size, stride = subbands.FRAME_SAMPLES, subbands.FRAME_SAMPLES // subbands.PHASORS
    frames = np.array([subbands.split(frame) for frame in np.pad(speech, (0, -len(speech) % size)).reshape(-1, size)])
    width_hz, estimated = RATE / 2 / subbands.BANDS, np.empty_like(frames)
    for band, only in enumerate(np.eye(subbands.BANDS)[:, :, None]):
        signal = np.concatenate([subbands.join(frame * only) for frame in frames])
        level = float(signal.std()) + 1e-9
        # Told of little noise, the filter follows the signal with its amplitude, and loses the phase.
        found = AmFmDemodulator(RATE, (band + 0.5) * width_hz, q_a=level / 3, q_nu=8, q_f=0, r=level).push(signal)
        phasors = (found.amplitude * np.exp(1j * found.phase))[::stride].reshape(len(frames), -1)
        estimated[:, band] = phasors * np.exp(-1j * np.pi * np.arange(0, size, stride) / size)
    return np.concatenate([subbands.join(subbands.restore(subbands.quantise(one))) for one in estimated])[: len(speech)]


def _quantise_gain(gain: Doubles) -> Doubles:
    steps = np.rint(20 * np.log10(np.abs(gain) + 1e-12) / _GAIN_STEP_DB)
    return np.asarray(np.sign(gain) * 10 ** (steps * _GAIN_STEP_DB / 20))


def _whitening_filter(frame: Doubles, order: int) -> Doubles:
    return levinson(autocorrelate(frame * np.hamming(len(frame)), order), 1e-6)[0]


def _fixed_coder(speech: Doubles) -> Coder:
    """As in LPC-10: all four signals are excited by the speech's own pitch, or by noise."""
    from scipy.signal import lfilter

    source, next_pulse = np.random.default_rng(0).standard_normal(len(speech)), 0
    for start in range(0, len(speech), _FIXED_FRAME):
        r = autocorrelate(np.ascontiguousarray(speech[start : start + 2 * _FIXED_FRAME]), _LONGEST_LAG)
        period, part = _SHORTEST_LAG + int(r[_SHORTEST_LAG:].argmax()), source[start : start + _FIXED_FRAME]
        if r[period] > _LEAST_VOICING * r[0]:
            part[:] = 0
            part[next_pulse::period] = np.sqrt(period)
            next_pulse = (next_pulse - _FIXED_FRAME) % period

    def code(signal: Doubles, order: int) -> Doubles:
        decoded, memory = np.empty(len(signal)), np.zeros(order)
        for part in (slice(start, start + _FIXED_FRAME) for start in range(0, len(signal), _FIXED_FRAME)):
            a = _whitening_filter(signal[part], order)
            gain = _quantise_gain(np.sqrt(np.mean(np.convolve(signal[part], a, "valid") ** 2)))
            decoded[part], memory = lfilter([1], a, gain * source[part], zi=memory)
        return decoded

    return code


def _code_with_codebooks(signal: Doubles, order: int) -> Doubles:
    """As in CELP: the best of the excitation's past, and then the best of some ternary noise."""
    from scipy.signal import lfilter

    rng, padded = np.random.default_rng(0), np.pad(signal, (0, -len(signal) % _CODEBOOK_FRAME))
    noise = rng.choice([-1.0, 1.0], (_CODEWORDS, _SUBFRAME)) * (rng.random((_CODEWORDS, _SUBFRAME)) < _NONZERO_SHARE)
    lags = np.arange(_SHORTEST_LAG, _LONGEST_LAG + 1)[:, None]
    past, memory, pieces = np.zeros(_LONGEST_LAG), np.zeros(order), []
    for frame in padded.reshape(-1, _CODEBOOK_FRAME):
        a = _whitening_filter(frame, order)
        response = lfilter([1], a, np.eye(_SUBFRAME))
        for wanted in frame.reshape(-1, _SUBFRAME):
            excitation = np.zeros(_SUBFRAME)
            for book in (past[np.arange(_SUBFRAME) % lags - lags], noise):
                target, heard = wanted - lfilter([1], a, excitation, zi=memory)[0], book @ response
                matches, energies = heard @ target, (heard**2).sum(axis=1) + 1e-30
                best = int((matches**2 / energies).argmax())
                excitation += _quantise_gain(matches[best] / energies[best]) * book[best]
            piece, memory = lfilter([1], a, excitation, zi=memory)
            past = np.append(past, excitation)[_SUBFRAME:]
            pieces.append(piece)
    return np.concatenate(pieces)[: len(signal)]
