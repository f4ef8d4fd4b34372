"""Chapters 2 to 5, and appendix B."""

from dataclasses import asdict

import numpy as np
from scipy.signal import medfilt

from benchmarks.papers.claims import Claim, Panel, Setting, listed, snr_db
from voxmend import AmFm, AmFmDemodulator, AmFmModel, Decoder, DesaDemodulator, Encoder, ScalarSystem, amfm_coders
from voxmend.kernels.arrays import Doubles
from voxmend.service.research.amfm_model import half_power_width

_RATE = 16_000
_T = np.arange(1, 2401) / _RATE
_ENVELOPE, _SWEEPS = np.cos(2 * np.pi * 30 * _T), np.array([200, 2000]) + np.outer(_T, [12_000, -12_000])
_CHIRPS = _ENVELOPE * (np.cos(2 * np.pi * (200 + 6000 * _T) * _T) + 0.2 * np.cos(2 * np.pi * (2000 - 6000 * _T) * _T))
_NOISE = 0.1778
# The paper does not give DESA-1's five filters. These are spaced by octaves, with widths to match.
_DESA_CENTRES_HZ = 300 * 2.0 ** np.arange(5)


def _demodulate(model: AmFmModel, y: Doubles) -> AmFm:
    return AmFmDemodulator(**asdict(model)).push(y)


def _examples(setting: Setting) -> list[Claim]:
    model = AmFmModel(_RATE, 1000, q_a=2, q_nu=15, q_f=2)
    y = model.draw(1600)[0]
    resynthesis = snr_db(y, _demodulate(model, y).resynthesis)
    t = _T[:1600]
    chirp = _demodulate(AmFmModel(_RATE, 500, 0.1, 0.1, 3), _ENVELOPE[:1600] * np.cos(2 * np.pi * (500 + 2000 * t) * t))
    hertz = (chirp.frequency + chirp.modulation)[:, 0]
    error = np.sqrt(np.mean((hertz - 500 - 4000 * t)[400:] ** 2))
    setting.panels.append(Panel("One chirp", "seconds", "Hz", t, {"true": 500 + 4000 * t, "f + ν": hertz}))
    return [
        Claim("A signal from the model is reconstructed", "by eye", f"{resynthesis:.0f} dB", resynthesis > 15),
        Claim("A chirp of 500 to 900 Hz is tracked", "by eye", f"{error:.0f} Hz RMS", error < 30),
    ]


def _two_chirp_errors(y: Doubles, r: float) -> tuple[Doubles, Doubles]:
    """The row of Table 4.1: the filter's four errors, and DESA-1's two."""
    q_a = np.sqrt([0.001, 0.001 * 0.04])
    found = AmFmDemodulator(_RATE, [200, 2000], q_a=q_a, q_f=12**0.5, q_nu=0.1, r=r, p_a=0, p_nu=0).push(y)
    own = np.abs(found.amplitude) - np.abs(np.outer(_ENVELOPE, [1, 0.2])), found.frequency + found.modulation - _SWEEPS
    desa = DesaDemodulator(_RATE, _DESA_CENTRES_HZ, alpha=3 * _DESA_CENTRES_HZ)
    amplitudes, frequencies, energies = np.hstack((desa.push(y), desa.flush()))
    best = np.arange(len(y)), energies.argmax(axis=1)
    theirs = np.column_stack((amplitudes[best] - np.abs(_ENVELOPE), medfilt(frequencies[best], 7) - _SWEEPS[:, 0]))
    return np.mean(np.hstack(own) ** 2, axis=0), np.mean(theirs**2, axis=0)


def _table(setting: Setting) -> list[Claim]:
    rng, paper = (
        np.random.default_rng(0),
        np.array([[0.0034, 0.0027, 237.57, 6734.8], [0.0154, 0.0086, 669.14, 17_696]]),
    )
    clean, clean_desa = _two_chirp_errors(_CHIRPS, 1e-7)
    draws = [
        _two_chirp_errors(_CHIRPS + _NOISE * rng.standard_normal(len(_T)), _NOISE)
        for _ in range(20 if setting.is_quick else 300)
    ]
    noisy, noisy_desa = (np.median(rows, axis=0) for rows in zip(*draws, strict=True))
    desa, ours = np.append(clean_desa, noisy_desa), np.append(clean[::2], noisy[::2])
    return [
        Claim(
            "Table 4.1, clean: the errors of both amplitudes and frequencies",
            listed(paper[0], "g"),
            listed(clean, ".5g"),
            np.allclose(clean, paper[0], rtol=0.02),
        ),
        Claim(
            "The same in noise",
            listed(paper[1], "g"),
            listed(noisy, ".3g"),
            np.allclose(noisy, paper[1], rtol=0.3),
            "these are medians, and theirs was one lucky draw",
        ),
        Claim(
            "DESA-1's errors are larger, clean and in noise",
            "0.0207, 2.04e+05, 0.047, 3.58e+06",
            listed(desa, ".3g"),
            (desa > ours).all(),
        ),
    ]


