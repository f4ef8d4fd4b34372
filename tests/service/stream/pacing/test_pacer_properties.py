"""Whatever is sent, however it is cut and whenever it stalls: the output is finite, smooth and complete."""

from itertools import pairwise

import numpy as np
import pytest

from tests.service.stream.pacing.driving import DRIVERS, music, random_pieces, run, unique_noise
from tests.signals import speech, steepest, tone, vowel
from voxmend import Pacer
from voxmend.service.stream.simulation.late_source import SOURCES, Arrival, arrivals

RATES = (8000, 16_000, 22_050, 44_100, 48_000, 96_000)


def faded(x, rate):
    """A reply's own edges are left as they are, so these have none."""
    edge = np.minimum(np.arange(len(x)), np.arange(len(x))[::-1]) / (0.02 * rate)
    return (x * np.minimum(edge, 1)).astype(np.float32)


def hum(rate, seconds):
    """Low notes and pauses. It is so smooth that any click stands out."""
    t = np.arange(round(rate * seconds)) / rate
    return (np.sin(2 * np.pi * (110 * t + 4 * t * t)) * 0.5 * np.sin(2 * np.pi * 1.3 * t).clip(0)).astype(np.float32)


def with_nan(rate, seconds):
    x = tone(150, rate, seconds)
    x[rate // 3 : rate // 2], x[rate::997], x[rate + 5 :: 2999] = np.nan, np.inf, -np.inf
    return x


SOUNDS = {
    "speech": speech,
    "vowel": vowel,
    "hum": hum,
    "music": music,
    "tone": lambda rate, seconds: tone(200, rate, seconds),
    "silence": lambda rate, seconds: np.zeros(round(rate * seconds), np.float32),
    "nan": with_nan,
}


def steepest_allowed(sound, x, rate):
    return 1.5 * steepest(tone(150, rate) if sound == "nan" else x)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("sound", SOUNDS)
@pytest.mark.parametrize("seed", range(5))
def test_a_reply_that_stalls_anywhere_is_played_whole_with_no_click(sound, driver, seed):
    rng, rate = np.random.default_rng(seed), RATES[seed]
    x, pacer = faded(SOUNDS[sound](rate, 2.5), rate), Pacer(rate)
    for start_s in (0, 100):
        heard = run(pacer, driver, x, random_pieces(rng, len(x), rate), start_s)
        assert np.isfinite(heard.audio).all()
        assert steepest(np.pad(heard.audio, 1)) <= steepest_allowed(sound, x, rate)
        assert np.all(np.diff(heard.played_s) >= 0)
        assert pacer.take_replies() == [(len(x) / rate, False)]
        assert (pacer.is_playing, pacer.queued_s, pacer.next_due) == (False, 0, None)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("seed", range(10))
def test_every_sample_is_played_in_order(driver, seed):
    """Each sample of the reply is unique. Only those under a cross-fade may be missing."""
    rng, rate = np.random.default_rng(seed), RATES[seed % len(RATES)]
    x, pacer = unique_noise(rng, rate, 3), Pacer(rate)
    heard = run(pacer, driver, x, random_pieces(rng, len(x), rate)).audio
    # Three samples in a row tell a place in the reply from a chance likeness.
    order = np.argsort(x)
    places = order[np.searchsorted(x[order], heard).clip(0, len(x) - 1)]
    is_exact = x[places] == heard
    places = places[1:-1][is_exact[1:-1] & (np.diff(places)[1:] == 1) & (np.diff(places)[:-1] == 1)]
    assert places[0] < 0.02 * rate
    assert places[-1] > len(x) - 0.02 * rate
    assert np.diff(places).max() <= 0.031 * rate
    assert np.diff(places).min() >= -rate / 60
    assert len(np.unique(places)) > 0.85 * len(x)
    assert pacer.stats.shortened_ms == 0


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("sound", ["hum", "music", "speech"])
@pytest.mark.parametrize("seed", range(10))
def test_an_interruption_at_any_moment_fades_out_and_says_what_was_played(sound, driver, seed):
    rng, rate = np.random.default_rng(seed), RATES[seed % len(RATES)]
    x, pacer = faded(SOUNDS[sound](rate, 2), rate), Pacer(rate)
    at_s = rng.uniform(0, 1.9)
    heard = run(pacer, driver, x, random_pieces(rng, len(x), rate), interrupt_s=at_s)
    assert steepest(np.pad(heard.audio, 1)) <= steepest_allowed(sound, x, rate)
    assert not heard.audio[round((heard.interrupted_s + 0.01) * rate) :].any()
    assert pacer.take_replies() == [(pacer.played_s, True)]
    stats = pacer.stats
    assert pacer.played_s <= heard.interrupted_s + stats.shortened_ms / 1000 + 1 / rate
    assert (pacer.is_playing, pacer.queued_s) == (False, 0)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("source", SOURCES)
def test_the_output_does_not_depend_on_how_an_arrival_was_cut(source, driver):
    rng, x = np.random.default_rng(0), speech(16_000, 4).copy()
    x[20_000:20_100] = np.nan
    whole = arrivals(source, len(x), 16_000, 3)
    cut = []
    for time_s, start, end in whole:
        edges = np.sort([start, end, *rng.integers(start, end, 4)])
        cut += [Arrival(time_s, *span) for span in pairwise(edges)]
    outputs = []
    for pieces in (whole, cut):
        pacer = Pacer(16_000)
        outputs.append(np.concatenate([run(pacer, driver, x, pieces, start_s).audio for start_s in (0, 10)]))
    assert np.array_equal(*outputs)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("rate", RATES)
def test_a_quick_source_comes_out_exactly_and_at_once(rate, driver):
    pacer, x = Pacer(rate), speech(rate, 3)
    for seed in range(3):
        heard = run(pacer, driver, x, arrivals("quick", len(x), rate, seed), 10 * seed).audio
        assert np.array_equal(heard[: len(x)], x)
        assert not heard[len(x) :].any()
    assert pacer.stats == type(pacer.stats)(replies=3)
