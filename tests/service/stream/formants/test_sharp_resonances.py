"""A track follows the sharp resonance, and a soft note is a voice."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.formants.sung_vowels import note
from tests.signals import track, voice
from voxmend import track_formants
from voxmend.kernels.formants import spectrum
from voxmend.kernels.voicing.sparse_harmonics import f1_between_harmonics

STEADY = slice(10, -10)
UPPER_HZ = (3700, 4700, 5700)


@pytest.fixture(params=["live", "smoothed"])
def frames_of(request):
    return lambda x: (track if request.param == "live" else track_formants)(x, 16_000)


def with_nasal_pole(x, pole_hz=270, zero_hz=480):
    def pair(hertz):
        return np.poly(np.exp(np.pi * (np.array([2j, -2j]) * hertz - 90) / 16_000)).real

    return lfilter(pair(zero_hz), pair(pole_hz), x)


@pytest.mark.parametrize(("formants", "pitch"), [((720, 1250, 2500), 115), ((830, 1750, 2800), 160)])
def test_a_short_open_vowel_between_nasals_does_not_keep_their_f1(frames_of, formants, pitch):
    murmur = voice((270, 1300, 2400), pitch, 0.2)
    vowel = with_nasal_pole(voice(formants, pitch, 0.2))[-1440:]
    frames = frames_of(np.r_[murmur, vowel * murmur.std() / vowel.std(), murmur])
    np.testing.assert_allclose(frames["frequency"][23:27, 0], formants[0], rtol=0.15)
    np.testing.assert_allclose(frames["frequency"][[10, 40], 0], 270, rtol=0.25)


@pytest.mark.parametrize("pitch", [110, 160, 210])
@pytest.mark.parametrize("pair", [(480, 750), (600, 886)])
def test_a_back_vowels_f2_under_a_bright_f3_is_right_or_within_its_uncertainty(frames_of, pair, pitch):
    frames = frames_of(note((*pair, 2360, 3300, 4300, 5400), pitch, 0.5, tilt_db=0))[STEADY]
    errors = np.abs(frames["frequency"][:, 1] - pair[1])
    assert ((errors < 0.15 * pair[1]) | (errors < 3 * frames["uncertainty"][:, 1])).all()


@pytest.mark.parametrize("h1_h2_db", [0, 8])
@pytest.mark.parametrize(("pitch", "truth"), [(370, 562), (380, 562), (390, 562), (340, 480), (430, 650)])
def test_a_sung_f1_between_two_harmonics_is_right_and_vibrato_does_not_throw_it(frames_of, pitch, truth, h1_h2_db):
    x = note((truth, 2200, 2950, 4000, 5000, 6100), pitch, 1, vibrato=0.03, h1_h2_db=h1_h2_db)
    f1 = frames_of(x)["frequency"][STEADY, 0]
    assert np.abs(np.diff(np.log(f1))).max() < 0.2
    assert np.median(f1) == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(("dip_db", "expected"), [(0, 562), (25, 665)])
def test_the_harmonics_move_f1_only_if_an_all_pole_tract_fits_them(dip_db, expected):
    power = np.zeros(spectrum.BINS, np.float32)
    x = note((562, 2200, 2950, 4000, 5000, 6100), 380, 0.1, vibrato=0, h1_h2_db=3)
    spectrum.power_spectrum(x, power, np.zeros(4 * spectrum.SIZE, np.float32))
    power[round(950 / spectrum.BIN_HZ) : round(1330 / spectrum.BIN_HZ)] *= 10 ** (-dip_db / 10)
    found = f1_between_harmonics(power, 380.0, np.array([700.0, 2200, 2950, 4000]))
    assert found == pytest.approx(expected, rel=0.06)


def after_a_loud_note(soft, breath_db):
    loud, random = note((700, 1200, 2700, *UPPER_HZ), 220, 1.5), np.random.default_rng(0)
    breath = 10 ** (breath_db / 20) * loud.std() * random.standard_normal(8000)
    return np.r_[loud, breath, soft * 10 ** (-35 / 20) * loud.std() / soft.std(), breath, loud]


@pytest.mark.parametrize("breath_db", [-200, -60, -40])
@pytest.mark.parametrize("pitch", [120, 262])
def test_a_long_note_far_softer_than_its_neighbours_is_voiced(frames_of, pitch, breath_db):
    x = after_a_loud_note(note((700, 1200, 2700, *UPPER_HZ), pitch, 3), breath_db)
    assert frames_of(x)["voiced"][210:490].all()


@pytest.mark.parametrize("hertz", [50, 60, 100, 120])
def test_mains_hum_that_starts_in_a_pause_is_no_voice(frames_of, hertz):
    hum = sum(np.sin(2 * np.pi * number * hertz * np.arange(48_000) / 16_000) / number for number in range(1, 30))
    assert not frames_of(after_a_loud_note(hum, -60))["voiced"][160:540].any()


def test_a_hum_of_any_pitch_that_lasts_through_a_pause_is_no_voice(frames_of):
    loud = note((700, 1200, 2700, *UPPER_HZ), 220, 1.5)
    hum = note((400, 1500, 2700, *UPPER_HZ), 173, 6, vibrato=0)
    x = np.r_[loud, np.zeros(48_000), loud] + hum * 10 ** (-35 / 20) * loud.std() / hum.std()
    assert not frames_of(x)["voiced"][160:440].any()
