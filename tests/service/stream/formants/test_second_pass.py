import numpy as np
import pytest
from scipy.signal import lfilter

from tests.signals import voice
from voxmend import measure_vowels
from voxmend.service.stream.formants import vowels
from voxmend.service.stream.formants.smoother import FormantSmoother

TOKEN_S, STEP_S = 0.12, 0.2
OPEN, FRONT_U, BACK_U = (780, 1300, 2600), (330, 1850, 2450), (340, 850, 2400)


def tokens(count, formants, seed=0):
    return np.array(formants) * np.random.default_rng(seed).normal(1, (0.05, 0.05, 0.02), (count, 3))


def with_voice_bar(x):
    """Klatt's nasal pole and zero, which put a strong resonance below F1."""
    radius = np.exp(-np.pi * 100 / 16_000)
    zero, pole = ([1, -2 * radius * np.cos(2 * np.pi * hertz / 16_000), radius**2] for hertz in (450, 270))
    return 0.3 * lfilter(zero, pole, x)


def measured(truth_hz, labels, colour=lambda _, x: x, **settings):
    random, pause = np.random.default_rng(1), np.zeros(round(16_000 * (STEP_S - TOKEN_S)))
    sounds = [colour(n, voice(one, random.uniform(100, 130), TOKEN_S)) for n, one in enumerate(truth_hz)]
    x = np.concatenate([part for sound in sounds for part in (sound, pause)])
    intervals = [(n * STEP_S, n * STEP_S + TOKEN_S, label) for n, label in enumerate(labels)]
    table = measure_vowels(x + 1e-4 * random.standard_normal(len(x)), 16_000, intervals, **settings)
    return table, np.column_stack([table[f"f{number}_50"] for number in (1, 2, 3)])


@pytest.fixture
def mistrack(monkeypatch):
    """Makes the first pass go wrong in the first tokens, however good the tracker becomes."""

    def install(count, error):
        class Mistaken(FormantSmoother):
            def flush(self):
                frames = super().flush()
                hertz = frames["frequency"][: round(100 * count * STEP_S)]
                hertz[:] = error(hertz)
                return frames

        monkeypatch.setattr(vowels, "FormantSmoother", Mistaken)

    return install


@pytest.mark.parametrize("wrong", [1, 10], ids=["one token", "a third of them"])
def test_an_f1_on_the_voice_bar_is_chosen_again(wrong, mistrack):
    mistrack(wrong, lambda hertz: np.column_stack((np.full(len(hertz), 280), hertz[:, 1:])))
    truth_hz, colour = tokens(30, OPEN), lambda n, x: with_voice_bar(x) if n < wrong else x
    first, first_hz = measured(truth_hz, "a" * 30, colour, second_pass=False)
    table, hertz = measured(truth_hz, "a" * 30, colour)
    assert (first["rechosen"].any(), first_hz[0, 0]) == (False, 280)
    assert table["rechosen"].tolist() == [n < wrong for n in range(30)]
    np.testing.assert_allclose(hertz, truth_hz, rtol=0.12)
    np.testing.assert_array_equal(hertz[wrong:], first_hz[wrong:])


def test_a_missed_f2_is_chosen_again_and_is_doubtful_if_it_is_not(mistrack):
    mistrack(2, lambda hertz: np.column_stack((hertz[:, 0], hertz[:, 2:], hertz[:, 3] + 1000)))
    truth_hz = tokens(20, (520, 880, 2500))
    assert np.flatnonzero(measured(truth_hz, "o" * 20, second_pass=False)[0]["doubtful"]).tolist() == [0, 1]
    table, hertz = measured(truth_hz, "o" * 20, voice_quality=True)
    assert (np.flatnonzero(np.isnan(table["tract_cm"])).tolist(), np.isnan(table["cpp_db"]).any()) == ([0, 1], False)
    np.testing.assert_allclose(hertz, truth_hz, rtol=0.08)
    assert not table["doubtful"].any()
    assert 2 * table["uncertainty2_50"][0] > 1400


@pytest.mark.parametrize(
    "groups",
    [
        [("o", 15, (700, 1100, 2550)), ("oh", 10, (560, 830, 2550)), ("oh", 5, (700, 1100, 2550))],
        [("o", 15, (640, 1000, 2550)), ("oh", 15, (640, 1000, 2550))],
        [("u", 20, FRONT_U), ("u", 10, BACK_U)],
        [("u", 28, FRONT_U), ("u", 2, BACK_U)],
        [("ae", 24, (760, 1650, 2500)), ("ae", 6, (430, 2150, 2750))],
        [("e", 28, (550, 1750, 2550)), ("e", 2, (520, 1400, 1750))],
    ],
    ids=["a merger under way", "a merger", "a split", "a rare allophone", "a split in height", "r-colouring"],
)
def test_real_variation_is_left_exactly_as_it_is(groups):
    truth_hz = np.vstack([tokens(count, formants, seed) for seed, (_, count, formants) in enumerate(groups)])
    labels = [label for label, count, _ in groups for _ in range(count)]
    table, hertz = measured(truth_hz, labels)
    assert not table["rechosen"].any()
    np.testing.assert_array_equal(hertz, measured(truth_hz, labels, second_pass=False)[1])
    assert np.abs(hertz / truth_hz - 1).mean() < 0.03


@pytest.mark.parametrize(
    ("usual", "odd"), [((300, 2300, 3000), BACK_U), (OPEN, (300, 2300, 3000)), ((800, 2300, 3300), BACK_U)]
)
def test_a_token_that_really_is_another_vowel_keeps_its_values_and_is_doubtful(usual, odd):
    table, hertz = measured(np.vstack((odd, tokens(19, usual))), "v" * 20)
    np.testing.assert_allclose(hertz[0], odd, rtol=0.1)
    assert np.flatnonzero(table["doubtful"]).tolist() == [0]


def test_a_sustained_vowels_candidates_are_a_sample_of_its_frames():
    x = np.r_[voice(OPEN, 110, 2), voice(FRONT_U, 110, 2)].astype(np.float32)
    with vowels.Recording([x], 16_000, (45, 1100)) as recording:
        candidates = recording.candidates(0, 4)
    assert len(candidates.shares) <= 100
    f2s_hz = np.exp(candidates.at(np.array([0.25, 0.75]), candidates.resonances[:, 2])[:, 1])
    np.testing.assert_allclose(f2s_hz, [OPEN[1], FRONT_U[1]], rtol=0.03)


def test_intervals_with_no_label_are_not_compared():
    assert not measured(np.vstack((BACK_U, tokens(9, OPEN))), [""] * 10)[0]["doubtful"].any()
