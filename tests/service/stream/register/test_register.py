"""The register alone, with 20 ms packets at 8 kHz."""

import pytest

from voxmend.service.stream.register.entry import UNKNOWN_TIME, Entry
from voxmend.service.stream.register.gap_judge import GapJudge
from voxmend.service.stream.register.loss_estimator import LossEstimator
from voxmend.service.stream.register.register import Register
from voxmend.service.wire.rtp import RtpPacket


def audio(sequence, index, arrival=UNKNOWN_TIME, ssrc=7, length=160):
    packet = RtpPacket(0, sequence % 2**16, 160 * index % 2**32, ssrc, b"")
    return Entry(packet, arrival, index, 8000, 0, length)


def entered(entries):
    register = Register(8000, 10_000, GapJudge("silence", lambda _: None))
    return register, [settled for entry in entries for settled in register.add(entry)]


def test_both_counters_are_unwrapped():
    register, settled = entered(audio(65_530 + n, 2**32 // 160 - 3 + n) for n in (0, 1, 2, 9, 3, 4, 5, 6, 7, 8))
    assert [(one.number - 65_530, one.position // 160) for one in settled[3:5]] == [(9, 9), (3, 3)]
    assert (register.lost, register.bursts, register.timeline.loss_map.holes) == (0, 0, [])


def test_a_late_packet_cuts_a_burst_in_two():
    register, _ = entered(audio(n, n) for n in (0, 6))
    assert (register.lost, register.bursts) == (5, 1)
    register.add(audio(2, 2))
    assert (register.lost, register.bursts) == (4, 2)


@pytest.mark.parametrize("length", [160, None])
@pytest.mark.parametrize("jump", [37, 140, 30_000, -1, -45, -9000])
@pytest.mark.parametrize("lost", [(), (20,), (19, 20, 21)])
def test_numbers_that_jump_while_the_timestamps_do_not_are_no_loss(jump, lost, length):
    register, settled = entered(audio(n + jump * (n >= 20), n, length=length) for n in range(40) if n not in lost)
    assert [one.position for one in sorted(settled, key=lambda one: one.number)] == [
        160 * n for n in range(40) if n not in lost
    ]
    # A jump of -1 hides one lost number, and the gap then reads as a little silence.
    assert register.lost == len(lost) - (jump == -1 and bool(lost))


def test_a_late_packet_with_a_wrong_number_is_placed_by_its_timestamp():
    register, settled = entered(audio(n + 60 * (n == 5), n) for n in (0, 1, 2, 3, 4, 6, 5, 7))
    assert (sorted(one.number for one in settled), register.lost) == (list(range(8)), 0)


def test_key_presses_are_no_lost_audio_in_whatever_order_they_come():
    register, _ = entered([audio(0, 0), audio(4, 9)])
    for sequence in (2, 1, 1):
        register.add_non_audio(audio(sequence, 1))
    assert (register.lost, register.duplicates) == (1, 1)


def test_a_new_source_is_held_until_it_takes_over_and_a_stray_is_given_back():
    register, _ = entered(audio(n, n) for n in range(5))
    assert [len(register.add(audio(n, n, ssrc=8))) for n in range(3)] == [0, 0, 3]
    assert register.add(audio(5, 5)) == []
    stray, _ = [*register.add(audio(3, 3, ssrc=8)), *register.add(audio(4, 4, ssrc=8))][1:]
    assert (stray.content, stray.loss_map) == (5, None)


@pytest.mark.parametrize("behind", [1, 150, 900])
def test_a_duplicate_is_known_long_after(behind):
    register, _ = entered(audio(n, n, 0.02 * n) for n in range(1000))
    assert (list(register.add(audio(999 - behind, 999 - behind, 20))), register.duplicates) == ([], 1)


def test_a_sender_that_starts_over_with_the_same_counters_is_followed():
    register, settled = entered(audio(n % 200, n % 200, 0.02 * n) for n in range(400))
    assert [one.content for one in settled] == [*range(200)] * 2
    assert (register.duplicates, register.lost) == (0, 0)


def test_jitter_is_rfc_3550s():
    register, _ = entered(audio(n, n, 0.02 * n + 0.008 * (n % 2)) for n in range(17))
    assert register.jitter.seconds == pytest.approx(0.008 * (1 - (15 / 16) ** 16))


def test_the_loss_estimate_counts_and_forgets():
    estimator = LossEstimator()
    for _ in range(200):
        estimator.note_lost(1)
        estimator.note_lost(2)
        estimator.run_of_arrivals += 17
    assert estimator.estimate()[:2] == pytest.approx((0.15, 3), abs=0.01)
    estimator.run_of_arrivals += 1500
    assert estimator.estimate().loss == 0
