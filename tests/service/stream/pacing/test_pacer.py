import numpy as np
import pytest

from benchmarks.harness.keys import dial
from tests.service.stream.pacing.driving import DRIVERS, music, run
from tests.signals import speech, steepest, tone, vowel
from voxmend import Pacer, StreamError
from voxmend.service.stream.pacing.pacer import MOST_QUEUED_S
from voxmend.service.stream.simulation.late_source import TROUBLED_SOURCES, Arrival, arrivals

RATE = 16_000
FRAME = RATE // 50


def warned(source="bursts", **settings):
    """A Pacer that has learned that its source is late."""
    pacer, x = Pacer(RATE, **settings), speech(RATE, 5)
    for seed in range(3):
        run(pacer, "read", x, arrivals(source, len(x), RATE, seed), 10 * seed - 100)
    pacer.take_replies()
    return pacer


def real_time(length, stall_at_s=0.0, stall_s=0.0, piece=RATE // 10):
    """What was held up by the stall comes all at once at its end."""
    times_s = np.arange(0, length, piece) / RATE
    times_s[(times_s >= stall_at_s) & (times_s < stall_at_s + stall_s)] = stall_at_s + stall_s
    return [Arrival(time_s, n * piece, min((n + 1) * piece, length)) for n, time_s in enumerate(times_s)]


def sounds_ms(x):
    """The length of each stretch of loud sound."""
    is_loud = np.convolve(np.abs(x) > 0.1, np.ones(RATE // 200)) > 0
    return np.diff(np.flatnonzero(np.diff(is_loud, prepend=False, append=False)))[::2] * 1000 / RATE


def test_a_source_that_is_just_in_time_is_left_alone():
    x = speech(RATE, 3)
    assert np.array_equal(run(Pacer(RATE), "read", x, real_time(len(x), piece=FRAME)).audio, x)


def test_read_says_whether_it_held_any_of_a_reply():
    pacer, had_audio = Pacer(RATE), []
    for step in range(5):
        if step == 1:
            pacer.push(np.zeros(FRAME + 1), 0.02)
            pacer.end()
        assert len(pacer.read(FRAME, 0.02 * step)) == FRAME
        had_audio.append(pacer.read_had_audio)
    assert had_audio == [False, True, True, False, False]


def test_replies_queue_behind_one_another():
    pacer, first, second = Pacer(RATE), speech(RATE, 0.51), tone(300, RATE, 1)
    for reply in (first, second, first):
        pacer.push(reply, 0)
        pacer.end()
    assert np.array_equal(pacer.read(RATE, 0), np.concatenate((first, second))[:RATE])
    assert (pacer.played_s, pacer.queued_s) == (0.49, 1.02)
    assert pacer.interrupt() == 0.49
    assert pacer.take_replies() == [(0.51, False), (0.49, True), (0, True)]
    assert pacer.interrupt() == 0


def test_take_hands_over_ahead_but_counts_what_has_been_played():
    pacer, x = Pacer(RATE), tone(200, RATE, 3)
    pacer.push(x, 5)
    pacer.end()
    assert pacer.next_due == 5
    assert np.array_equal(pacer.take(5), x)
    assert (len(pacer.take(6)), pacer.played_s, pacer.next_due, pacer.take_replies()) == (0, 1, 8, [])
    assert pacer.interrupt(6.501) == 1.501
    fade = pacer.take(6.501)
    assert 0 < len(fade) <= RATE // 100
    assert (fade[0], fade[-1]) == pytest.approx((x[round(1.501 * RATE)], 0), abs=1e-3)
    assert (pacer.is_playing, pacer.next_due) == (False, None)


def test_the_next_reply_follows_the_fade_of_an_interrupted_one():
    pacer, x = Pacer(RATE), tone(190, RATE, 1)
    pacer.push(x, 0)
    before = pacer.read(FRAME, 0)
    pacer.interrupt()
    pacer.push(x, 0.01)
    pacer.end()
    after = pacer.read(2 * RATE, 0.02)
    assert steepest(np.concatenate((before, after))) <= 1.2 * steepest(x)
    assert pacer.take_replies() == [(0.02, True), (1, False)]


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_reply_that_stays_dry_is_over_and_the_next_is_not_held_for_late(driver):
    pacer, x = Pacer(RATE), np.concatenate((speech(RATE, 2), np.zeros(RATE // 5, np.float32)))
    for start_s in (0, 10):
        heard = run(pacer, driver, x, arrivals("quick", len(x), RATE), start_s, ends=False).audio
        assert np.array_equal(heard[: len(x)], x)
        assert len(heard) / RATE == pytest.approx(4.2, abs=0.06)
        assert not heard[len(x) + RATE :].any()
    assert pacer.take_replies() == [(2.2, False)] * 2
    assert pacer.stats == type(pacer.stats)(replies=2)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("stall_s", [0.5, 1.5, 3])
@pytest.mark.parametrize("sound", [speech, vowel, music])
def test_the_lag_after_a_stall_is_worked_off(sound, stall_s, driver):
    pacer, x = Pacer(RATE), sound(RATE, 70)
    heard = run(pacer, driver, x, real_time(len(x), 2.1, stall_s), interrupt_s=69)
    assert 69 - sum(played_s for played_s, _ in pacer.take_replies()) < 0.3
    assert steepest(heard.audio) <= 1.5 * steepest(x)


@pytest.mark.parametrize("max_wait_ms", [0, 100, 400])
@pytest.mark.parametrize("silence_s", [0, 0.1])
def test_the_first_sound_waits_no_longer_than_allowed(max_wait_ms, silence_s):
    x = np.concatenate((np.zeros(round(silence_s * RATE), np.float32), vowel(RATE, 1)))
    pieces = [Arrival(0, 0, RATE // 6), Arrival(0.9, RATE // 6, len(x))]
    heard = run(warned(max_wait_ms=max_wait_ms), "read", x, pieces).audio
    waited_ms = 1000 * (np.argmax(np.abs(heard) > 0.1) - np.argmax(np.abs(x) > 0.1)) / RATE
    assert 0.7 * max_wait_ms <= waited_ms <= max_wait_ms + 1


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_slow_source_is_waited_for_in_its_pauses(driver):
    word = vowel(RATE, 0.6)
    pacer, x = Pacer(RATE), np.tile(np.concatenate((word, np.zeros(RATE // 6, np.float32))), 12)
    lengths_ms = sounds_ms(run(pacer, driver, x, arrivals("too-slow", len(x), RATE, 2)).audio)
    assert len(lengths_ms) == 12
    # The first three seconds are spent learning how slow the source is, so their words may be slowed.
    assert lengths_ms[4:] == pytest.approx(sounds_ms(word)[0], abs=1)
    assert pacer.stats.waited_ms > 900
    assert pacer.stats.breaks == 0


@pytest.mark.parametrize("sound", [music, vowel])
def test_sound_with_no_pauses_is_slowed_and_never_stopped(sound):
    pacer, x = Pacer(RATE), sound(RATE, 6)
    heard = run(pacer, "read", x, arrivals("too-slow", len(x), RATE, 2)).audio
    levels = [signal[: len(x)].reshape(-1, 2 * FRAME).std(axis=1).min() for signal in (heard, x)]
    assert levels[0] > 0.7 * levels[1]
    assert (pacer.stats.waited_ms, pacer.stats.breaks) == (0, 0)
    assert pacer.stats.stretched_ms > 5 * pacer.stats.concealed_ms


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("source", TROUBLED_SOURCES)
@pytest.mark.parametrize(("on_ms", "off_ms"), [(55, 45), (100, 100), (330, 70)])
@pytest.mark.parametrize("has_learned", [True, False])
def test_in_band_keys_keep_their_lengths(source, on_ms, off_ms, driver, has_learned):
    x = np.concatenate((np.zeros(RATE // 20, np.float32), dial("1155990#*D2580", on_ms, off_ms, RATE)))
    pacer = warned("too-slow") if has_learned else Pacer(RATE)
    errors_ms = sounds_ms(run(pacer, driver, x, arrivals(source, len(x), RATE, 4)).audio)
    if has_learned:
        assert errors_ms == pytest.approx(sounds_ms(x), abs=1)
    else:  # The first lateness comes with no warning, and may fall within a key.
        assert np.sum(np.abs(errors_ms - sounds_ms(x)[0]) < 1) >= 13


def test_a_full_queue_refuses_a_piece_and_keeps_what_it_has():
    pacer, x = Pacer(8000), speech(8000, MOST_QUEUED_S)
    pacer.push(x, 0)
    with pytest.raises(StreamError, match="queued_s"):
        pacer.push(x[:8000], 0)
    first = pacer.read(8000, 0)
    pacer.push(x[:8000], 1)
    assert np.array_equal(np.concatenate((first, pacer.read(len(x), 1))), np.concatenate((x, x[:8000])))


def test_the_caller_may_reuse_its_arrays():
    pacer, piece = Pacer(RATE), tone(200, RATE, 0.1)
    pacer.push(piece, 0)
    piece[:] = 0
    assert np.array_equal(pacer.read(FRAME, 0), tone(200, RATE, 0.02))


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: Pacer(192_000), "sample_rate"),
        (lambda: Pacer(RATE, max_wait_ms=-1), "max_wait_ms"),
        (lambda: Pacer(RATE).push(np.zeros(4, np.int16), 0), "floats"),
        (lambda: Pacer(RATE).push(np.zeros((4, 2)), 0), "mono"),
        (lambda: Pacer(RATE).push(np.zeros(4), np.nan), "now"),
        (lambda: Pacer(RATE).read(-1, 0), "count"),
    ],
)
def test_a_mistake_is_named(mistake, named):
    with pytest.raises(ValueError, match=named):
        mistake()
