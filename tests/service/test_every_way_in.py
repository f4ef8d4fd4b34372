"""The same odd streams, in every codec, through every way in. Time is simulated."""

import asyncio
import io
import math
import random
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from aiortc.jitterbuffer import JitterBuffer
from aiortc.mediastreams import AudioStreamTrack
from aiortc.rtp import RtpPacket as AiortcPacket

from tests import senders
from tests.captures import ip_packet, pcap
from tests.relayed import Run
from tests.signals import likeness, packetize, receive, rtp, speech, stream
from voxmend import Concealer, KeyPress
from voxmend.clients.integrations import mended_track, packet_tap
from voxmend.service.api.routes.conceal import open_conceal
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.media.scheduler import Scheduler
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.stream.telephony.endpoint import Endpoint
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire

# A capture is played with this delay too.
SETTINGS = {"clock": "live", "delay_ms": 120}
EPOCH = 1000.0


class Sender(NamedTuple):
    encoding: str
    sample_rate: int
    clock_rate: int
    send: object


def swapped(packets):
    return [one[:12] + np.frombuffer(one[12:], ">i2").astype("<i2").tobytes() for one in packets]


def after_a_pause(rate):
    return np.concatenate((np.zeros(rate // 5, np.float32), speech(rate, 1.8)))


SENDERS = {
    "mulaw": Sender("mulaw", 8000, 8000, lambda: packetize(speech(), encoding="mulaw")),
    "alaw": Sender("alaw", 8000, 8000, lambda: packetize(speech(), encoding="alaw", packet_ms=30)),
    "L16": Sender("linear16", 16_000, 16_000, lambda: stream(after_a_pause(16_000), 320)),
    "L16 in 10 ms": Sender("linear16", 48_000, 48_000, lambda: stream(after_a_pause(48_000), 480, payload_type=97)),
    "little-endian L16": Sender("linear16", 8000, 8000, lambda: swapped(stream(after_a_pause(8000)))),
    "g722": Sender("g722", 16_000, 8000, lambda: senders.g722(speech(16_000))),
    "g729": Sender("g729", 8000, 8000, lambda: senders.g729(speech())),
    "gsm": Sender("gsm", 8000, 8000, lambda: senders.gsm(speech())),
    "amr": Sender("amr", 8000, 8000, lambda: senders.amr(speech(), octet_aligned=False)),
    "amr in 60 ms": Sender("amr", 8000, 8000, lambda: senders.amr(speech(seconds=3), packet_ms=60)),
    "amr-wb": Sender("amr-wb", 16_000, 16_000, lambda: senders.amr(speech(16_000), 16_000)),
    "opus": Sender("opus", 48_000, 48_000, lambda: senders.opus(speech(16_000), payload_type=111)),
    "opus in RED": Sender("opus", 48_000, 48_000, lambda: senders.with_red(senders.opus(speech(16_000)), 1)),
}
AIORTC_NAMES = {"mulaw": "pcmu", "alaw": "pcma", "g722": "g722", "opus": "opus"}


@cache
def sent(name):
    return [wire.parse(one) for one in SENDERS[name].send()]


def odd_stream(name, seed):
    """Arrivals, and the true counts of the audio packets received, lost and repeated."""
    rng, packets, clock_rate = random.Random(seed), sent(name), SENDERS[name].clock_rate
    sequence, first_stamp = rng.choice([0, 65_530, 9000]), rng.choice([0, 2**32 - 2000])
    period_s = (packets[1].timestamp - packets[0].timestamp) / clock_rate
    overtaken, arrivals, lost, repeated = rng.randrange(4), [], 0, 0
    for index, packet in enumerate(packets):
        time, timestamp = index * period_s, first_stamp + packet.timestamp - packets[0].timestamp
        if rng.random() < (0.5 if index < 3 else 0.03):
            payload_type, payload = rng.choice([(20, b"\1"), (126, bytes(4)), (126, b"\0"), (20, b"")])
            arrivals.append((time, rtp(sequence, timestamp, payload, payload_type)))
            sequence += 1
        data = rtp(sequence, timestamp, packet.payload, packet.payload_type)
        sequence += 1
        is_midway = 12 < index < len(packets) - 8
        if is_midway and rng.random() < 0.06:
            lost += 1
            continue
        is_overtaken = index == overtaken or (is_midway and rng.random() < 0.04)
        arrivals.append((time + 1.2 * period_s * (is_overtaken and index > 0), data))
        if is_midway and rng.random() < 0.03:
            arrivals.append((time + 0.09, data))
            repeated += 1
    return sorted(arrivals, key=lambda arrival: arrival[0]), (len(packets) - lost, lost, repeated)


class Heard(NamedTuple):
    encoding: str
    counts: tuple
    audio: np.ndarray
    keys: list


def counts_of(stats):
    assert (stats.packets_late, stats.packets_malformed) == (0, 0)
    return stats.packets_received, stats.packets_lost, stats.packets_duplicate


def keys_of(receiver):
    return [event.digit for event in receiver.take_events() if isinstance(event, KeyPress)]


def drive(arrivals, push, advance, next_due):
    for time, packet in arrivals:
        while (due := next_due() or math.inf) <= EPOCH + time:
            advance(due + 1e-5)
        push(packet, EPOCH + time)


def by_library(arrivals, rate, **settings):
    receiver, pieces = Concealer(rate, **settings), []
    drive(
        arrivals,
        lambda packet, now: pieces.append(receiver.push(packet, now)),
        lambda now: pieces.append(receiver.advance(now)),
        lambda: receiver.next_due,
    )
    audio = np.concatenate([*pieces, receiver.flush()])
    return Heard(receiver.format.encoding, counts_of(receiver.stats), audio, keys_of(receiver))


def by_server(arrivals, rate, **settings):
    route = open_conceal([(name, str(value)) for name, value in {"sample_rate": rate, **settings}.items()])
    replies = []
    drive(
        arrivals,
        lambda packet, now: replies.extend(route.push(packet, now)),
        lambda now: replies.extend(route.advance(now)),
        lambda: route.next_due,
    )
    replies += route.flush()
    audio = pcm.decode(b"".join(one for one in replies if isinstance(one, bytes)))
    keys = [one["digit"] for one in replies if isinstance(one, dict) and one["type"] == "dtmf"]
    return Heard(route._receiver.format.encoding, counts_of(SimpleNamespace(**route.summary())), audio, keys)


def by_phone(arrivals, rate, **settings):
    phone = Endpoint(Concealer(rate, **settings), 30, 101, 0, 0)

    def receive(packet, now):
        if not phone.hold(packet, now):
            phone.receive(packet, "rtp", now)

    drive(arrivals, receive, phone.advance, lambda: phone.next_due)
    phone.end("closed", EPOCH + arrivals[-1][0])
    assert phone.error is None
    receiver = phone.receiver
    return Heard(receiver.format.encoding, counts_of(receiver.stats), np.concatenate(phone.heard), keys_of(receiver))


def by_aiortc(arrivals, codec, monkeypatch):
    scheduler, clock = Scheduler(on_fault=pytest.fail), SimpleNamespace()
    monkeypatch.setattr(mended_track, "on_event_loop", lambda: scheduler)
    monkeypatch.setattr(mended_track, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(mended_track, "start_loading", lambda: SimpleNamespace(is_done=True))
    receiver = SimpleNamespace(track=AudioStreamTrack(), **{packet_tap.ATTRIBUTE: JitterBuffer(16)})

    def push(data, now):
        clock.now = now
        if (packet := AiortcPacket.parse(data)).payload_type not in (20, 126):  # aiortc drops what no SDP names.
            getattr(receiver, packet_tap.ATTRIBUTE).add(packet)

    async def hear():
        track = mended_track.MendedTrack(receiver, ReceiverSettings(**SETTINGS), lambda _: codec, may_be_awaited=False)
        drive(arrivals, push, scheduler.fire, lambda: scheduler.next_due)
        track.end()
        frames = []
        while frame := await track._output.get():
            frames.append(frame.to_ndarray().reshape(frame.samples, -1)[:, 0] / np.float32(32768))
        return Heard(track._concealer.format.encoding, counts_of(track.stats), np.concatenate(frames), [])

    return asyncio.run(hear())


def by_capture(arrivals, **settings):
    blocks = []

    @contextmanager
    def open_writer(*_):
        yield blocks.append

    file = io.BytesIO(pcap([(1 + time, ip_packet(packet)) for time, packet in arrivals]))
    report = repair_capture(file, open_writer, ReceiverSettings(**settings), lambda _: None)
    (found,) = report.streams
    assert report.warnings == []
    return Heard(found.codec.partition("/")[0], counts_of(found.stats), np.concatenate(blocks), list(found.keys))


def by_relay(arrivals):
    undelayed = Run(arrivals)
    (arrived,) = undelayed.direction.reports()
    run = Run(arrivals, delay_ms=SETTINGS["delay_ms"])
    assert set(undelayed.sent) >= {packet for _, packet in arrivals}
    assert [arrived] == run.direction.reports()
    assert set(run.sent) >= {packet for _, packet in arrivals}
    (report,) = run.direction.reports()
    return [name.partition("/")[0] for name in report["codecs"]], counts_of(run.direction.stats)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", SENDERS)
def test_each_names_the_same_codec_counts_the_same_and_gives_the_same_audio(name, seed, monkeypatch):
    encoding, rate, _, _ = SENDERS[name]
    arrivals, truth = odd_stream(name, seed)
    library = by_library(arrivals, rate, **SETTINGS)
    others = [by_server(arrivals, rate, **SETTINGS), by_phone(arrivals, rate, **SETTINGS), by_capture(arrivals)]
    for heard in library, *others:
        assert (heard.encoding, heard.counts, heard.keys) == (encoding, truth, [])
        np.testing.assert_allclose(heard.audio, library.audio, atol=2**-15)
    assert by_relay(arrivals) == ([encoding], truth)
    if name in AIORTC_NAMES:
        heard = by_aiortc(arrivals, AIORTC_NAMES[name], monkeypatch)
        assert (heard.encoding, heard.counts, len(library.audio) - len(heard.audio) < rate // 50) == (
            encoding,
            truth,
            True,
        )
        np.testing.assert_allclose(heard.audio, library.audio[: len(heard.audio)], atol=2**-15)
    stated = {"encoding": encoding, "payload_type": 96 if "RED" in name else sent(name)[0].payload_type}
    told = receive(Concealer(rate, delay_ms=120, pcm_rate=rate, **stated), [packet for _, packet in arrivals])
    np.testing.assert_array_equal(told, library.audio)


def timed(packets, clock_rate):
    return [(wire.parse(one).timestamp / clock_rate, one) for one in packets]


def live_ways(arrivals, rate, **settings):
    return [way(arrivals, rate, clock="live", **settings) for way in (by_library, by_server, by_phone)]


@pytest.mark.parametrize("name", ["amr", "amr-wb", "opus"])
def test_jitter_at_the_start_never_ends_the_call(name):
    encoding, rate, clock_rate, _ = SENDERS[name]
    for seed in range(100):
        jitter_s = np.random.default_rng(seed).exponential(0.02, 25)
        arrivals = sorted(
            (time + late_s, one)
            for (time, one), late_s in zip(timed(send_once(name), clock_rate), jitter_s, strict=False)
        )
        heard = by_phone(arrivals, rate, clock="live", delay_ms=300)
        assert (heard.encoding, heard.counts) == (encoding, (25, 0, 0))


@cache
def send_once(name):
    return SENDERS[name].send()


def test_little_endian_l16_is_speech_and_the_relay_fills_it_in_kind():
    packets = swapped(stream(speech()))
    np.testing.assert_array_equal(receive(Concealer(8000), packets), speech())
    arrivals = timed(packets, 8000)
    del arrivals[70]
    filled = pcm.decode(b"".join(wire.parse(one).payload for one in Run(arrivals).sent))
    in_network_order = Run([(time, *swapped([one])) for time, one in arrivals]).audio("linear16")
    np.testing.assert_array_equal(filled, in_network_order)


@pytest.mark.parametrize(("rate", "samples"), [(8000, 80), (16_000, 160), (16_000, 320), (48_000, 480), (48_000, 960)])
def test_l16_that_starts_in_a_pause_is_what_it_is_said_to_be(rate, samples):
    x = after_a_pause(rate)
    arrivals = timed(stream(x, samples), rate)
    named = {"encoding": "linear16", "payload_type": 96, "pcm_rate": rate}
    for heard in *live_ways(arrivals, rate, delay_ms=40, **named), by_capture(arrivals, **named):
        np.testing.assert_array_equal(heard.audio, x)


def test_amr_in_60_ms_packets_is_not_taken_for_opus():
    arrivals = timed(senders.amr(speech(seconds=6), packet_ms=60), 8000)
    for heard in by_capture(arrivals, encoding="amr"), *live_ways(arrivals, 8000, encoding="amr", delay_ms=80):
        assert (heard.encoding, len(heard.audio)) == ("amr", 48_000)


@pytest.mark.parametrize("first_byte", [b"\x08", b"\x78", b"\xf8"])
def test_opus_may_start_with_dtx(first_byte):
    dtx = [rtp(n, 19_200 * n, first_byte, 111) for n in range(4)]
    voice = [rtp(4 + n, 76_800 + 960 * n, one.payload, 111) for n, one in enumerate(sent("opus"))]
    arrivals = timed(dtx + voice, 48_000)
    for heard in by_capture(arrivals), *live_ways(arrivals, 48_000, delay_ms=60):
        assert (heard.encoding, heard.counts[1]) == ("opus", 0)
        assert len(heard.audio) == pytest.approx(3.6 * 48_000, abs=960)
        assert np.abs(heard.audio[:70_000]).max() < 0.01
        assert likeness(receive(Concealer(48_000), voice)[-90_000:], heard.audio[-90_000:]) > 0.95


@pytest.mark.parametrize("jitter_s", [0, 0.01])
@pytest.mark.parametrize(
    ("sent_rate", "samples", "asked_rate"),
    [(8000, 160, 16_000), (16_000, 160, 16_000), (16_000, 320, 8000), (48_000, 960, 16_000), (8000, 240, 8000)],
)
def test_the_rate_of_pcm_is_told_from_the_timestamps_and_the_arrivals(sent_rate, samples, asked_rate, jitter_s):
    packets = stream(speech(sent_rate, 1.8), samples)
    expected = receive(Concealer(asked_rate, pcm_rate=sent_rate), packets)
    for seed in range(5):
        lateness_s = np.random.default_rng(seed).uniform(0, 2 * jitter_s, len(packets))
        arrivals = sorted(
            (time + late_s, one) for (time, one), late_s in zip(timed(packets, sent_rate), lateness_s, strict=True)
        )
        for heard in live_ways(arrivals, asked_rate, delay_ms=60):
            assert len(heard.audio) == pytest.approx(len(expected), abs=asked_rate // 50)
            assert likeness(expected[:asked_rate], heard.audio[:asked_rate]) > 0.8
        np.testing.assert_array_equal(by_capture(arrivals).audio, speech(sent_rate, 1.8))


def test_a_wrong_first_guess_at_the_rate_is_revised():
    heard = by_library(timed(stream(speech(seconds=4), 320), 8000), 16_000)  # 40 ms, which look like 20
    assert likeness(speech(16_000, 4)[-32_000:], heard.audio[-32_000:]) > 0.8


def test_a_guess_is_revised_when_another_codec_comes_on_the_same_type():
    opus = senders.opus(speech(16_000))
    amr = [rtp(100 + n, 96_000 + 320 * n, one[12:]) for n, one in enumerate(senders.amr(speech(16_000), 16_000))]
    expected = np.concatenate([receive(Concealer(16_000), part) for part in (opus, amr)])
    np.testing.assert_array_equal(receive(Concealer(16_000), opus + amr), expected)
