"""What the relay does to one direction of a call, on a simulated clock."""

import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.relayed import KEY, Run
from tests.signals import packetize, rtp, snr_db, speech, vowel, without
from voxmend.service.stream.playout.gap_filler import GapFiller
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire

X = vowel(seconds=3)


def g711(x=X, encoding="mulaw", **header):
    return packetize(x, encoding=encoding, **{"ssrc": 7, "first_sequence": 0, "first_timestamp": 0, **header})


def timed(packets, lost=()):
    return without([(0.02 * n, packet) for n, packet in enumerate(packets)], lost)


def test_with_no_loss_the_same_packets_leave_after_the_delay():
    arrivals = timed(g711(speech()))
    run = Run(arrivals, delay_ms=60)
    assert run.sent == [data for _, data in arrivals]
    assert [left - came for (left, _), (came, _) in zip(run.timed, arrivals, strict=True)] == pytest.approx(
        [0.06] * 100, abs=0.001
    )


def test_rough_packets_leave_evenly_with_their_gaps_filled():
    jitter = np.random.default_rng(0).uniform(0, 0.025, 100) * (np.arange(100) > 0)
    packets = g711(encoding="alaw", packet_ms=30, first_sequence=65_500, first_timestamp=2**32 - 999)
    run = Run([(0.03 * n + jitter[n], packet) for n, packet in enumerate(packets) if n % 20 != 9], delay_ms=60)
    assert np.abs(np.diff([time for time, _ in run.timed]) - 0.03).max() < 0.004
    assert [data[:12] for data in run.sent] == [data[:12] for data in packets]
    assert snr_db(X, run.audio("alaw")) > 15


DRAWS = st.lists(st.tuples(st.integers(0, 49), st.floats(0, 0.3)), min_size=1, max_size=80)


@given(DRAWS)
def test_in_any_order_no_packet_leaves_twice_and_each_that_came_has_its_place(draws):
    packets = g711(X[:8000])
    run = Run(sorted((0.02 * n + lateness, packets[n]) for n, lateness in draws), delay_ms=60)
    sequences = [wire.parse(data).sequence for data in run.sent]
    assert len(set(sequences)) == len(sequences)
    assert set(sequences) >= {n for n, _ in draws}


@pytest.mark.parametrize("is_signalled", [False, True])
def test_srtp_passes_at_once_and_untouched(is_signalled):
    rng = np.random.default_rng(0)
    arrivals = timed([rtp(n, 160 * n, rng.bytes(170), 0) for n in range(60)], {20, 40})
    run = Run(arrivals, is_secure=is_signalled)
    assert (run.sent, run.timed[10:]) == ([data for _, data in arrivals], arrivals[10:])
    assert set(run.notices) == {"srtp"}


@pytest.mark.parametrize(
    ("data", "kind"),
    [(b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12), "stun"), (b"\x16\xfe\xfd" + bytes(30), "dtls"), (b"", "other")],
)
def test_what_shares_the_port_passes_at_once(data, kind):
    run = Run([(0, data)])
    assert (run.timed, run.notices) == ([(0, data)], [kind])


@pytest.mark.parametrize(("payload_type", "size"), [(4, 24), (9, 160), (18, 20), (111, 57)])
def test_a_codec_that_is_not_repaired_passes_and_g711_after_it_is_repaired(payload_type, size):
    rng = np.random.default_rng(0)
    other = [rtp(n, 160 * n, bytes(rng.integers(0, 64, size, np.uint8)), payload_type) for n in range(30)]
    after = g711(first_sequence=30, first_timestamp=4800)
    run = Run(timed(other + after, {10, 60}))
    assert run.sent[:29] == without(other, {10})
    assert [data[:12] for data in run.sent[29:]] == [data[:12] for data in after]
    assert set(run.notices) == {"codec"}


def test_a_change_of_law_is_followed():
    packets = g711(X[:8000]) + g711(X[8000:16_000], "alaw", first_sequence=50, first_timestamp=8000)
    sent = [wire.parse(data) for data in Run(timed(packets, {20, 70})).sent]
    assert [packet.payload_type for packet in sent] == [0] * 50 + [8] * 50
    assert snr_db(X[11_200:11_360], pcm.decode(sent[70].payload, "alaw", pcm.NETWORK_ORDER)) > 15


