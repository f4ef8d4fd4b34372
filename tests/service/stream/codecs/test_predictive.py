import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import (
    COUNTERS,
    counts,
    encode,
    packetize,
    random_losses,
    receive,
    rms,
    rtp,
    snr_db,
    speech,
    tone,
    vowel,
    without,
)
from voxmend import Channel, Concealer, Decoder, Encoder, Stats, StreamError
from voxmend.service.stream.simulation.simulation import Simulation
from voxmend.service.wire.payloads import coded

LOSSES = (0, 0.03, 0.1, 0.4)


def kilobits(packets):
    return np.array([len(packet) - 12 for packet in packets]) * 8 / 1000


@pytest.mark.parametrize("expected_loss", LOSSES)
@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
def test_speech_comes_back_aligned_and_as_long(rate, expected_loss):
    x, decoder = speech(rate), Decoder(rate)
    packets = encode(x, rate, expected_loss=expected_loss)
    y = receive(decoder, packets)
    assert len(y) == len(x)
    assert min(snr_db(*pair) for pair in zip(np.split(x, 10), np.split(y, 10), strict=True)) > 9
    assert counts(decoder.stats) == Stats(packets_received=len(packets))


def test_the_packets_say_their_band_and_a_new_source_may_change_it():
    narrow, wide = encode(tone(300)), encode(tone(300, 16_000), 16_000, ssrc=5)
    for rate in (8000, 16_000):
        y = receive(Decoder(rate), narrow + wide)
        assert len(y) == 4 * rate
        assert min(snr_db(tone(300, rate), half) for half in np.split(y, 2)) > 10


