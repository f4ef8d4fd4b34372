"""What a receiver does when it is given no settings."""

import numpy as np
import pytest

from benchmarks.phone.senders import renumbered, with_voice_detector
from tests import senders
from tests.lossy_call import after, never, run_call
from tests.relayed import Run
from tests.signals import likeness, packetize, random_losses, receive, rtp, speech, stream, vowel, without
from tests.timing import paced, play
from voxmend import Concealer, Decoder, Encoder, Gap, Jump, KeyPress, Packetizer
from voxmend.service.api.routes.formants import open_formants

X = speech(seconds=6)


def holds(output, piece):
    return (piece + 0).tobytes() in (output + 0).tobytes()  # Adding turns −0 into 0.


def key(sequence, timestamp, digit, **header):
    return rtp(sequence, timestamp, bytes([digit, 0x8A, 3, 32]), 101, **header)


@pytest.mark.parametrize("settings", [{}, {"clock": "eager"}], ids=["live", "eager"])
def test_a_stall_drops_nothing(settings):
    arrivals = [(max(time, 1.4) if time >= 1 else time, packet) for time, packet in paced(stream(X))]
    receiver = Concealer(8000, **settings)
    output = play(receiver, arrivals, 0.005)[0]
    assert (receiver.stats.packets_late, receiver.stats.packets_lost, receiver.stats.packets_received) == (0, 0, 300)
    assert not settings or holds(output, X[8100:])


@pytest.mark.parametrize("clock", ["packets", "live", "eager"])
def test_resends_are_used_on_every_clock(clock):
    receiver, lost = Concealer(8000, nack=True, clock=clock), random_losses(1000, 0.1)
    run_call(receiver, packetize(speech(seconds=20)), lost, after(0.08), is_timed=clock != "packets")
    assert receiver.stats.packets_lost <= (len(lost) / 4 if clock == "live" else 0)


def test_the_packet_clock_stops_waiting_for_a_sender_that_never_resends():
    receiver = Concealer(8000, nack=True)
    run_call(receiver, packetize(X), random_losses(300, 0.1), never, is_timed=False)
    assert receiver.delay_ms == 40


@pytest.mark.parametrize("round_trip_s", [0.01, 0.06, 0.2])
@pytest.mark.parametrize("send", [packetize, senders.opus], ids=["L16", "opus"])
def test_an_outage_that_is_resent_is_heard_whole_and_in_even_frames(send, round_trip_s):
    receiver = Concealer(8000, nack=True)
    call = run_call(
        receiver,
        send(speech(8000, 20) if send is packetize else speech(16_000, 20)),
        range(50, 65),
        after(round_trip_s),
    )
    assert (receiver.stats.packets_lost, receiver.stats.packets_late) == (0, 0)
    times = np.array([time for time, samples in call.pieces[:-1] if len(samples)])
    assert np.diff(times).max() < 0.05
    assert call.delays_ms[-1] <= 60


def test_the_delay_that_one_outage_built_up_hides_the_next():
    receiver = Concealer(8000, nack=True)
    call = run_call(receiver, packetize(X), {*range(30, 45), *range(120, 135), *range(170, 185)}, after(0.06))
    assert [gap.start_ms < 700 for gap in receiver.take_events()] == [True]
    assert holds(call.audio, X[160 * 120 : 160 * 135])


def test_an_outage_that_is_not_resent_leaves_no_delay():
    receiver = Concealer(8000, nack=True)
    call = run_call(receiver, packetize(X), range(50, 65), never)
    assert (receiver.stats.packets_lost, max(call.delays_ms) <= 40) == (15, True)
    assert len(call.pieces[-1][1]) <= 480


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("send", [stream, senders.g722, senders.opus], ids=lambda send: send.__name__)
def test_loss_behind_a_gateway_is_found(send, seed):
    packets = send(speech(16_000, 6)) if send is not stream else stream(speech(16_000, 6), 320)
    lost = random_losses(300, 0.08, seed) - set(range(12))
    arrived = renumbered(without(packets, lost))
    receiver, timed = Concealer(16_000), Concealer(16_000, nack=True)
    output = receive(receiver, arrived)
    assert likeness(receive(Concealer(16_000, gaps="loss"), arrived), output) > 0.98
    call = run_call(timed, [None if n in lost else arrived.pop(0) for n in range(300)])
    assert (receiver.stats.packets_lost >= 0.75 * len(lost), timed.stats.packets_lost >= 0.75 * len(lost)) == (
        True,
        True,
    )
    assert call.requests == []


def test_the_relay_finds_it_too():
    packets, lost = packetize(vowel(), encoding="mulaw"), {20, 40, 41, 70}
    arrivals = paced(packets, lost=lost)
    behind = list(zip([time for time, _ in arrivals], renumbered(without(packets, lost)), strict=True))
    assert Run(behind).sent == Run(arrivals).sent


