"""A gateway that transcodes what reaches it, and leaves a loss to show only in the timestamps."""

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

from benchmarks.phone.senders import renumbered
from tests import senders
from tests.signals import random_losses, receive, snr_db, speech, stream, vowel, without
from tests.timing import paced, play
from voxmend import Concealer

X = speech(seconds=6)
LOST = random_losses(300, 0.1, 1) - {*range(12), 299}
ARRIVED = [index for index in range(300) if index not in LOST]


def upsampled(x):
    """To 16 kHz, with a delay of 5 ms, as Asterisk does it."""
    return lfilter(2 * firwin(161, 0.47), 1, np.stack([x, 0 * x], 1).ravel()).astype(np.float32)


def linear(x):
    return stream(x, 320)


def transcoded(send):
    """The resampler and the encoder see only what arrived. Each packet has the timestamp of its place in the whole."""
    packets = send(upsampled(X.reshape(300, 160)[ARRIVED].ravel()))
    stamped = without(send(upsampled(X)), LOST)
    return renumbered([head[:12] + body[12:] for head, body in zip(stamped, packets, strict=True)])


def heard(packets, clock):
    receiver = Concealer(16_000, clock=clock, delay_ms=40)
    if clock == "packets":
        return receive(receiver, packets)
    return play(receiver, [(0.02 * index, one) for index, one in zip(ARRIVED, packets, strict=True)], 0.01)[0]


@pytest.mark.parametrize("clock", ["packets", "live", "eager"])
@pytest.mark.parametrize("send", [linear, senders.g722], ids=["L16", "G.722"])
def test_a_loss_is_concealed_where_the_resampler_has_put_it(send, clock):
    clean = receive(Concealer(16_000), send(upsampled(X)))
    ordinary = heard(without(linear(clean), LOST), clock)[: len(clean)]
    output = heard(transcoded(send), clock)
    assert len(output) == len(clean)
    assert snr_db(clean, output) > snr_db(clean, ordinary) - 1.5


def test_a_gateway_that_does_not_resample_has_none_of_its_audio_moved():
    arrived = without(linear(upsampled(X)), LOST)
    output = receive(Concealer(16_000, gaps="loss"), renumbered(arrived))
    np.testing.assert_array_equal(output, receive(Concealer(16_000), arrived))


@pytest.mark.parametrize("lost", [{4}, {5, 7}, {8}], ids=str)
def test_an_early_hidden_loss_in_g722_is_not_taken_for_timestamps_at_16_khz(lost):
    receiver, packets = Concealer(16_000, delay_ms=40), senders.g722(speech(16_000))
    times = [time for time, _ in paced(packets, lost=lost)]
    output = play(receiver, list(zip(times, renumbered(without(packets, lost)), strict=True)), 0.01)[0]
    assert (len(output), receiver.stats.packets_lost) == (32_000, len(lost))


def test_a_quiet_talkers_first_loss_is_found_if_no_voice_detector_would_have_paused_there():
    levels = np.repeat([0.001] * 10 + [0.02] * 5 + [0.01] * 10, 160)
    x = (vowel()[:4000] / vowel()[:4000].std() * levels).astype(np.float32)
    receiver = Concealer(8000)
    receive(receiver, renumbered(without(stream(x), {15})))
    assert receiver.stats.packets_lost == 1
