import math

import numpy as np
import pytest

from tests.signals import receive, speech
from voxmend import Concealer, KeyPress
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.telephony.reply_codecs import reply_codec
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtp


def sent(script, heard=None, late_s=0.0):
    """Run (time, audio or keys) steps, and return (time, packet) pairs. Each timer is up to `late_s` late."""
    speaker, rng = Speaker(), np.random.default_rng(0)
    codec = reply_codec(heard or PayloadFormat(96, "linear16", 8000))
    packets = []
    for time, step in [*script, (math.inf, "")]:
        while (now := speaker.next_due + rng.uniform(0, late_s)) < 100 + time:
            packets += [(now - 100, rtp.parse(data)) for data in speaker.take_due(now, codec, 101)]
        if isinstance(step, str):
            speaker.press(step, 100 + time)
        else:
            speaker.say(*step, 100 + time)
    return packets


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rate", [8000, 22_050])
def test_the_packets_do_not_depend_on_the_pieces_even_if_they_come_in_real_time(rate, seed):
    x = speech(rate, 1.01)
    cuts = np.unique(np.random.default_rng(seed).integers(1, len(x), 300))
    pieces = [(start / rate, (piece, rate)) for start, piece in zip([0, *cuts], np.split(x, cuts), strict=True)]
    whole, cut = sent([(0, (x, rate))]), sent(pieces)
    assert [packet.payload for _, packet in cut] == [packet.payload for _, packet in whole]
    assert [packet.marker for _, packet in cut] == [True] + [False] * 50


def test_late_timers_do_not_slow_the_pace():
    times = np.array([time for time, _ in sent([(0, (speech(seconds=20), 8000))], late_s=0.004)])
    assert np.ptp(times - 0.02 * np.arange(1000)) <= 0.004


@pytest.mark.parametrize(
    ("encoding", "rate", "ticks"), [("mulaw", 8000, 160), ("g722", 16_000, 160), ("opus", 48_000, 960)]
)
def test_timestamps_follow_the_clock_across_a_pause_and_each_spurt_has_a_marker(encoding, rate, ticks):
    piece = (speech(16_000, 0.1), 16_000)
    packets = [packet for _, packet in sent([(0, piece), (2, piece)], PayloadFormat(96, encoding, rate))]
    assert np.diff([packet.timestamp for packet in packets]).tolist() == [*[ticks] * 4, 96 * ticks, *[ticks] * 4]
    assert set(np.diff([packet.sequence for packet in packets])) == {1}
    assert [packet.marker for packet in packets] == 2 * [True, False, False, False, False]


def test_keys_take_their_turn_and_follow_rfc_4733():
    piece = (speech(seconds=0.05), 8000)
    packets = [packet for _, packet in sent([(0, piece), (0, "55"), (0, piece)])]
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
        Speaker().say(np.zeros(601 * 8000, np.float32), 8000, 0)
