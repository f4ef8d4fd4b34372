"""The standard codecs through a Concealer, beside libopus driven by hand and beside zeros."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.harness import corpus, opus_neural, peers
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import score
from benchmarks.quality import mean_over_draws
from voxmend import Concealer
from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire import rtp

_RATE, _LOSS, _REPEATS = 16_000, 0.1, 7
_OPUS_TICKS, _NARROW_TICKS, _G722_DELAY = 960, 160, 22
_OPUS_KBPS = (24, 64)


def _packets(payloads: list[bytes], payload_type: int, ticks: int, lost: Flags) -> list[bytes]:
    return [
        rtp.serialize(rtp.RtpPacket(payload_type, n, n * ticks, 1, payload))
        for n, payload in enumerate(payloads)
        if not lost[n]
    ]


def _receive(packets: list[bytes], **settings: object) -> Samples:
    receiver = Concealer(_RATE, **settings)
    return np.concatenate([*map(receiver.push, packets), receiver.flush()])


def _trial(clip: Path, draw: int) -> Table:
    clean, heard = corpus.load(clip, _RATE), {}
    count = len(clean) * 1000 // (_RATE * peers.PACKET_MS)
    # No receiver can know of a loss at either end.
    lost = np.pad(corpus.independent_loss(_LOSS, count - 2, corpus.seed(clip, draw)), (1, 2))
    for fec, name in ((False, "Opus"), (True, "Opus with FEC")):
        stream = peers.OpusStream(clean, _RATE, fec=fec)
        heard[f"{name}: libopus by hand"] = stream.decode(lost)[0]
        heard[f"{name}: voxmend"] = stream.aligned(_receive(_packets(stream.packets, 96, _OPUS_TICKS, lost)))
        if not fec:
            heard[f"{name}: libopus's neural concealment"] = opus_neural.decode(stream, lost)
            packets = _packets(stream.packets, 96, _OPUS_TICKS, lost)
            heard[f"{name}: voxmend, delay_ms=0"] = stream.aligned(_receive(packets, delay_ms=0))
    packets = _packets(peers.g722_payloads(clean), rtp.G722, _NARROW_TICKS, lost)
    for method, name in (("zero", "zeros"), ("auto", "voxmend")):
        heard[f"G.722: {name}"] = _receive(packets, method=method)[_G722_DELAY:]
    scores = {name: score(clean, output, _RATE) for name, output in heard.items()}
    return {name: {column: row[column] for column in ("PESQ", "PLCMOS")} for name, row in scores.items()}


def quality(clips: list[Path]) -> Iterable[Target]:
    opus_neural.require()
    table = mean_over_draws(_trial, clips, draws=2)
    print_table("Standard codecs: 16 kHz, 10 % loss", table)
    for name in ("Opus", "Opus with FEC"):
        margin = table[f"{name}: voxmend"]["PESQ"] - table[f"{name}: libopus by hand"]["PESQ"]
        yield Target(f"{name}, 10 % loss: PESQ above libopus by hand", margin, "≥", -0.03)
    margin = table["G.722: voxmend"]["PESQ"] - table["G.722: zeros"]["PESQ"]
    yield Target("G.722, 10 % loss: PESQ above zeros", margin, "≥", 0.8)


def _time_s(packets: list[bytes], sample_rate: int = _RATE) -> float:
    push = Concealer(sample_rate).push
    started = time.perf_counter()
    for packet in packets:
        push(packet)
    return time.perf_counter() - started


def cpu(clips: list[Path]) -> Iterable[Target]:
    speech, table = np.concatenate([corpus.load(clip, _RATE) for clip in clips]), {}
    for kbps in _OPUS_KBPS:
        stream = peers.OpusStream(speech, _RATE, bitrate=1000 * kbps)
        none = np.zeros(len(stream.packets), np.bool_)
        packets = _packets(stream.packets, 96, _OPUS_TICKS, none)
        runs = np.array([(_time_s(packets), stream.decode(none)[1]) for _ in range(_REPEATS)])
        table[f"{kbps} kb/s"] = dict(zip(("voxmend", "libopus"), 1e6 * runs.min(axis=0) / len(packets), strict=True))
    print_table("Microseconds for an Opus packet: 16 kHz, no loss", table)
    ratio = max(row["voxmend"] / row["libopus"] for row in table.values())
    yield Target("Opus: CPU as a multiple of libopus's, at worst", ratio, "≤", 2)


def _time_ffmpeg_s(frames: list[bytes], decoder: str, sample_rate: int) -> float:
    context: Any = av.CodecContext.create(decoder, "r")
    context.sample_rate, context.layout = sample_rate, "mono"
    started = time.perf_counter()
    for frame in frames:
        context.decode(av.Packet(frame))
    return time.perf_counter() - started


def beside_ffmpeg(clips: list[Path]) -> Iterable[Target]:
    """FFmpeg is driven through PyAV, and only decodes: its frames are not made into arrays."""
    narrow, wide = (np.concatenate([corpus.load(clip, rate) for clip in clips]) for rate in (8000, _RATE))
    no_mode_request = b"\xf0"
    cases = {
        "GSM": ("gsm", 8000, rtp.GSM, b"", peers.gsm_payloads(narrow)),
        "AMR": ("amrnb", 8000, 96, no_mode_request, peers.amr_frames(narrow)),
        "G.722": ("g722", _RATE, rtp.G722, b"", peers.g722_payloads(wide)),
    }
    table = Table()
    for name, (decoder, rate, payload_type, header, frames) in cases.items():
        none = np.zeros(len(frames), np.bool_)
        packets = _packets([header + frame for frame in frames], payload_type, _NARROW_TICKS, none)
        runs = np.array([(_time_s(packets, rate), _time_ffmpeg_s(frames, decoder, rate)) for _ in range(_REPEATS)])
        row = table[name] = dict(zip(("voxmend", "FFmpeg"), 1e6 * runs.min(axis=0) / len(packets), strict=True))
        yield Target(f"{name}: CPU as a multiple of FFmpeg's", row["voxmend"] / row["FFmpeg"], "≤", 2.5)
    print_table("Microseconds for a packet beside FFmpeg: no loss", table)
