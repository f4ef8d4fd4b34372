import numpy as np
import pytest

from tests.signals import speech, tone
from voxmend import Pacer, PlayedReply
from voxmend.service.stream.resampler import Resampler
from voxmend.service.stream.simulation.late_source import arrivals
from voxmend.service.stream.telephony.even_frames import EvenFrames


def run(frames, now, until=np.inf):
    """Each frame and record, with its time."""
    timed = [(now, item) for item in frames.advance(now)]
    while (now := frames.next_due) is not None and now < until:
        timed += [(now, item) for item in frames.advance(now)]
    return timed


@pytest.mark.parametrize(("rate", "output_rate"), [(8000, 8000), (24_000, 8000), (22_050, 48_000), (16_000, 11_025)])
@pytest.mark.parametrize("seconds", [0.001, 0.2, 0.333])
def test_a_reply_is_resampled_to_its_last_sample_in_whole_frames(rate, output_rate, seconds):
    pacer, x, resampler = Pacer(rate), tone(440, rate, seconds), Resampler(rate, output_rate)
    frames, expected = EvenFrames(pacer, output_rate), np.concatenate((resampler.push(x), resampler.flush()))
    pacer.push(x, 5.0)
    pacer.end()
    times, (*audio, record) = zip(*run(frames, 5.0), strict=True)
    assert record == PlayedReply(len(x) / rate, False)
    assert {len(frame) for frame in audio} == {output_rate // 50}
    np.testing.assert_allclose(np.diff(times[:-1]), output_rate // 50 / output_rate)
    np.testing.assert_allclose(np.concatenate(audio)[: len(expected)], expected, atol=1e-6)
    assert len(audio) <= seconds / 0.02 + 2


def test_the_frames_stay_even_while_the_source_is_late():
    pacer, x = Pacer(8000), speech(seconds=5)
    frames, pieces, timed = EvenFrames(pacer, 8000), arrivals("too-slow", len(x), 8000), []
    for piece, following in zip(pieces, [*pieces[1:], None], strict=True):
        pacer.push(x[piece.start : piece.end], piece.time_s)
        if not following:
            pacer.end()
        timed += run(frames, piece.time_s, following.time_s if following else np.inf)
    np.testing.assert_allclose(np.diff([time_s for time_s, _ in timed[:-1]]), 0.02)
    assert timed[-1][1] == PlayedReply(5, False)


def test_a_long_stall_of_the_process_brings_no_flood():
    pacer = Pacer(8000)
    frames = EvenFrames(pacer, 8000)
    pacer.push(speech(seconds=5), 0)
    assert [len(frames.advance(now)) for now in (0, 0.07)] == [1, 3]
    assert 9 < len(frames.advance(3)) < 12
