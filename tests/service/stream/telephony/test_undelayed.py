"""The relay with no delay, on a simulated clock: real packets leave at once, and fills wait for reordering."""

import ctypes.util
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.keys import dial, keys_heard
from benchmarks.phone import keys
from tests.relayed import KEY, Run
from tests.service.stream.playout.test_keys import is_subsequence
from tests.service.stream.register.test_agreement import odd_stream
from tests.service.stream.telephony.test_direction import DRAWS, X, g711, timed
from tests.signals import rtp, speech
from voxmend.service.stream.rtp.steady_run import SteadyRun
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire

LONG = g711(np.tile(X, 4))


def jittered(packets, jitter_s, loss, seed=0):
    rng = np.random.default_rng(seed)
    arrivals = [(0.02 * n + rng.exponential(jitter_s), one) for n, one in enumerate(packets)]
    return sorted(arrival for arrival in arrivals if rng.random() >= loss)


def fills(run, arrivals):
    """When each fill left, by its sequence number."""
    came = {data for _, data in arrivals}
    return {wire.parse(data).sequence: time for time, data in run.timed if data not in came}


def assert_nothing_is_held(run, arrivals):
    first_came = {data: time for time, data in reversed(arrivals)}
    left = [(data, time) for time, data in run.timed if time >= first_came.get(data, np.inf)]
    assert len(left) == len(first_came)
    assert dict(left) == pytest.approx(first_came, abs=1e-5)


@given(DRAWS)
def test_in_any_order_each_real_packet_leaves_once_and_at_once(draws):
    arrivals = sorted((0.02 * n + lateness, LONG[n]) for n, lateness in draws)
    assert_nothing_is_held(Run(arrivals), arrivals)


@pytest.mark.parametrize("seed", range(20))
def test_wrong_counters_delay_no_packet(seed):
    arrivals, _ = odd_stream(seed)
    assert_nothing_is_held(Run(arrivals), arrivals)


def test_on_a_link_that_keeps_order_fills_leave_with_the_next_packet_and_before_it():
    arrivals = timed(LONG[:300], {30, 150, 151})
    run = Run(arrivals)
    assert [data[:12] for data in run.sent] == [data[:12] for data in LONG[:300]]
    assert fills(run, arrivals) == pytest.approx({30: 0.62, 150: 3.04, 151: 3.04})


def test_a_gap_waits_for_the_reordering_that_was_shown_and_that_is_forgotten():
    packets = g711(np.tile(X, 9))
    arrivals = sorted((time + 0.035 * (n in (60, 80, 100)), data) for n, (time, data) in enumerate(timed(packets)))
    arrivals = [one for one in arrivals if one[1] not in (packets[120], packets[1300])]
    filled = fills(Run(arrivals), arrivals)
    assert list(filled) == [60, 120, 1300]  # Nothing had shown that the first might come.
    assert 0.015 < filled[120] - 121 * 0.02 < 0.03
    assert filled[1300] == pytest.approx(1301 * 0.02)


def test_under_moderate_jitter_most_losses_are_filled_and_few_real_packets_displaced():
    arrivals = jittered(LONG, 0.01, 0.1)
    came = {wire.parse(data).sequence for _, data in arrivals}
    filled, lost = set(fills(Run(arrivals), arrivals)), len(LONG) - len(came)
    assert len(filled - came) > 0.8 * lost
    assert len(filled & came) < 0.4 * lost


@pytest.mark.parametrize("seed", range(5))
def test_under_heavy_jitter_nothing_is_filled(seed):
    arrivals = jittered(LONG, 0.06, 0.05, seed)
    assert Run(arrivals).timed == arrivals


def test_a_gap_that_would_swell_the_far_ends_buffer_is_left():
    arrivals = timed(LONG[:100], {*range(20, 28), *range(60, 69)})
    assert list(fills(Run(arrivals), arrivals)) == list(range(20, 28))


def test_nothing_is_decoded_until_there_is_a_gap(monkeypatch):
    decode, sizes = pcm.decode, []
    for name in ("decode", "decode_packet"):
        monkeypatch.setattr(pcm, name, lambda data, *rest: sizes.append(len(data)) or decode(data, *rest))
    Run(timed(LONG[:10]))
    to_classify = sizes.copy()
    for lost, decoded in (((), []), ({500}, [16_000, 160])):
        sizes.clear()
        Run(timed(LONG, lost))
        assert sizes == to_classify + decoded


@given(
    st.sets(st.integers(3, 290), max_size=12),
    st.sets(st.integers(3, 290), max_size=3),
    st.sampled_from([0, 65_400]),
    st.sampled_from([0, 2**32 - 20_000]),
    st.sampled_from([b"", b"\xbe\xde\0\1\x10\x7f\0\0"]),
)
def test_the_fast_path_changes_no_packet_and_no_figure(lost, keyed, sequence, timestamp, extension):
    arrivals = []
    for n, packet in enumerate(g711(speech(seconds=6))):
        if n in keyed:
            arrivals.append((0.02 * n, rtp(sequence + n, timestamp + 160 * n, KEY, 101)))
            sequence += 1
        header = rtp(sequence + n, timestamp + 160 * n, b"", 0)
        data = bytes([0x90 if extension else 0x80]) + header[1:] + extension + packet[12:]
        arrivals += [(0.02 * n + 0.001 * (n % 3), data)] * (n not in lost)
    fast = Run(arrivals)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SteadyRun, "extend", lambda *_: False)
        slow = Run(arrivals)
    assert fast.timed == slow.timed
    assert asdict(fast.direction.stats) == pytest.approx(asdict(slow.direction.stats))
    assert fast.direction.reports() == slow.direction.reports()


@pytest.mark.skipif(not ctypes.util.find_library("spandsp"), reason="needs spandsp")
@pytest.mark.parametrize("jitter_s", [0, 0.008])
def test_no_fill_invents_a_key(jitter_s):
    rng = np.random.default_rng(0)
    for seed in range(60):
        trial = keys.gap_in_pin(rng, 8)
        pin = trial.keys
        packets = g711(np.pad(trial.samples, (8000, 0)))
        lost = {packets[50 + n] for n in trial.gap}
        run = Run([one for one in jittered(packets, jitter_s, 0, seed) if one[1] not in lost])
        # A jitter buffer keeps the first packet of each number.
        payloads = {packet.sequence: packet.payload for packet in map(wire.parse, reversed(run.sent))}
        heard = keys_heard(pcm.decode(b"".join(payloads[n] for n in sorted(payloads)), "mulaw"))
        assert is_subsequence(heard, pin)


@pytest.mark.parametrize(
    ("lost", "is_filled"),
    [(range(39, 41), True), (range(38, 41), False), (range(28, 33), True), (range(28, 34), False)],
)
def test_a_key_is_not_sounded_again_after_the_far_end_may_have_let_it_fade(lost, is_filled):
    arrivals = timed(g711(np.pad(dial("5", 300, 0), 4000)), lost)  # The key is in packets 25 to 39.
    assert list(fills(Run(arrivals), arrivals)) == list(lost) * is_filled
