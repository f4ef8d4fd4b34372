import math
from collections import deque
from unittest import mock

import numpy as np
import pytest
from scipy.signal import resample_poly

from tests.signals import receive, speech, tone
from voxmend import Concealer, KeyPress, Pacer
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.simulation.late_source import TROUBLED_SOURCES, arrivals
from voxmend.service.stream.telephony.reply_codecs import reply_codec
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import pcm, rtp

END, INTERRUPT = object(), object()


def sent(script, heard=None, late_s=0.0, interruptions=None, with_silence=False):
    """Run (time, step) pairs, and return (time, packet) pairs. Each timer is up to `late_s` late."""
    speaker, rng = Speaker(100), np.random.default_rng(0)
    codec = reply_codec(heard or PayloadFormat(96, "linear16", 8000))
    packets = []
    for time, step in [*script, (math.inf, "")]:
        while (now := speaker.next_due + rng.uniform(0, late_s)) < 100 + time:
            if speaker.is_idle and time == math.inf:
                break
            is_silence = speaker.is_idle
            taken = [(now - 100, rtp.parse(data)) for data in speaker.take_due(now, codec, 101)]
            packets += [] if is_silence and not with_silence else taken
        if step is END:
            speaker.queue.end_reply()
        elif step is INTERRUPT:
            interruptions.append(speaker.queue.interrupt())
        elif isinstance(step, str):
            speaker.press(step, 100 + time)
        else:
            speaker.say(*step, 100 + time)
    return packets


def audio_of(packets):
    return pcm.decode(b"".join(packet.payload for _, packet in packets), order=pcm.NETWORK_ORDER)


