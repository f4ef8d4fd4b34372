"""Train the formant network, and calibrate the tracker's uncertainty.

    python -m training.train_formants SPEECH…

It learns from synthetic speech first. Then it labels the recorded speech in those folders, and learns from both.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from training import optimiser
from training.formant_data import Examples, joined, make_clip, make_examples
from training.formant_labels import label_speech
from training.speech import find_clips, new_parser
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.formant_features import AFTER, BEFORE, HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.frame_estimator import UNCERTAINTY_CUES, EstimatorModel
from voxmend.kernels.formants.network import Network, new_network
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import FRAME, track
from voxmend.kernels.formants.votes import SPARSE_PITCH_HZ
from voxmend.kernels.jit import plain
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES
from voxmend.service.models.formant_model import WEIGHTS_PATH, ceilings_for
from voxmend.service.stream.formants.models import new_states, voicing_model

_ONE_SIGMA = 0.683
_PROBE_WEIGHT = 0.25


def _run(model: EstimatorModel, seed: int, clips: int) -> tuple[Doubles, Doubles]:
    """The errors and the uncertainties of the voiced frames. Half the clips are mild, as most recordings are."""
    errors, uncertainties = [], []
    for index in range(clips):
        samples, utterance = make_clip(seed, index, is_mild=index % 2 == 0)
        frames = np.zeros((len(samples) - AFTER) // HOP, FRAME)
        silence = np.zeros(BEFORE, np.float32)
        extras = np.empty((len(frames), CANDIDATES, 2), np.float32), np.empty((len(frames), 1), np.float32)
        track(new_states(), plain((model, voicing_model())), silence, samples, frames, extras)
        wanted = frames["voiced"] & (frames["pitch"] < SPARSE_PITCH_HZ) & utterance.is_audible[: len(frames)]
        errors.append(np.abs(frames["frequency"] - utterance.formants[: len(frames)])[wanted])
        uncertainties.append(frames["uncertainty"][wanted])
    return np.concatenate(errors), np.concatenate(uncertainties)


def _quantile_regression(cues: Doubles, values: Doubles) -> Doubles:
    def loss(weights: Doubles) -> tuple[float, Doubles]:
        residual = values - cues @ weights
        slope = np.where(residual > 0, _ONE_SIGMA, _ONE_SIGMA - 1)
        return float(np.mean(slope * residual)), -(slope @ cues) / len(values)

    return np.asarray(minimize(loss, np.linalg.lstsq(cues, values)[0], jac=True).x)


def calibrate(network: Network, seed: int, clips: int) -> Doubles:
    """Weights for the cues, such that 68 % of errors fall within the uncertainty."""
    cues = []
    # With a weight on one cue alone, the uncertainty shows that cue. A small weight keeps it under its cap.
    for only_this_cue in _PROBE_WEIGHT * np.eye(UNCERTAINTY_CUES):
        model = EstimatorModel(network, np.tile(only_this_cue, (FORMANTS, 1)), *ceilings_for(RATE))
        errors, uncertainties = _run(model, seed, clips)
        cues.append(np.log(uncertainties, dtype=np.float64) / _PROBE_WEIGHT)
    by_formant = np.transpose(cues, (2, 1, 0))
    return np.array([_quantile_regression(by_formant[n], np.log(errors[:, n] + 0.01)) for n in range(FORMANTS)])


def adapt(layers: list[Samples], synthetic: Examples, speech: list[Path], steps: int, seed: int) -> list[Samples]:
    recorded = label_speech(speech, layers, seed)
    print(f"{len(recorded[0])} recorded frames", flush=True)
    return optimiser.fit(*joined([synthetic, recorded]), steps, np.random.default_rng(seed), layers)


def save(layers: list[Samples], seed: int, clips: int, path: Path) -> None:
    first, second, last = (layer.astype(np.float16) for layer in layers)
    calibration = calibrate(new_network(first, second, last), seed + 1, min(clips, 1000))
    np.savez(path, first=first, second=second, last=last, calibration=calibration)


def main() -> None:
    parser = new_parser(__doc__, WEIGHTS_PATH)
    parser.add_argument("speech", type=Path, nargs="*", help="folders of recorded speech")
    parser.add_argument("--clips", type=int, default=60_000)
    parser.add_argument("--steps", type=int, default=60_000)
    arguments = parser.parse_args()

    speech = find_clips(arguments.speech) if arguments.speech else []

    synthetic = make_examples(arguments.seed, arguments.clips)
    print(f"{len(synthetic[0])} synthetic frames", flush=True)
    layers = optimiser.fit(*synthetic, arguments.steps, np.random.default_rng(arguments.seed))
    if speech:
        layers = adapt(layers, synthetic, speech, arguments.steps // 3, arguments.seed)
    save(layers, arguments.seed, arguments.clips, arguments.output)


if __name__ == "__main__":
    main()
