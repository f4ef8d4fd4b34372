"""The judge of pacing finds the breaks that were put in, and no others."""

import av
import numpy as np
import pytest

from benchmarks.pacing.judge import judge
from tests.signals import speech
from voxmend import Pacer
from voxmend.service.stream.simulation.late_source import arrivals
from voxmend.service.stream.simulation.plain_buffer import PlainBuffer
from voxmend.service.stream.simulation.playback import pause_frames, play_reply

RATE = 16_000
REPLY = speech(RATE, 6)
HOP = RATE // 100
LOUDEST = HOP * int(REPLY.reshape(-1, HOP).std(axis=1).argmax())


def with_inserted(samples, position):
    return np.insert(REPLY, position, samples)


def atempo(x, tempo):
    """FFmpeg's time stretch."""
    graph = av.filter.Graph()
    source = graph.add_abuffer(format="flt", sample_rate=RATE, layout="mono")
    graph.link_nodes(source, graph.add("atempo", str(tempo)), graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(x[None], format="flt", layout="mono")
    frame.sample_rate = RATE
    graph.push(frame)
    graph.push(None)
    pieces = []
    while True:
        try:
            pieces.append(graph.pull().to_ndarray()[0])
        except EOFError:
            return np.concatenate(pieces)


@pytest.mark.parametrize("shift", [0, 77, 4000])
def test_a_shifted_reply_has_a_wait_and_no_breaks(shift):
    verdict = judge(REPLY, with_inserted(np.zeros(shift), 0), RATE)
    assert verdict.breaks_s == []
    assert verdict[1:] == pytest.approx((shift / RATE,) * 2, abs=0.01)


def test_a_reply_that_ffmpeg_slowed_has_no_breaks():
    verdict = judge(REPLY, atempo(REPLY, 0.8), RATE)
    assert verdict.breaks_s == []
    assert verdict.end_s == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(
    ("level", "length_ms", "is_break"),
    [(0, 10, False), (0, 30, True), (0, 300, True), (0.02, 40, False), (0.02, 80, True)],
)
def test_an_insertion_in_a_word_is_a_break_if_it_is_long_enough(level, length_ms, is_break):
    noise = np.random.default_rng(0).normal(0, level, length_ms * RATE // 1000)
    breaks_s = judge(REPLY, with_inserted(noise, LOUDEST), RATE).breaks_s
    assert breaks_s == pytest.approx([LOUDEST / RATE] * is_break, abs=0.03)


def test_a_longer_pause_is_no_break():
    frame = 100 + int(np.convolve(pause_frames(REPLY, RATE)[100:], np.ones(9), "same").argmax())
    verdict = judge(REPLY, with_inserted(np.zeros(RATE // 2), frame * HOP), RATE)
    assert verdict == ([], pytest.approx(0), pytest.approx(0.5))


@pytest.mark.parametrize("source", ["slow-start", "bursts", "too-slow"])
def test_the_simulation_marks_about_the_breaks_and_the_wait_that_the_judge_hears(source):
    for player in (PlainBuffer(RATE, 200, refills=True), Pacer(RATE)):
        marked, heard = 0, 0
        for seed in range(6):
            playback = play_reply(REPLY, arrivals(source, len(REPLY), RATE, seed), player, 60 * seed)
            verdict = judge(REPLY, playback.audio, RATE)
            assert playback.wait_s == pytest.approx(verdict.wait_s, abs=0.025)
            marked, heard = marked + len(playback.breaks), heard + len(verdict.breaks_s)
        assert marked == pytest.approx(heard, abs=1, rel=0.2)