def test_a_new_ssrc_is_one_change():
    packets = g711(X[:8000]) + g711(X[:8000], ssrc=8, first_sequence=9000)
    assert Run(timed(packets)).sent == packets


@pytest.mark.parametrize("codec", [None, "predictive"])
def test_after_pauses_a_key_press_keeps_its_place_in_the_audio(codec):
    arrivals, payloads = [], [packet[12:] for packet in g711(X[:4000])]
    for n in (n for n in range(1000) if n % 100 < 25):
        arrivals.append((0.02 * n, rtp(len(arrivals), 160 * n, payloads[n % 100], 0)))
        arrivals += [(0.02 * n, rtp(len(arrivals), 160 * n, KEY, 101))] * (n == 920)
    run = Run(arrivals, codec=codec)
    ((pressed_at, key),) = [(time, wire.parse(data)) for time, data in run.timed if data.endswith(KEY)]
    audio = min((abs(time - pressed_at), data) for time, data in run.timed if not data.endswith(KEY))[1]
    assert key.timestamp == 160 * 920
    assert abs(key.timestamp - wire.parse(audio).timestamp) <= 1000


def test_a_long_outage_is_counted_and_left_to_the_far_end():
    arrivals = timed(g711()[:120], range(20, 95))
    run = Run(arrivals)
    assert run.sent == [data for _, data in arrivals]
    assert run.direction.stats.packets_lost == 75


def test_rtcp_tells_the_sender_of_the_loss_that_was_hidden():
    run = Run(timed(g711()[:100], range(10, 100, 10)))
    report = struct.pack("!BBHIIIIIII", 0x81, 201, 7, 99, 7, 0, 99, 3, 4, 5)
    (changed,) = run.opposite.push(report, "rtcp", 3, run.direction)
    assert changed == report[:12] + bytes([256 * 9 // 100, 0, 0, 9]) + report[16:]


def test_rtcp_counts_what_a_transcoder_sent():
    run = Run(timed(g711()[:50]), codec="predictive")
    report = struct.pack("!BBHIQIII", 0x80, 200, 6, 7, 1, 8000, 50, 8000)
    (changed,) = run.direction.push(report, "rtcp", 3, run.opposite)
    assert struct.unpack("!III", changed[16:]) == (8000, len(run.sent), sum(len(data) - 12 for data in run.sent))


@pytest.mark.parametrize("delay_ms", [None, 60])
def test_if_repair_fails_the_packets_are_forwarded_unchanged(monkeypatch, delay_ms):
    monkeypatch.setattr(GapFiller, "fill", lambda *_: 1 / 0)
    arrivals = timed(g711(), {20, 40})
    run = Run(arrivals, delay_ms=delay_ms)
    assert (run.sent, run.notices) == ([data for _, data in arrivals], ["failure"])


def test_two_relays_carry_a_call_and_its_keys_across_a_bad_link():
    x, arrivals = speech(seconds=4), []
    for n, packet in enumerate(g711(x)):
        arrivals += [(0.02 * n, rtp(len(arrivals), 8000, KEY, 101))] * (50 <= n < 56)
        arrivals.append((0.02 * n, rtp(len(arrivals), 160 * n, packet[12:], 0)))
    coded = Run(arrivals, codec="predictive")
    assert np.mean([len(data) for data in coded.sent]) < 100
    run = Run([arrival for n, arrival in enumerate(coded.timed) if n % 5 != 3])
    assert snr_db(x, run.audio()[: len(x)]) > 12
    assert {wire.parse(data).timestamp for data in run.sent if data.endswith(KEY)} == {8000}


def test_interleaved_audio_leaves_as_small_ordinary_packets():
    x = vowel(48_000, 1)
    packets = packetize(x, 48_000, interleave=4, packet_ms=10)
    run = Run([(0.01 * n, packet) for n, packet in enumerate(packets)])
    assert max(map(len, run.sent)) < 1200
    assert {(two.sequence - one.sequence) % 2**16 for one, two in pairwise(map(wire.parse, run.sent))} == {1}
    assert snr_db(x[:24_000], run.audio("linear16")[:24_000]) > 40
