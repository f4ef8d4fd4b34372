"""G.722, G.729, GSM and AMR, from other programs' encoders."""

import ctypes.util
import sys
from functools import partial
from unittest import mock

import numpy as np
import pytest
from scipy.signal import correlate, resample_poly

from tests import senders
from tests.signals import encode, likeness, packetize, random_losses, receive, rms, snr_db, speech, without
from tests.timing import paced, play
from voxmend import Concealer, StreamError
from voxmend.service.stream.codecs.libraries import ffmpeg, libopus

# Each codec's rate, its sender, and the samples by which the codec itself delays the audio.
CODECS = {
    "g722": (16_000, senders.g722, 22),
    "g729": (8000, senders.g729, 40),
    "gsm": (8000, senders.gsm, 0),
    "amr": (8000, senders.amr, 40),
    "amr-wb": (16_000, partial(senders.amr, rate=16_000), 95),
    "opus": (16_000, senders.opus, 104),
    "mulaw": (8000, partial(packetize, encoding="mulaw"), 0),
}
OURS_TO_CONCEAL = ["g722", "g729", "gsm", "amr", "amr-wb"]


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 48_000])
def test_speech_comes_out_at_any_rate_and_in_its_place(name, rate):
    own_rate, send, delay = CODECS[name]
    receiver = Concealer(rate, encoding=name if name != "mulaw" else "g722")
    output, clean = receive(receiver, send(speech(own_rate))), resample_poly(speech(own_rate), rate, own_rate)
    assert (len(output), output.dtype, receiver.stats.packets_received) == (len(clean), np.float32, 100)
    lag = correlate(output, clean).argmax() - len(clean) + 1
    assert lag / rate == pytest.approx(delay / own_rate, abs=0.0008)
    assert likeness(clean, np.roll(output, -lag)) > 0.8


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("rate", [16_000, 44_100])
@pytest.mark.parametrize("delay_ms", [0, 20, 30, 60])
def test_no_audio_is_held_longer_than_latency_ms(name, rate, delay_ms):
    own_rate, send, _ = CODECS[name]
    packets, lost = send(speech(own_rate)), {20, 41, 70}
    settings = {"encoding": name if name != "mulaw" else "g722", "delay_ms": delay_ms}
    receiver, emitted, held_ms = Concealer(rate, **settings), 0, []
    for n, packet in without(list(enumerate(packets)), lost):
        emitted += len(receiver.push(packet))
        held_ms.append(20 * (n + 1) - 1000 * emitted / rate)
    assert max(held_ms[4:]) <= receiver.latency_ms <= -(-delay_ms // 20) * 20 + 5

    receiver = Concealer(rate, **settings)
    arrivals = paced(packets, lost=lost)
    emitted = play(receiver, arrivals, 0.001)[1]
    behind_ms = [1000 * (time - count / rate) for (time, _), count in zip(arrivals, emitted, strict=True)]
    assert delay_ms - 20 - 0.1 <= max(behind_ms) <= receiver.latency_ms == delay_ms + 5


@pytest.mark.parametrize("name", OURS_TO_CONCEAL)
def test_gaps_are_concealed_and_better_from_both_sides(name):
    rate, send, _ = CODECS[name]
    packets, lost = send(speech(rate, 6)), random_losses(300, 0.1)
    whole, scores = receive(Concealer(rate, encoding=name), packets), []
    for method, delay_ms in (("zero", 0), ("classic", 0), ("classic", 20), ("auto", 0), ("auto", 20)):
        receiver = Concealer(rate, encoding=name, method=method, delay_ms=delay_ms)
        output = receive(receiver, without(packets, lost))
        assert (len(output), receiver.stats.packets_lost) == (len(whole), len(lost))
        np.testing.assert_array_equal(output[: min(lost) * rate // 50], whole[: min(lost) * rate // 50])
        scores.append(likeness(whole, output))
    # G.722 decodes so badly after a gap that the classic method gains nothing by aiming at it.
    assert scores[0] < scores[1] < min(scores[3:] if name == "g722" else scores[2:])


@pytest.mark.parametrize("name", CODECS)
def test_packets_are_decoded_in_order_however_they_come(name):
    rate, send, _ = CODECS[name]
    packets = send(speech(rate))
    mixed = [*packets[:30], packets[31], packets[30], packets[30], *packets[32:]]
    np.testing.assert_array_equal(*(receive(Concealer(rate, encoding=name), one) for one in (packets, mixed)))


@pytest.mark.parametrize(("name", "packet_ms"), [("g722", 10), ("g722", 30), ("g729", 10), ("gsm", 40), ("amr", 80)])
def test_the_length_of_packets_changes_nothing(name, packet_ms):
    rate, send, _ = CODECS[name]
    usual, other = (
        receive(Concealer(rate, encoding=name), send(speech(rate, 2.4), packet_ms=ms)) for ms in (20, packet_ms)
    )
    np.testing.assert_array_equal(usual, other)


@pytest.mark.parametrize("name", ["g722", "g729", "gsm"])
def test_static_types_need_no_setting(name):
    rate, send, _ = CODECS[name]
    packets = send(speech(rate))
    np.testing.assert_array_equal(*(receive(Concealer(48_000, **s), packets) for s in ({}, {"encoding": name})))


@pytest.mark.parametrize(("rate", "mode"), [(8000, m) for m in range(8)] + [(16_000, m) for m in range(9)])
@pytest.mark.parametrize("packet_ms", [20, 40])
def test_both_of_amrs_packings_give_the_same_audio_in_every_mode(rate, mode, packet_ms):
    x, name = speech(rate), "amr" if rate == 8000 else "amr-wb"
    aligned, efficient = (
        receive(Concealer(rate, encoding=name), senders.amr(x, rate, packet_ms, packing, mode=mode))
        for packing in (True, False)
    )
    np.testing.assert_array_equal(aligned, efficient)
    assert likeness(x, aligned) > 0.75


@pytest.mark.parametrize("name", ["g729", "amr", "amr-wb", "opus"])
@pytest.mark.parametrize("live", [False, True])
def test_silence_frames_are_not_loss(name, live):
    rate, send, _ = CODECS[name]
    x = np.r_[np.zeros(2 * rate), speech(rate, 1), np.zeros(2 * rate), speech(rate, 1)]
    packets, receiver = (
        send(x + 1e-4 * np.random.default_rng(0).standard_normal(len(x)), dtx=True),
        Concealer(rate, encoding=name, delay_ms=40),
    )
    times = [int.from_bytes(packet[4:8]) / (48_000 if name == "opus" else rate) for packet in packets]
    output = play(receiver, list(zip(times, packets, strict=True)), 0.005)[0] if live else receive(receiver, packets)
    assert len(packets) < 240
    assert len(output) == pytest.approx(len(x), abs=rate // 100)
    assert (receiver.stats.packets_lost, receiver.stats.packets_malformed, receiver.stats.concealed_ms) == (0, 0, 0)
    assert rms(output[int(3.5 * rate) : int(4.9 * rate)]) < 1e-3
    assert rms(output[-rate:]) == pytest.approx(rms(x[-rate:]), rel=0.3)


def test_an_amr_frame_that_is_marked_damaged_is_concealed():
    packets = senders.amr(speech())
    expected = receive(Concealer(8000, encoding="amr"), without(packets, {40}))
    packets[40] = packets[40][:13] + bytes([packets[40][13] & ~4]) + packets[40][14:]
    np.testing.assert_array_equal(receive(Concealer(8000, encoding="amr"), packets), expected)


@pytest.mark.parametrize(
    ("sent", "settings", "message"),
    [
        ("opus", {"encoding": "linear16"}, "set encoding=opus"),
        ("opus", {"encoding": "amr"}, "set encoding=opus"),
        ("amr", {"encoding": "amr-wb"}, "set encoding=amr$"),
        ("amr", {"encoding": "opus"}, "set encoding=amr$"),
        ("amr", {"encoding": "g729"}, "set encoding=amr$"),
        ("amr-wb", {"encoding": "gsm"}, "set encoding=amr-wb"),
    ],
)
def test_the_wrong_codec_is_an_error(sent, settings, message):
    rate, send, _ = CODECS[sent]
    with pytest.raises(StreamError, match=message):
        receive(Concealer(rate, **settings), send(speech(rate)))


def test_g722_keeps_the_waveform():
    x = speech(16_000)
    assert snr_db(x[:-22], receive(Concealer(16_000), senders.g722(x))[22:]) > 15


@pytest.mark.parametrize(("name", "remedy"), [("gsm", "pip install.*av"), ("opus", "libopus0")])
def test_a_missing_library_is_named_with_its_remedy(monkeypatch, name, remedy):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setattr(libopus, "_library_names", lambda: ["libnone.so"])
    ffmpeg.load.cache_clear()
    libopus.load.cache_clear()
    with pytest.raises(StreamError, match=remedy):
        Concealer(8000, encoding=name)


@pytest.mark.skipif(not ctypes.util.find_library("opus"), reason="needs the system's libopus")
def test_pyavs_libopus_comes_first_and_the_systems_does_as_well():
    packets, x = encode(speech(16_000), 16_000, codec="opus"), speech(16_000)
    libopus.load.cache_clear()
    assert "av.libs" in libopus.load()._name
    expected = receive(Concealer(16_000, encoding="opus", payload_type=111), packets)
    libopus.load.cache_clear()
    with mock.patch.object(libopus, "_BESIDE_PYAV", ()):
        assert "av.libs" not in libopus.load()._name
        heard = receive(Concealer(16_000, encoding="opus", payload_type=111), packets)
    libopus.load.cache_clear()
    assert len(heard) >= len(x)
    assert snr_db(expected, heard) > 30