def _bounds(setting: Setting) -> list[Claim]:
    model = AmFmModel(_RATE, 500, q_a=50, q_nu=12, q_f=2, p_f=4000**0.5, p_phi=0.1)
    bound, errors = model.cramer_rao_bound(1001)[:, 0], []
    for seed in range(30 if setting.is_quick else 300):
        y, truth = model.draw(1001, seed)
        found = _demodulate(model, y)
        errors.append(np.hstack((found.frequency, found.modulation)) - truth[:, 0, 2:0:-1])
    measured, ours = np.sqrt(np.mean(np.square(errors), axis=0)), bound[-1, 2:0:-1]
    curves = {
        "f: bound": bound[:, 2],
        "f: filter": measured[:, 0],
        "ν: bound": bound[:, 1],
        "ν: filter": measured[:, 1],
    }
    setting.panels.append(Panel("The Cramér-Rao bound", "ms", "RMS error, Hz", np.arange(1001) / 16, curves))
    runs = 300 if setting.is_quick else 1000
    plain, shifted = (ScalarSystem().rate_distortion_bound(outer=runs, method=name) for name in ("plain", "shifted"))
    converged = ScalarSystem().rate_distortion_bound(outer=1500 if setting.is_quick else 10_000, inner=200)
    misses = np.abs(np.log(np.array([plain, shifted]) / 0.1328))
    return [
        Claim(
            "The Cramér-Rao bound on f and ν at 62.5 ms",
            "45.151, 46.5 Hz",
            f"{listed(ours, '.2f')} Hz",
            np.allclose(ours, [45.151, 46.5], rtol=0.01),
        ),
        Claim(
            "The filter's error lies above it",
            "",
            f"{listed(measured[-1], '.0f')} Hz",
            (measured[500:].mean(axis=0) > ours).all(),
        ),
        Claim(
            "The rate-distortion bound of the scalar example",
            "0.1328",
            f"{converged:.4f}, sampled a step at a time",
            abs(converged / 0.1328 - 1) < 0.1,
        ),
        Claim(
            "Shifting whole paths comes nearer to it than plain sampling",
            "0.1044, 0.0438",
            listed([shifted, plain], ".4f"),
            misses[1] < misses[0],
        ),
    ]


def _expansion(setting: Setting) -> Claim:
    (hertz, modulated), (_, plain) = (AmFmModel(_RATE, 1000, 1, q_nu, r=0).spectrum() for q_nu in (20, 0))
    curves = {"y": modulated / modulated.max(), "a, moved to 1 kHz": plain / plain.max()}
    setting.panels.append(
        Panel(
            "Bandwidth expansion", "Hz", "power", hertz[256:769], {name: one[256:769] for name, one in curves.items()}
        )
    )
    ratio = half_power_width(hertz, modulated) / half_power_width(hertz, plain)
    return Claim(
        "The signal is several times as wide as a and ν",
        "roughly 3, by definition",
        f"{ratio:.1f} at half power",
        ratio > 2.5,
    )


def study_coders(speech: Doubles) -> tuple[dict[str, Doubles], dict[str, list[float]], Doubles]:
    """What each coder makes of speech; the SNRs of a₁, a₂, δ₁ and δ₂; and the error of interpolated φ₁."""
    level = float(speech.std())
    found = AmFmDemodulator(
        8000, [450, 1500, 2500, 3400], q_a=level * np.array([0.16, 0.04, 0.02, 0.01]), q_f=0, r=level / 100
    ).push(speech)
    signals = np.hstack((found.amplitude[:, :2], amfm_coders.phase_differences(found))).T
    heard, snrs = {"two formants, not coded": (found.amplitude * np.cos(found.phase))[:, :2].sum(axis=1)}, {}
    for excitation in ("fixed", "codebook"):
        heard[f"prediction, {excitation} excitation"], *decoded = amfm_coders.code_by_prediction(found, excitation)
        snrs[excitation] = [snr_db(*pair) for pair in zip(signals, np.hstack(decoded).T, strict=True)]
    heard["interpolated phase"], error = amfm_coders.code_by_interpolation(found)
    heard["baseband"], heard["subband"] = amfm_coders.code_at_baseband(found), amfm_coders.code_in_subbands(speech)
    encoder, decoder = Encoder(8000, codec="amfm"), Decoder(8000)
    heard['codec="amfm"'] = np.concatenate(
        [*map(decoder.push, encoder.push(speech) + encoder.flush()), decoder.flush()], dtype=np.float64
    )
    return heard, snrs, error[:, 0]


def _coders(setting: Setting) -> list[Claim]:
    speech = setting.speech[0][:32_000].astype(np.float64)
    heard, snrs, phase_error = study_coders(speech)
    overall = {name: snr_db(speech, one) for name, one in heard.items()}
    others = [overall[name] for name in ("interpolated phase", "baseband", "subband")]
    codebook = overall["prediction, codebook excitation"]
    return [
        Claim(
            "With a fixed excitation, a₁, a₂, δ₁ and δ₂ are lost",
            "−2.43, −1.01, −0.13, 0.17 dB",
            f"{listed(snrs['fixed'])} dB",
            max(snrs["fixed"]) < 3,
        ),
        Claim(
            "Codebooks do better, but the phase's errors add up and ruin the speech",
            "9.66, 10.21, 7.36, 13.35 dB",
            f"{listed(snrs['codebook'])} dB; speech {codebook:.1f} dB",
            min(np.subtract(snrs["codebook"], snrs["fixed"])) > 3 > codebook,
        ),
        Claim(
            "Interpolating every 30th phase leaves an error of large amplitude",
            "beside π, by eye",
            f"{np.abs(phase_error).max():.1f} radians at its peak, {phase_error.std():.1f} RMS",
            np.abs(phase_error).max() > np.pi / 2,
        ),
        Claim(
            "Subbands are the most promising, beside interpolated phase and baseband",
            "not tried",
            f"{listed([others[2], *others[:2]])} dB",
            others[2] > max(others[:2]) + 3,
            "it does not lead by 3 dB, although it codes every band and they only two formants",
        ),
    ]


def check(setting: Setting) -> list[Claim]:
    return [*_examples(setting), *_table(setting), *_bounds(setting), _expansion(setting), *_coders(setting)]
