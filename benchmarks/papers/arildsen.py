"""Figures 2 and 3: the AR(5) source at four bits. Each lag has filters designed for it."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers.claims import Claim, Panel, Setting, listed, snr_db
from voxmend import ARCoding, ARDecoder, AREncoder, design_coding
from voxmend.kernels.arrays import Doubles
from voxmend.service.models.gilbert_elliott import draw_losses

_SOURCE = np.array([-0.2948, -0.9527, -0.0032, 0.0040, 0.1995])
_LOSSES, _LAGS = (0.001, 0.01, 0.1, 0.25, 0.483, 0.7), range(6)
_GAINS_DB = {(None, 0.1): 2.0, (None, 0.483): 3.5, (3, 0.1): 1.5, (3, 0.483): 3.0}
_RADIANS = np.linspace(0, np.pi, 129)


def _snr_db(signal: Doubles, coding: ARCoding, loss: float, burst: int | None, lag: int) -> float:
    decoder = ARDecoder(coding, lag)
    heard = decoder.push(AREncoder(coding).push(signal), draw_losses(loss, burst, len(signal), 1))
    return snr_db(signal, np.append(heard, decoder.flush()))


def _spectrum_db(taps: Doubles) -> Doubles:
    return np.asarray(20 * np.log10(np.abs(np.fft.rfft(taps, 2 * len(_RADIANS) - 2)) + 1e-6))


def check(setting: Setting) -> list[Claim]:
    losses, lags = ((0.1, 0.483), (0, 5)) if setting.is_quick else (_LOSSES, _LAGS)
    signal = lfilter(
        [1], np.append(1, -_SOURCE), np.random.default_rng(0).standard_normal(50_000 if setting.is_quick else 200_000)
    )
    cases = [(burst, loss, lag) for burst in (None, 3) for loss in losses for lag in lags]
    designs = {(burst, loss, lag): design_coding(_SOURCE, loss, burst=burst, lag=lag) for burst, loss, lag in cases}
    snrs = {
        (burst, loss, lag): _snr_db(signal, coding, loss, burst, lag) for (burst, loss, lag), coding in designs.items()
    }
    for burst, title in ((None, "Independent losses"), (3, "Bursts of 3")):
        curves = {f"lag {lag}": [snrs[burst, loss, lag] for loss in losses] for lag in lags}
        setting.panels.append(Panel(title, "loss", "SNR, dB", losses, curves))
    inverse = _spectrum_db(np.append(1, -_SOURCE))
    errors = {f"loss {loss}": _spectrum_db(np.append(1, -designs[None, loss, 5].predictor)) for loss in losses}
    feedbacks = {f"loss {loss}": _spectrum_db(designs[None, loss, 5].feedback) for loss in losses}
    setting.panels.append(Panel("1 − P(z)", "radians", "dB", _RADIANS, {**errors, "the source's inverse": inverse}))
    setting.panels.append(Panel("F(z)", "radians", "dB", _RADIANS, feedbacks))

    by_lag = [_snr_db(signal, designs[None, 0.483, 5], 0.483, None, lag) for lag in _LAGS]
    claims = [
        Claim("Theorem 1: each added lag lowers the error", "", f"{listed(by_lag, '.2f')} dB", all(np.diff(by_lag) > 0))
    ]
    for (burst, loss), theirs in _GAINS_DB.items():
        ours, kind = snrs[burst, loss, 5] - snrs[burst, loss, 0], "in bursts of 3" if burst else "independent"
        claims.append(
            Claim(
                f"Lag 5 over lag 0, at {loss:.0%} loss, {kind}, to within 1 dB",
                f"{theirs} dB",
                f"{ours:.1f} dB",
                abs(ours - theirs) < 1,
            )
        )
    distance = min(np.abs(errors[f"loss {loss}"] - inverse).max() for loss in (0.1, 0.483))
    feedback = min(feedbacks[f"loss {loss}"].max() for loss in (0.1, 0.483))
    ours_text = f"1 − P is up to {distance:.0f} dB from the inverse; F reaches {feedback:.0f} dB"
    return [
        *claims,
        Claim(
            "The designs do not whiten the source, and do feed noise back",
            "",
            ours_text,
            distance > 3 and feedback > -20,
        ),
    ]
