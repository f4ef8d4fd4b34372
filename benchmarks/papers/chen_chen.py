"""Figures 1 to 3. Gains are in SNRL, the mean SNR of the segments that lost some packets but not all."""

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.systems import Voxmend
from benchmarks.papers.claims import Claim, Panel, Setting, listed, snr_db
from voxmend.kernels.arrays import Doubles

_LOSSES = (0.05, 0.1, 0.2, 0.3)
_SEGMENT_MS = 32
_METHODS = {
    **{name: (name, False) for name in ("linear", "jayant", "wiener", "kalman", "auto")},
    **{f"forward {name}": (name, True) for name in ("wiener", "kalman")},
}


def _scores(setting: Setting, interleave: int, name: str, loss: float) -> tuple[float, float]:
    method, side_info = _METHODS[name]
    system = Voxmend(0, method, "linear16", _SEGMENT_MS / interleave, interleave, side_info)
    whole, damaged = [], []
    for seed, speech in enumerate(setting.speech * (3 if len(setting.speech) == 1 else 1)):
        clean = speech[: len(speech) - len(speech) % (8 * _SEGMENT_MS)].reshape(-1, 8 * _SEGMENT_MS)
        lost = corpus.independent_loss(loss, len(clean) * interleave, seed)
        heard, counts = system(clean.ravel(), 8000, lost).reshape(clean.shape), lost.reshape(-1, interleave).sum(axis=1)
        whole.append(snr_db(clean, heard))
        # The paper's sentences had no pauses.
        counted = (counts > 0) & (counts < interleave) & (clean.std(axis=1) > 0.1 * clean.std())
        damaged += [snr_db(*pair) for pair in zip(clean[counted], heard[counted], strict=True)]
    return float(np.mean(whole)), float(np.mean(damaged))


def check(setting: Setting) -> list[Claim]:
    losses, snrl, snr = _LOSSES[1:3] if setting.is_quick else _LOSSES, {}, {}
    for interleave in (2, 4):
        curves: dict[str, Doubles] = {
            name: np.array([_scores(setting, interleave, name, loss) for loss in losses]) for name in _METHODS
        }
        for column, measure in enumerate(("SNR", "SNRL")):
            lines = {name: rows[:, column] for name, rows in curves.items()}
            setting.panels.append(Panel(f"{measure}, L = {interleave}", "loss", "dB", losses, lines))
        snr[interleave], snrl[interleave] = ({name: rows[:, n].mean() for name, rows in curves.items()} for n in (0, 1))

    def gain(
        text: str, interleave: int, better: str, worse: str, theirs: str, least: float, why_not: str = ""
    ) -> Claim:
        ours = snrl[interleave][better] - snrl[interleave][worse]
        return Claim(f"L = {interleave}: {text}", theirs, f"{ours:.1f} dB", ours >= least, why_not)

    order = [snrl[2][name] for name in ("linear", "jayant", "kalman", "forward kalman")]
    same_model = "given the same backward estimate of the spectrum, the two are nearly the same filter"
    lengths = [snr[interleave]["kalman"] for interleave in (2, 4)]
    return [
        Claim(
            "L = 2: of linear, Jayant, backward Kalman and forward Kalman, the third is better and the last is best",
            "",
            f"{listed(order)} dB",
            max(order[:2]) < order[2] < order[3],
        ),
        gain(
            "Jayant over linear",
            2,
            "jayant",
            "linear",
            "up to 1 dB",
            0,
            "with two taps, it gains nothing on some voices",
        ),
        gain("backward Kalman over Jayant", 2, "kalman", "jayant", "1.5–2 dB", 1.5),
        gain("forward Kalman over linear", 4, "forward kalman", "linear", "4–7 dB", 4),
        gain("backward Kalman over backward Wiener", 4, "kalman", "wiener", "2–3 dB", 2, same_model),
        gain(
            "backward Kalman over forward Wiener",
            4,
            "kalman",
            "forward wiener",
            "above 0 dB",
            0,
            "the true spectrum is worth more than the better filter",
        ),
        Claim(
            "Kalman's SNR is higher at L = 4 than at L = 2", "", f"{listed(lengths[::-1])} dB", lengths[1] > lengths[0]
        ),
    ]
