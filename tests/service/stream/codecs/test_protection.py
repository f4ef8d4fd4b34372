"""What an Encoder makes of `expected_loss`. `--only expected-loss` in the benchmarks shows that these sound best."""

import numpy as np
import pytest

from tests.signals import encode, receive, speech
from voxmend import Decoder, Encoder
from voxmend.service.wire.payloads import opus, red


@pytest.mark.parametrize(
    ("rate", "bitrate", "expected_loss", "packets"),
    [
        (16_000, 40, 0.02, 1),
        (16_000, 40, 0.3, 3),
        (16_000, 40, 0.5, 4),
        (16_000, 46, 0.3, 4),
        (16_000, 52, 0.1, 3),
        (16_000, 52, 0.2, 4),
        (16_000, 80, 0.02, 2),
        (16_000, 80, 0.1, 4),
        (8000, 24, 0.1, 2),
        (8000, 32, 0.1, 3),
        (8000, 32, 0.2, 4),
        (8000, 48, 0.1, 4),
    ],
)
def test_a_frame_is_spread_as_far_as_its_bit_rate_can_afford(rate, bitrate, expected_loss, packets):
    encoder = Encoder(rate, bitrate=bitrate, expected_loss=expected_loss)
    sent = encoder.push(speech(rate)[: rate // 50]) + encoder.flush()
    assert (len(sent), encoder.latency_ms) == (packets, 20 * packets)


@pytest.mark.parametrize(
    ("rate", "bitrate", "expected_loss", "copies"),
    [
        (8000, 12, 1, 0),
        (8000, 20, 0.3, 0),
        (8000, 32, 0.1, 1),
        (8000, 32, 0.2, 2),
        (16_000, 20, 0.5, 0),
        (16_000, 32, 0.2, 0),
        (16_000, 32, 0.4, 2),
        (16_000, 52, 0.02, 0),
        (16_000, 52, 0.05, 1),
        (16_000, 52, 0.1, 2),
        (48_000, 128, 0.03, 2),
    ],
)
def test_opus_sends_as_many_copies_as_its_bit_rate_can_afford(rate, bitrate, expected_loss, copies):
    packet = encode(speech(rate)[: rate // 5], rate, codec="opus", bitrate=bitrate, expected_loss=expected_loss)[5]
    is_red = packet[1] & 0x7F == opus.USUAL_RED_TYPE
    assert (len(red.parse(packet[12:])) - 1 if is_red else 0) == copies


def test_opus_keeps_its_band_under_light_loss():
    x = speech(16_000)

    def treble(expected_loss):
        y = receive(Decoder(16_000), encode(x, 16_000, codec="opus", bitrate=18, expected_loss=expected_loss))
        return np.sum(np.abs(np.fft.rfft(y[-16_000:])[6500:]) ** 2)

    assert treble(0.07) > treble(0) / 2 > 5 * treble(0.2)


@pytest.mark.parametrize(
    ("codec", "rate", "bitrates"),
    [
        ("predictive", 8000, range(24, 49, 3)),
        ("predictive", 16_000, range(40, 81, 5)),
        ("opus", 16_000, range(6, 129, 9)),
    ],
)
def test_more_loss_or_more_bits_never_bring_less_protection(codec, rate, bitrates):
    losses = (0, 0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.5, 1)
    latencies = np.array(
        [
            [Encoder(rate, codec=codec, bitrate=one, expected_loss=loss).latency_ms for loss in losses]
            for one in bitrates
        ]
    )
    assert min(np.diff(latencies, axis=0).min(), np.diff(latencies, axis=1).min()) == 0
    assert set(latencies[:, 0]) == {latencies.min()}
