import unicodedata

import numpy as np
import parselmouth
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parselmouth.praat import call

from tests.signals import speech, track, voice
from voxmend import measure_vowels, track_formants
from voxmend.service.files.alphabets import is_vowel
from voxmend.service.files.phones import Choices, find_vowels
from voxmend.service.files.textgrid import Interval, Tier
from voxmend.service.stream.formants import smoother

X = np.r_[voice((300, 2200, 3000), 120), np.zeros(3200), voice((700, 1200, 2600), 140)]


def tier(name, labels):
    return Tier(name, True, [Interval(n, n + 1, label) for n, label in enumerate(labels.split(" "))])


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_vowels_are_told_from_consonants(form):
    vowels = r"AA1 IY0 ER OW2 ax-h iy a iː ˈɛ̃ aɪ̯ aj ow ɚ ə˞ y ø a˥˩ á \ef \o/\:f"  # noqa: RUF001
    others = r"B HH Y W R NG sil sp spn <unk> j w ɹ ç tʃ n̩ i̯ ʔ \sh cat I"  # noqa: RUF001
    assert [one for one in vowels.split() if not is_vowel(unicodedata.normalize(form, one))] == []
    assert [one for one in [*others.split(), ""] if is_vowel(unicodedata.normalize(form, one))] == []


@pytest.mark.parametrize(
    ("vowels", "others"),
    [
        (r'i: I E { A: Q O: U V 3: @ eI @U I@ "aI 3` @` }: {O', r"p tS dZ T D S Z N r\ j w 4 5 l= ? <p:> <usb> <nib>"),
        ("a: Y y: 2: 9 6 OY aU E6 i:6 a~ 9~ aI_^", "C x Q ts pf R 6_^ i_^"),
        (r"M M: 1 7 8 & @\ a_T i_0", r"k M\ J H ts\ t_h N\ "),
        ("AH0 UW1 IY1 @", "Y V M Q EM y"),
        ("ə ɛ a @", "ʃ t M Q 2"),
    ],
    ids=["English SAMPA", "German SAMPA", "X-SAMPA", "ARPAbet", "IPA"],
)
def test_each_alphabet_has_its_own_vowels(vowels, others):
    assert [token.label for token in find_vowels([tier("phones", f"{vowels} {others}")], Choices())] == vowels.split()


def test_each_speaker_has_their_own_words():
    tiers = [
        tier("s-1 - words", "a be"),
        tier("s-1 - phones", "AH0 B"),
        tier("2 - words", "x to"),
        tier("2 - phones", "T UW1"),
    ]
    assert [token[:4] for token in find_vowels(tiers, Choices())] == [
        ("s-1", "s-1 - phones", "AH0", "a"),
        ("2", "2 - phones", "UW1", "to"),
    ]


def test_a_tier_with_no_telling_name_is_found_by_its_labels_and_flags_override_both():
    tiers = [tier("Wort", "yes it is"), tier("Laut", "y eh s ih t"), tier("SAMPA", "j E s @ t")]
    assert [token.label for token in find_vowels(tiers[:2], Choices())] == ["eh", "ih"]
    assert [token[2:4] for token in find_vowels(tiers, Choices(["3"], ["Wort"], ["E", "@"]))] == [
        ("E", "it"),
        ("@", ""),
    ]
    with pytest.raises(ValueError, match="--tier"):
        find_vowels(tiers[:1], Choices())


def test_a_row_for_each_interval():
    intervals = [(0.9, 1.3, "a"), (0.1, 0.5, "i"), (0.65, 0.75, "pause"), (5, 6, "beyond"), (0.3, 0.3, "point")]
    table = measure_vowels(X, 16_000, intervals, points=[50, 12.5])
    assert table["label"].tolist() == [label for _, _, label in intervals]
    np.testing.assert_allclose(table["f2_12.5"], [1200, 2200, np.nan, np.nan, 2200], rtol=0.03)
    np.testing.assert_allclose(table["pitch"], [140, 120, np.nan, np.nan, 120], rtol=0.01)
    praats = call(parselmouth.Sound(X[1600:8000], 16_000), "Get intensity (dB)")
    assert table["intensity"][1] == pytest.approx(praats, abs=0.1)
    assert 0 < table["uncertainty1_50"][0] < 60
    assert table["voiced_fraction"].tolist() == [1, 1, 0, 0, 1]
    assert 40 < table["bandwidth1_50"][0] < 200
    assert len(measure_vowels(X, 16_000, [])) == 0
    with pytest.raises(ValueError, match="later end"):
        measure_vowels(X, 16_000, [(0.5, 0.1, "a")])


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
@pytest.mark.parametrize("seconds", [0, 0.004, 1.503])
def test_smoothed_frames_line_up_with_live_ones(rate, seconds):
    x = speech(rate, seconds)
    smoothed, live = track_formants(x, rate), track(x, rate)
    assert (smoothed.dtype, smoothed["time"].tolist()) == (live.dtype, live["time"].tolist())
    if (both := smoothed["voiced"] & live["voiced"]).any() or seconds > 1:
        assert both.sum() > 0.8 * live["voiced"].sum()
        for name in ("pitch", "frequency", "amplitude"):
            assert np.median(np.abs(smoothed[name][both] / live[name][both] - 1)) < 0.02


@settings(max_examples=4)
@given(st.lists(st.integers(0, 96_000), max_size=5))
def test_blocks_and_pieces_change_nothing(cuts):
    x = speech(16_000, 6)
    whole = track_formants(x, 16_000)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("_BLOCK_FRAMES", 150), ("_MARGIN_FRAMES", 100), ("_PIECE_SAMPLES", 9000)):
            patch.setattr(smoother, name, value)
        tracker = smoother.FormantSmoother(16_000)
        pieces = np.concatenate([*map(tracker.push, np.split(x, sorted(cuts))), tracker.flush()])
    assert np.array_equal(pieces["time"], whole["time"])
    assert np.mean(pieces["voiced"] == whole["voiced"]) > 0.99
    for name in ("frequency", "amplitude"):
        np.testing.assert_allclose(pieces[name][whole["voiced"]], whole[name][whole["voiced"]], rtol=0.01)