@given(st.lists(st.integers(0, 4000), max_size=6), st.sampled_from([8000, 44_100]))
def test_packets_do_not_depend_on_the_pieces(cuts, rate):
    x, encoder = speech(rate)[rate // 2 :][:4000], Encoder(rate, **COUNTERS)
    pieces = [packet for piece in np.split(x, sorted(cuts)) for packet in encoder.push(piece)]
    assert pieces + encoder.flush() == encode(x, rate)


@given(st.lists(st.tuples(st.integers(0, 500), st.sampled_from(LOSSES), st.booleans()), max_size=8))
def test_flushes_and_changes_of_expected_loss_keep_the_timeline(steps):
    x, encoder, packets, sent = vowel(), Encoder(8000), [], 0
    for count, encoder.expected_loss, flushes in [*steps, (2000, 0.2, True)]:
        packets += encoder.push(x[sent : sent + count]) + (encoder.flush() if flushes else [])
        sent += count
    decoder = Decoder(8000, delay_ms=0)
    y = receive(decoder, packets)
    assert counts(decoder.stats) == Stats(packets_received=len(packets))
    assert len(y) == sent
    assert snr_db(x[:sent], y) > 12


@pytest.mark.parametrize(("expected_loss", "latency_ms"), [(0, 20), (0.03, 40), (0.1, 60), (0.4, 80)])
def test_the_delay_is_what_the_encoder_says(expected_loss, latency_ms):
    encoder, decoder, played = Encoder(8000, expected_loss=expected_loss), Decoder(8000, delay_ms=0), 0
    assert (encoder.latency_ms, decoder.latency_ms) == (latency_ms, 5)
    for index, packet in enumerate(encoder.push(speech())):
        if index % 7 not in (5, 6):
            played += len(decoder.push(packet))
            assert played == max(0, (index + 2) * 160 - 8 * latency_ms)


@pytest.mark.parametrize(
    ("rate", "bitrate"), [(8000, 24_000), (8000, 32), (8000, 48_000), (16_000, 40_000), (16_000, 80)]
)
def test_the_rate_holds_through_changes_of_level(rate, bitrate):
    talk = speech(rate, 4)
    noise = np.random.default_rng(0).uniform(-1, 1, 2 * rate)
    x = np.concatenate((talk / 16, talk, np.zeros(2 * rate), noise, talk / 16, talk / 16))
    packets, wanted = encode(x, rate, bitrate=bitrate, expected_loss=0.2), bitrate if bitrate < 100 else bitrate / 1000
    assert 50 * kilobits(packets[:400]).mean() == pytest.approx(wanted, rel=0.06)
    assert np.convolve(kilobits(packets), np.ones(50)).max() <= 1.25 * wanted
    y, quiet = receive(Decoder(rate), packets), slice(-4 * rate, None)
    assert snr_db(x[quiet], y[quiet]) > snr_db(x[: 4 * rate], y[: 4 * rate]) - 2


def test_it_keeps_more_than_concealment_does():
    x, lost = speech(seconds=4), random_losses(200, 0.2)
    decoder = Decoder(8000)
    y = receive(decoder, without(encode(x, expected_loss=0.2), lost))
    assert snr_db(x, y) > snr_db(x, receive(Concealer(8000), without(packetize(x), lost))) + 4
    assert decoder.stats.packets_lost == len(lost) == sum(gap.packets_lost for gap in decoder.take_events())


def test_swapped_and_repeated_packets_change_nothing():
    packets = without(encode(speech()), {30, 50, 51, 52})
    shuffled = [packets[index ^ 1] if 4 <= index < 24 else packet for index, packet in enumerate(packets)]
    decoder = Decoder(8000)
    y = receive(decoder, shuffled[:10] + shuffled[7:])
    np.testing.assert_array_equal(y, receive(Decoder(8000), packets))
    assert (decoder.stats.packets_duplicate, decoder.stats.packets_lost) == (3, 4)


def test_key_presses_between_packets_change_nothing():
    packets, numbered = encode(speech()), []
    for index, packet in enumerate(packets):
        if 20 <= index < 24:
            numbered.append(rtp(len(numbered), 3200, b"\x05\x0a\x00\xa0", 101))
        numbered.append(rtp(len(numbered), int.from_bytes(packet[4:8]), packet[12:], 121))
    decoder = Decoder(8000)
    np.testing.assert_array_equal(receive(decoder, numbered), receive(Decoder(8000), packets))
    assert counts(decoder.stats) == Stats(packets_received=len(packets))
    assert [event.digit for event in decoder.take_events()] == ["5"]


def test_a_receiver_that_joins_late_decodes_from_its_first_packet():
    x, decoder = vowel(), Decoder(8000, delay_ms=0)
    packets = encode(x)
    first = decoder.push(packets[40])
    assert snr_db(x[38 * 160 : 39 * 160], first) > 3
    assert snr_db(x[39 * 160 :], receive(decoder, packets[41:])) > 15
    assert decoder.stats.packets_lost == 0


SIGNALS = {
    "speech": speech(seconds=4),
    "clipped": np.clip(30 * speech(seconds=4), -1, 1),
    "faint": speech(seconds=4) / 3000,
    "silence": np.zeros(32_000, np.float32),
    "steady": np.full(32_000, -1, np.float32),
    "square": np.sign(tone(100, seconds=4)),
    "bursts": tone(700, seconds=4) * np.repeat([2, 0, 1e-3, 0] * 10, 800),
    "clicks": np.float32(np.arange(32_000) % 997 == 0),
    **{f"{hertz} Hz": tone(hertz, seconds=4) for hertz in (50, 440, 1333, 2000, 3990)},
}


@given(
    st.sampled_from(list(SIGNALS)),
    st.sampled_from([8000, 16_000]),
    st.sampled_from(LOSSES),
    st.lists(st.booleans(), min_size=1, max_size=40),
    st.sampled_from([0, 1, 3, 10, 60]),
    st.sampled_from([0, 40]),
)
def test_it_cannot_explode_and_soon_recovers(name, rate, expected_loss, pattern, outage, delay_ms):
    x, size = SIGNALS[name], rate // 50
    packets, back = encode(x, rate, expected_loss=expected_loss), 20 + outage
    lost = {n for n in range(4, 20) if pattern[n % len(pattern)]} | set(range(20, back))
    y = receive(Decoder(rate, delay_ms=delay_ms), without(packets, lost))
    assert np.abs(y).max() <= 1.5 * np.abs(x).max()
    clean, after = receive(Decoder(rate), packets), slice((back + 5) * size, (back + 10) * size)
    assert rms(y[after] - x[after]) <= 1.5 * rms(clean[after] - x[after]) + 0.05 * rms(x[after]) + 1e-5


@given(st.binary(max_size=200), st.sampled_from([12, 13]), st.booleans())
def test_any_body_with_a_good_checksum_is_safe(body, kind, flag):
    packets, decoder = encode(speech(seconds=0.2)), Decoder(8000)
    packets[5] = packets[5][:12] + coded.serialize(coded.Envelope(kind, flag, body))
    assert np.abs(receive(decoder, packets)).max() <= 1


@given(st.integers(13, 60), st.integers(0, 255))
def test_a_cut_or_corrupt_payload_counts_as_lost(position, mask):
    packets, decoder = encode(speech(seconds=1)), Decoder(8000)
    damaged = bytearray(packets[20])
    damaged[position - 1] ^= mask
    y = receive(decoder, [*packets[:20], damaged if mask else damaged[:position], *packets[21:]])
    np.testing.assert_array_equal(y, receive(Decoder(8000), without(packets, {20})))
    assert (decoder.stats.packets_malformed, decoder.stats.packets_lost) == (1, 1)


@pytest.mark.parametrize(
    ("receiver", "packets", "words"),
    [
        (Decoder, lambda: [p[:12] + bytes([p[12] & 31 | 5 << 5]) + p[13:] for p in encode(speech())], "version 5"),
        (Decoder, lambda: packetize(speech()), "Concealer"),
        (Decoder, lambda: packetize(speech(), encoding="mulaw"), "Concealer"),
        (Decoder, lambda: packetize(speech(), interleave=2), "Concealer"),
        (Concealer, lambda: encode(speech()), "Decoder"),
    ],
)
def test_a_run_of_other_packets_is_named(receiver, packets, words):
    with pytest.raises(StreamError, match=words):
        receive(receiver(8000), packets())


@pytest.mark.parametrize(
    "settings", [{"bitrate": 64_000}, {"bitrate": "32"}, {"expected_loss": 20}, {"codec": "mp3"}, {"payload_type": 0}]
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Encoder(8000, **settings)


def test_on_the_live_clock_the_audio_is_that_of_the_packet_clock():
    x, outputs = speech(16_000), []
    for live in (False, True):
        simulation = Simulation(
            Encoder(16_000), Channel(loss=0.1, seed=3), Decoder(16_000), clock="live" if live else "packets"
        )
        outputs.append(np.concatenate((simulation.push(x), simulation.flush())))
    packets, decoder = without(encode(x, 16_000), {20, 40, 41}), Decoder(16_000, delay_ms=40)
    pieces = [decoder.push(packet, int.from_bytes(packet[2:4]) / 50) for packet in packets]
    np.testing.assert_array_equal(np.concatenate([*pieces, decoder.flush()]), receive(Decoder(16_000), packets))
    assert abs(len(outputs[1]) - len(outputs[0])) < 1000


@pytest.mark.parametrize(("loss", "burst"), [(0.02, None), (0.2, None), (0.2, 3)])
def test_stats_estimate_the_link(loss, burst):
    decoder = Decoder(8000)
    simulation, seen = Simulation(Encoder(8000), Channel(loss=loss, burst=burst), decoder), []
    for second in np.split(speech(seconds=60), 60):
        simulation.push(second)
        seen.append((decoder.stats.loss, decoder.stats.burst, decoder.stats.expected_loss))
    mean_loss, mean_burst, expected_loss = np.mean(seen[10:], axis=0)
    assert (mean_loss, mean_burst) == pytest.approx((loss, burst or 1 / (1 - loss)), rel=0.25)
    assert mean_loss <= expected_loss < 0.5
