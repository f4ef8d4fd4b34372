"""In-band keys through gaps, as spandsp's receiver hears them."""

import ctypes.util

import numpy as np
import pytest

from benchmarks.harness.keys import KEYPAD, dial, keys_heard
from benchmarks.phone import keys
from tests.relayed import Run
from tests.signals import packetize, receive, speech, tone, without
from tests.timing import paced
from voxmend import Concealer
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.stream.playout.keys.detection import key_before

pytestmark = pytest.mark.skipif(not ctypes.util.find_library("spandsp"), reason="needs spandsp")

RECEIVERS = [
    *({"delay_ms": delay_ms} for delay_ms in (0, 20, 60)),
    {"clock": "live", "delay_ms": 40},
    {"clock": "eager"},
    {"clock": "live", "delay_ms": 40, "is_stall": True},
    {"clock": "live", "delay_ms": "auto", "is_stall": True},
]


def is_subsequence(heard, sent):
    remaining = iter(sent)
    return all(key in remaining for key in heard)


@pytest.mark.parametrize("settings", RECEIVERS, ids=str)
def test_no_gap_adds_a_key_to_a_pin(settings):
    rng = np.random.default_rng(0)
    for _ in range(60):
        trial = keys.gap_in_pin(rng, 10)
        pin = trial.keys
        heard = keys.heard(trial, **settings)
        assert is_subsequence(heard, pin)
        assert heard == pin or settings.get("delay_ms") != "auto"


@pytest.mark.parametrize("settings", RECEIVERS, ids=str)
def test_a_long_key_is_heard_once(settings):
    rng = np.random.default_rng(0)
    trials = [keys.gap_in_long_key(rng) for _ in range(40)]
    assert [keys.heard(trial, **settings) for trial in trials] == [trial.keys for trial in trials]


@pytest.mark.parametrize("delay_ms", [0, 40])
@pytest.mark.parametrize("key", KEYPAD)
def test_a_gap_that_takes_the_pause_between_two_like_keys_does_not_merge_them(key, delay_ms):
    trial = keys.trial(np.random.default_rng(0), 2 * key, 113, 52, 108, 3)
    assert keys.heard(trial, delay_ms=delay_ms) == 2 * key


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_a_short_gap_in_a_key_is_filled_with_the_key_itself(rate):
    x = np.pad(dial("8", 400, 0, rate, detuning=0.012), rate // 5)
    output = receive(Concealer(rate, delay_ms=0), without(packetize(x, rate), {15, 16, 17}))
    assert np.abs(output - x).max() < 0.02


def test_a_pin_survives_the_relay():
    x = np.pad(dial("5809#6", 140, 100), 4000)
    lost = {index for start in range(28, 100, 24) for index in range(start, start + 8)}
    assert keys_heard(Run(paced(packetize(x, encoding="mulaw"), lost=lost)).audio()) == "5809#6"


def test_speech_and_single_tones_are_no_keys():
    for x in (speech(seconds=6), tone(697), tone(1209), (tone(350) + tone(440)) / 2):
        assert not any(key_before(x[end - 512 : end], 8000) for end in range(512, len(x), 40))


@pytest.mark.parametrize("rate", [8000, 48_000])
def test_repair_leaves_the_pauses_between_keys_and_fills_a_dropout_within_one(rate):
    x = np.pad(dial("2000557", 90, 60, rate), rate // 10).astype(np.float64)
    damaged = x.copy()
    damaged[round(0.14 * rate) : round(0.16 * rate)] = 0
    repair = DropoutRepair(rate)
    output = np.concatenate(list(repair.run([damaged[:, None]])))[:, 0]
    assert repair.dropouts == 1
    assert np.abs(output - x).max() < 0.01
