"""Work for each processor, to compare the CPU that it takes in two processes.

Run as a script, it reads a workload's name from each line of its input, and prints the seconds that it took.
"""

import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from voxmend import Channel, Concealer, Decoder, Encoder, FormantTracker, OnlineHMM, Packetizer, RawConcealer

Work = Callable[[], object]


def _each(new: Callable[[], Any], items: Iterable[object]) -> None:
    push = new().push
    for item in items:
        push(item)


def _live(new: Callable[[], Any], packets: list[tuple[float, bytes]]) -> None:
    push = new().push
    for now, packet in packets:
        push(packet, now)


def _raw(pieces: Iterable[Any]) -> None:
    receiver = RawConcealer(8000)
    for index, piece in enumerate(pieces):
        receiver.push(piece) if index % 10 else receiver.lost(20)


def _through(packets: list[bytes], **faults: Any) -> list[tuple[float, bytes]]:
    channel = Channel(**faults)
    return [arrival for index, packet in enumerate(packets) for arrival in channel.push(packet, index / 50)]


def workloads(wide_band: Any) -> dict[str, Work]:
    speech = {rate: resample_poly(wide_band, rate, 16_000).astype(np.float32) for rate in (8000, 16_000, 48_000)}
    pieces = {rate: list(x[: len(x) - len(x) % (rate // 50)].reshape(-1, rate // 50)) for rate, x in speech.items()}

    def receive(new: Callable[[], Any], packets: list[bytes], **faults: Any) -> Work:
        return partial(_each, new, [packet for _, packet in _through(packets, **faults)])

    def live(rate: int, encoding: str, packets: list[bytes], loss: float) -> Work:
        new = partial(Concealer, rate, encoding=encoding, payload_type=packets[0][1] & 0x7F)
        return partial(_live, new, _through(packets, loss=loss, jitter_ms=4))

    concealer = {rate: partial(Concealer, rate, delay_ms=20) for rate in speech}
    plain = {rate: Packetizer(rate).push(x) for rate, x in speech.items()}
    mulaw = Packetizer(8000, encoding="mulaw").push(speech[8000])
    opus = Encoder(16_000, codec="opus", expected_loss=0).push(speech[16_000])
    groups = Packetizer(8000, interleave=4, packet_ms=8).push(speech[8000])
    encoder = {
        codec: partial(Encoder, 8000, codec=codec, expected_loss=0.2) for codec in ("predictive", "switched-dpcm")
    }
    coded = {codec: new().push(speech[8000]) for codec, new in encoder.items()}
    decoder = partial(Decoder, 8000)
    hmm = partial(OnlineHMM, np.full((4, 4), 0.01) + 0.96 * np.eye(4), levels=np.arange(4))
    return {
        **{f"Concealer, {rate // 1000} kHz": receive(concealer[rate], plain[rate], loss=0.1) for rate in speech},
        "Concealer, nothing lost": receive(concealer[8000], plain[8000]),
        "Concealer, 4 × 8 ms": receive(concealer[8000], groups, loss=0.1),
        "Concealer, live clock": live(8000, "linear16", plain[8000], 0.1),
        "G.711 on the live clock, nothing lost": live(8000, "mulaw", mulaw, 0),
        "Opus on the live clock, 2 % loss": live(16_000, "opus", opus, 0.02),
        "RawConcealer": partial(_raw, pieces[8000]),
        **{f"Encoder, {codec}": partial(_each, new, pieces[8000]) for codec, new in encoder.items()},
        "Decoder, predictive": receive(decoder, coded["predictive"], loss=0.2),
        "Decoder, soft switched-dpcm": receive(decoder, coded["switched-dpcm"], snr_db=0),
        **{
            f"FormantTracker, {rate // 1000} kHz": partial(_each, partial(FormantTracker, rate), pieces[rate])
            for rate in (8000, 16_000)
        },
        "OnlineHMM": partial(_each, hmm, np.random.default_rng(0).normal(1.5, 1, (100, 1000))),
    }


if __name__ == "__main__":
    work = workloads(np.load(sys.argv[1]))
    print(*work, sep=";", flush=True)
    for line in sys.stdin:
        started = time.perf_counter()
        work[line.strip()]()
        print(time.perf_counter() - started, flush=True)