def from_source(source, x, rate, seed=0, start_s=0):
    pieces = [(start_s + time, (x[start:end], rate)) for time, start, end in arrivals(source, len(x), rate, seed)]
    return [*pieces, (pieces[-1][0], END)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rate", [8000, 22_050, 96_000])
def test_the_packets_of_a_quick_source_do_not_depend_on_the_pieces(rate, seed):
    x = speech(rate, 1.01)
    cuts = np.unique(np.random.default_rng(seed).integers(rate // 30, len(x), 300))
    pieces = [(start / rate / 3, (piece, rate)) for start, piece in zip([0, *cuts], np.split(x, cuts), strict=True)]
    whole, cut = sent([(0, (x, rate)), (0, END)]), sent([*pieces, (0.4, END)])
    assert [packet.payload for _, packet in cut] == [packet.payload for _, packet in whole]
    assert [packet.marker for _, packet in cut] == [True] + [False] * 50
    np.testing.assert_allclose(audio_of(whole)[100:8000], resample_poly(x, 8000, rate)[100:8000], atol=0.03)


@pytest.mark.parametrize("source", TROUBLED_SOURCES)
def test_a_late_source_leaves_as_one_even_talk_spurt(source):
    packets = sent(from_source(source, speech(24_000, 6), 24_000))
    assert [packet.marker for _, packet in packets] == [True] + [False] * (len(packets) - 1)
    np.testing.assert_allclose(np.diff([time for time, _ in packets]), 0.02, atol=1e-6)
    assert 300 <= len(packets) < 400


def test_an_interruption_counts_the_whole_reply_across_a_dry_queue_a_key_and_a_new_rate():
    second, faster = (tone(440, 8000, 1), 8000), (tone(440, 16_000, 1), 16_000)
    heard = []
    script = [(0, second), (1.3, second), (1.3, "1"), (1.3, faster), (3, INTERRUPT), (3, INTERRUPT)]
    packets = sent(script, interruptions=heard)
    assert heard == [pytest.approx(2.5, abs=0.1), 0]
    assert packets[-1][0] < 3.03
    assert np.abs(audio_of(packets[-1:])[120:]).max() < 1e-3


def test_an_interruption_counts_only_the_reply_that_is_playing():
    second, heard = (speech(8000, 1), 8000), []
    sent(
        [(0, second), (0, END), (0, second), (1.49, INTERRUPT), (2, second), (9.01, second), (9.21, INTERRUPT)],
        interruptions=heard,
    )
    assert heard == pytest.approx([0.5, 0.2])


def test_each_reply_is_recorded_once_whether_it_ends_times_out_or_is_dropped():
    speaker, codec = Speaker(0), reply_codec(PayloadFormat(96, "linear16", 8000))
    queue, second = speaker.queue, speech(8000, 1)

    def run_until(time):
        while speaker.next_due < time:
            speaker.take_due(speaker.next_due, codec, 101)

    speaker.say(second, 8000, 0)
    speaker.press("1", 0)
    speaker.say(second, 8000, 0)
    queue.end_reply()
    speaker.say(second, 8000, 0)
    run_until(9.99)
    assert (queue.interrupt(), queue.take_replies()) == (0, [(2, False), (1, False)])
    for _ in range(3):
        speaker.say(second, 8000, 9.99)
        queue.end_reply()
    run_until(10.49)
    assert (queue.interrupt(), queue.take_replies()) == (0.5, [(0.5, True), (0, True), (0, True)])
    run_until(12)
    assert queue.take_replies() == []


def test_a_reply_that_is_never_ended_stops_by_itself():
    assert sent([(0, (speech(8000, 1), 8000))])[-1][0] == pytest.approx(3, abs=0.05)


def test_a_late_source_that_is_held_back_by_the_queue_is_not_slowed_for_good():
    speaker, codec = Speaker(0), reply_codec(PayloadFormat(96, "linear16", 8000))
    pieces = deque(np.split(speech(8000, 10), 250))
    queue, now = speaker.queue, 0.0
    while pieces:
        while pieces and queue.seconds <= 0.06 + queue.wanted_s and not 1 < now < 1.3:
            speaker.say(pieces.popleft(), 8000, now)
        speaker.take_due(now, codec, 101)
        now += 0.005
    assert now + queue.seconds < 10.4


def test_late_timers_do_not_slow_the_pace():
    times = np.array([time for time, _ in sent([(0, (speech(seconds=20), 8000)), (0, END)], late_s=0.004)])
    assert np.ptp(times - 0.02 * np.arange(1000)) <= 0.004


@pytest.mark.parametrize(
    ("encoding", "rate", "ticks"), [("mulaw", 8000, 160), ("g722", 16_000, 160), ("opus", 48_000, 960)]
)
def test_a_pause_is_a_short_rest_and_then_silence_whose_timestamps_follow_the_clock(encoding, rate, ticks):
    piece = (speech(16_000, 0.1), 16_000)
    script = [(0, piece), (0, END), (0.99, piece), (0.99, END)]
    packets = [packet for _, packet in sent(script, PayloadFormat(96, encoding, rate), with_silence=True)]
    assert np.diff([packet.timestamp for packet in packets]).tolist() == [*[ticks] * 4, 6 * ticks, *[ticks] * 44]
    assert set(np.diff([packet.sequence for packet in packets])) == {1}
    assert [index for index, packet in enumerate(packets) if packet.marker] == [0, 5]


def test_keys_take_their_turn_and_follow_rfc_4733():
    piece = (speech(seconds=0.05), 8000)
    packets = [packet for _, packet in sent([(0, piece), (0, "55"), (0, piece), (0, END)])]
    assert [packet.payload_type for packet in packets] == [96] * 3 + [101] * 14 + [96] * 3
    press = packets[3:10]
    durations = [160, 320, 480, 640, 800, 800, 800]
    assert [one.payload for one in press] == [bytes([5, 138 if n == 800 else 10]) + n.to_bytes(2) for n in durations]
    assert [(one.timestamp - packets[0].timestamp, one.marker) for one in press] == [(480, True), *[(480, False)] * 6]
    receiver = Concealer(8000)
    receive(receiver, packets)
    assert [event.digit for event in receiver.take_events() if isinstance(event, KeyPress)] == ["5", "5"]


def test_the_queue_has_a_limit():
    with pytest.raises(ValueError, match="600 s"):
        Speaker(0).say(np.zeros(601 * 8000, np.float32), 8000, 0)


@pytest.mark.parametrize("seed", range(6))
def test_reading_the_pacer_early_changes_nothing_that_is_sent(seed, monkeypatch):
    def call():
        rng = np.random.default_rng(seed)
        rate = int(rng.choice([8000, 16_000, 24_000]))
        codecs = [reply_codec(PayloadFormat(96, "linear16", one)) for one in (8000, 16_000)]
        speaker, codec, payloads, played_s, queued_s = Speaker(0), codecs[0], [], [], []
        for now in np.arange(400) * 0.02 + 0.001:
            if speaker.is_idle:
                speaker.say(speech(rate, rng.uniform(0.3, 2)), rate, now)
                speaker.queue.end_reply()
            if rng.random() < 0.02:
                played_s.append(speaker.queue.interrupt())
            codec = codecs[rng.integers(2)] if rng.random() < 0.02 else codec
            payloads += [rtp.parse(data).payload for data in speaker.take_due(now, codec, 101)]
            queued_s.append(speaker.queue.seconds)
        return pcm.decode(b"".join(payloads), order=pcm.NETWORK_ORDER), played_s, queued_s

    with mock.patch.object(Pacer, "unread", autospec=True, side_effect=Pacer.unread) as unread:
        audio, played_s, queued_s = call()
    assert unread.called
    monkeypatch.setattr(Pacer, "read_early", lambda *_: None)
    in_time = call()
    np.testing.assert_array_equal(audio, in_time[0])
    assert played_s == in_time[1]
    assert queued_s == pytest.approx(in_time[2], abs=0.008)  # One counts what a change of codec left in the resampler.


def test_a_reply_keeps_to_the_pace_of_the_silence_before_it_though_a_timer_is_late():
    speaker, codec = Speaker(0), reply_codec(PayloadFormat(96, "linear16", 8000))
    packets = []
    for number in range(20):
        now = speaker.next_due + 0.004 * bool(number)
        if number == 10:
            speaker.say(speech(8000, 1), 8000, now)
        packets += map(rtp.parse, speaker.take_due(now, codec, 101))
    assert set(np.diff([packet.timestamp for packet in packets])) == {160}
