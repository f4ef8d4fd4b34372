import numpy as np
import pytest

from benchmarks.phone.drift import pulled
from tests.signals import encode, likeness, packetize, speech, stream, without
from voxmend import Concealer, Decoder, RawConcealer


def read_along(receiver, packets, count, seconds, lost=()):
    """Packets come each 20 ms, and the reader takes `count` samples at a time."""
    events = without([(0.02 * n + 0.001, packet) for n, packet in enumerate(packets)], lost)
    period_s = count / receiver.sample_rate
    events += [(time, None) for time in np.arange(0, seconds, period_s)]
    blocks = []
    for time, packet in sorted(events, key=lambda event: event[0]):
        if packet is None:
            blocks.append(receiver.read(count, 50 + time))
        else:
            assert not len(receiver.push(packet, 50 + time))
    assert {len(block) for block in blocks} == {count}
    return np.concatenate(blocks)


@pytest.mark.parametrize("count", [1, 37, 80, 160, 1024])
def test_any_block_size_gets_the_audio_whole_after_the_delay(count):
    x = speech(seconds=0.5 if count == 1 else 2)
    receiver = Concealer(8000, clock="pull", delay_ms=40)
    output = read_along(receiver, stream(x), count, len(x) / 8000 + 0.3)
    start = np.flatnonzero(output)[0] - np.flatnonzero(x)[0]
    assert 320 <= start <= 330 + 2 * count
    np.testing.assert_array_equal(output[start : start + len(x)], x)
    assert receiver.stats.concealed_ms == 0


def test_loss_is_concealed_at_another_rate_and_in_a_codec():
    for receiver, packets in (
        (Concealer(48_000, clock="pull"), packetize(speech(), encoding="mulaw")),
        (Decoder(48_000, clock="pull"), encode(speech(), codec="opus", expected_loss=0)),
    ):
        output = read_along(receiver, packets, 480, 2.2, lost={20, 50, 51})[::6]
        assert receiver.stats.packets_lost == 3
        assert max(likeness(speech(), output[lag : lag + 16_000]) for lag in range(320, 560, 40)) > 0.85


@pytest.mark.parametrize("delay_ms", [40, "auto"])
@pytest.mark.parametrize("drift_ppm", [-3000, 3000])
def test_the_readers_drift_is_followed(drift_ppm, delay_ms):
    figures = pulled(speech(seconds=6), 60, drift_ppm, delay_ms)
    assert figures["concealed, ms"] == 0
    assert abs(figures["growth in delay, ms"]) < 15


def test_a_reader_that_stops_finds_the_present_and_costs_no_memory():
    receiver = Concealer(8000, clock="pull")
    for index, packet in enumerate(stream(speech(seconds=60))):
        receiver.push(packet, 0.02 * index)
    assert len(receiver.flush()) < 8000


def test_a_stream_that_ends_fades_to_zeros_and_may_start_again():
    receiver = RawConcealer(8000, clock="pull", max_gap_ms=500)
    blocks = []
    for index in range(150):
        if index % 100 < 25:
            receiver.push(speech()[4000:4160], 0.02 * index)
        blocks.append(receiver.read(160, 0.02 * index))
    assert not np.any(blocks[60:100])
    assert sorted(blocks[20]) == sorted(blocks[120]) == sorted(speech()[4000:4160])


def test_misuse_is_named():
    with pytest.raises(ValueError, match='clock="pull"'):
        Concealer(8000).read(160, 0)
    with pytest.raises(ValueError, match="count"):
        Concealer(8000, clock="pull").read(-1, 0)
    with pytest.raises(ValueError, match="now"):
        Concealer(8000, clock="pull").push(stream(speech())[0])