@pytest.mark.parametrize(("threshold_db", "hangover_ms"), [(30, 200), (25, 60), (30, 0), (40, 0)])
def test_a_senders_silences_are_not_filled_though_nothing_announces_them(threshold_db, hangover_ms):
    packets, silences = with_voice_detector(
        np.concatenate([X, np.zeros(4000, np.float32), X]), threshold_db, hangover_ms
    )
    receiver = Concealer(8000)
    output = receive(receiver, packets)
    assert (silences > 0, receiver.stats.packets_lost) == (True, 0)
    np.testing.assert_array_equal(output, receive(Concealer(8000, gaps="silence"), packets))


@pytest.mark.parametrize("noise_type", [13, 98])
@pytest.mark.parametrize("clock", ["live", "eager"])
@pytest.mark.parametrize("send", [senders.g722, lambda x: packetize(x[::2].copy(), encoding="mulaw", ssrc=7)])
def test_comfort_noise_may_come_first(send, clock, noise_type):
    sent = send(speech(16_000))
    packets = [rtp(1 + n, 4000 + 160 * n, one[12:], one[1] & 127) for n, one in enumerate(sent)]
    arrivals = [(0, rtp(0, 0, b"\x50", noise_type)), *((0.5 + time, one) for time, one in paced(packets))]
    receiver = Concealer(16_000, clock=clock)
    output = play(receiver, arrivals, 0.01)[0]
    assert (receiver.stats.packets_received, receiver.stats.packets_lost) == (100, 0)
    assert likeness(receive(Concealer(16_000), sent)[-8000:], output[-8000:]) > 0.8


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize(("sender", "receiver"), [(Packetizer, Concealer), (Encoder, Decoder)])
def test_a_second_sender_is_heard(sender, receiver, count):
    parts = X[:16_000], X[: 160 * count]
    first, second = sender(8000), sender(8000)
    packets = [one for own, x in zip((first, second), parts, strict=True) for one in own.push(x) + own.flush()]
    hearing = receiver(8000)
    assert len(receive(hearing, packets)) == sum(map(len, parts))
    assert (hearing.stats.packets_duplicate, first.ssrc == second.ssrc) == (0, False)


def test_keys_on_an_ssrc_of_their_own_are_delivered_but_not_another_talkers():
    packets, receiver = stream(X), Concealer(8000)
    other = [rtp(500 + n, 160 * n, X[:160], ssrc=9) for n in range(2)]
    output = receive(
        receiver,
        [
            *packets[:20],
            key(3, 0, 5, ssrc=8),
            other[0],
            *packets[20:30],
            other[1],
            key(502, 0, 6, ssrc=9),
            *packets[30:],
        ],
    )
    np.testing.assert_array_equal(output, X)
    assert receiver.take_events() == [KeyPress("5", 400)]


def test_gaps_push_no_key_out():
    packets = stream(speech(seconds=31))
    later = [rtp(11 + n, 1600 + 160 * n, one[12:]) for n, one in enumerate(packets[10:])]
    receiver = Concealer(8000, method="zero")
    receive(receiver, [*packets[:10], key(10, 1600, 7), *without(later, range(5, 1500, 10))])
    events = receiver.take_events()
    assert [type(event) for event in events] == [KeyPress] + [Gap] * 128


def muted(x, is_stamped=True):
    before, rest = stream(x), stream(x, sequence=len(x) // 160, timestamp=len(x) + 112_000 * is_stamped)
    return paced(before) + [(14 + len(x) / 8000 + time, one) for time, one in paced(rest)]


def test_a_long_mute_gives_a_jump():
    receiver = Concealer(8000)
    assert len(receive(receiver, [one for _, one in muted(X[:8000])])) == 16_000
    assert receiver.take_events() == [Jump(1000, 14_000)]


@pytest.mark.parametrize("is_stamped", [True, False])
@pytest.mark.parametrize("clock", ["live", "eager"])
def test_on_a_timed_clock_the_jump_is_what_was_not_filled(clock, is_stamped):
    receiver = Concealer(8000, clock=clock, delay_ms=40)
    output = play(receiver, muted(X[:8000], is_stamped), 0.01)[0]
    (jump,) = receiver.take_events()
    assert jump.time_ms + jump.duration_ms == pytest.approx(15_000, abs=1)
    np.testing.assert_array_equal(output[round(8 * jump.time_ms) + 80 :], X[80:8000])


def test_formant_frames_keep_their_true_times_across_a_mute():
    route = open_formants([("sample_rate", "8000"), ("framing", "rtp")])
    replies = [reply for time, packet in muted(vowel(seconds=1)) for reply in route.push(packet, time)] + route.flush()
    times = [frame["time"] for reply in replies if reply["type"] == "frames" for frame in reply["frames"]]
    assert times == pytest.approx([*np.arange(100) / 100, *15 + np.arange(len(times) - 100) / 100])
    assert {"type": "jump", "time_ms": 1000, "duration_ms": 14_000} in replies
