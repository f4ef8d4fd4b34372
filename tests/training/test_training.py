import numpy as np
import parselmouth
import soundfile

from training import optimiser
from training.formant_data import make_clip, make_examples
from training.formant_labels import label_speech
from voxmend import SAMPLE_PATH, track_formants
from voxmend.kernels.formants.formant_hmm import GRID_START, GRID_STEP
from voxmend.service.models.formant_model import WEIGHTS_PATH


def test_praat_finds_the_synthesisers_formants():
    errors = []
    for index in range(20):
        utterance = make_clip(0, index)[1]
        ceiling = 1.45 * utterance.formants[:, 3].mean()
        formant = parselmouth.Sound(utterance.samples, 16_000).to_formant_burg(maximum_formant=min(ceiling, 8000))
        for frame in np.flatnonzero(utterance.is_audible):
            errors.append(
                [formant.get_value_at_time(n + 1, frame / 100) / utterance.formants[frame, n] - 1 for n in range(3)]
            )
    assert (np.nanmedian(np.abs(errors), axis=0) < [0.07, 0.03, 0.03]).all()


def test_training_is_seeded_and_learns():
    np.testing.assert_array_equal(make_clip(3, 4)[0], make_clip(3, 4)[0])
    features, formants = make_examples(0, 60)
    first, second, last = optimiser.fit(features, formants, 300, np.random.default_rng(0))
    hidden = np.maximum(np.maximum(features @ first[:-1] + first[-1], 0) @ second[:-1] + second[-1], 0)
    estimates = GRID_START + GRID_STEP * (hidden @ last[:-1] + last[-1]).reshape(-1, 4, 64).argmax(axis=2)
    assert np.median(np.abs(estimates - np.log(formants))) < 0.04


def test_recorded_speech_is_labelled_as_the_smoother_would():
    with np.load(WEIGHTS_PATH) as stored:
        layers = [stored[name] for name in ("first", "second", "last")]
    features, formants = label_speech([SAMPLE_PATH], layers, 0)
    frames = track_formants(*soundfile.read(SAMPLE_PATH))
    assert len(features) == len(formants) > 300
    np.testing.assert_allclose(
        np.median(formants, axis=0), np.median(frames["frequency"][frames["voiced"]], axis=0), rtol=0.15
    )
