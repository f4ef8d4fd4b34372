"""The predictive codec beside Opus and G.726. Each clip is tried at three levels, 24 dB apart in all."""

import time
from collections.abc import Iterable
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus, opus_neural, peers, systems
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from benchmarks.harness.systems import OPUS_FEC, Coded, Opus, System
from benchmarks.quality import mean_over_draws
from benchmarks.speed import traced_kb
from voxmend import Decoder, Encoder
from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.service.models.gilbert_elliott import draw_losses

_LEVELS_DBFS = (-38, -26, -14)
_BITRATES = {8000: 32_000, 16_000: 52_000}
_MARGINS = {"0 %": -0.25, "10 %": -0.10, "20 %": 0.05, "30 %": 0.30}
_RTP_BYTES, _REPEATS = 12, 5
_OURS, _LEAST_DELAY, _THRICE = "voxmend", "voxmend, delay_ms=0", "Opus at a third of the rate, sent three times"

# A share of packets and a mean burst, or traces.
Loss = tuple[float, float | None] | list[Flags]
_LOSSES: dict[str, Loss] = {f"{percent} %": (percent / 100, None) for percent in (0, 10, 20, 30)}
_LOSSES["20 % in bursts of 3"] = (0.2, 3)

# A codec, a sample rate and kb/s. Their values of `expected_loss` reach every spread, and every number of copies.
_SENDERS = [
    *(("predictive", 8000, kilobits) for kilobits in (24, 32, 48)),
    *(("predictive", 16_000, kilobits) for kilobits in (40, 52, 80)),
    *(("opus", 8000, kilobits) for kilobits in (20, 32)),
    *(("opus", 16_000, kilobits) for kilobits in (32, 52)),
]
_SETTINGS = {"predictive": (0, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5), "opus": (0, 0.02, 0.05, 0.1, 0.3, 0.5)}
_TRUE_LOSSES: dict[str, tuple[float, float | None]] = {
    **{f"{percent} %": (percent / 100, None) for percent in (0, 2, 10, 30, 50)},
    **{f"{percent} % in bursts of 3": (percent / 100, 3) for percent in (10, 30)},
}
_TRIAL_S, _MOST_SHORTFALL = 5, 0.15


def _contenders(rate: int) -> dict[str, System]:
    bitrate = _BITRATES[rate]
    return {
        _OURS: Coded(),
        _LEAST_DELAY: Coded(delay_ms=0),
        "voxmend, delay_ms=0, expected_loss=0.3": Coded(expected_loss=0.3, delay_ms=0),
        'voxmend, codec="opus", expected_loss=0.2': Coded(codec="opus", expected_loss=0.2),
        OPUS_FEC: Opus(fec=True, bitrate=bitrate),
        _THRICE: Opus(bitrate=1000 * round(bitrate / 3000), copies=3),
        **({"G.726 with spandsp's concealment": systems.g726} if rate == 8000 else {}),
    }


def _trial(contenders: dict[str, System], rate: int, losses: dict[str, Loss], clip: Path, draw: int) -> Table:
    clean = corpus.at_level(corpus.load(clip, rate), _LEVELS_DBFS[draw % len(_LEVELS_DBFS)])
    enough = 100 * len(clean) // rate
    table: Table = {name: {} for name in contenders}
    for column, loss in losses.items():
        if isinstance(loss, list):
            lost = np.resize(loss[draw % len(loss)], enough)
        else:
            lost = draw_losses(*loss, enough, corpus.seed(clip, draw))
        for name, system in contenders.items():
            table[name][column] = pesq_score(clean, system(clean, rate, lost), rate)
    return table


def narrow_band(clips: list[Path]) -> Iterable[Target]:
    table = mean_over_draws(partial(_trial, _contenders(8000), 8000, _LOSSES), clips)
    print_table("PESQ at 8 kHz and 32 kb/s, by loss", table)
    for column, margin in _MARGINS.items():
        measured = min(table[name][column] for name in (_OURS, _LEAST_DELAY)) - table[OPUS_FEC][column]
        yield Target(f"predictive, {column} loss: PESQ above {OPUS_FEC}", measured, "≥", margin)


def wide_band(clips: list[Path]) -> Iterable[Target]:
    table = mean_over_draws(partial(_trial, _contenders(16_000), 16_000, _LOSSES), clips, draws=1)
    print_table("PESQ at 16 kHz and 52 kb/s, by loss", table)
    return ()


def _sender_name(codec: str, rate: int, kilobits: int) -> str:
    return f"{codec}, {rate // 1000} kHz, {kilobits} kb/s"


def _heard(packets: list[bytes], rate: int, lost: Flags) -> Samples:
    decoder = Decoder(rate)
    pieces = [decoder.push(packet) for packet, is_lost in zip(packets, lost, strict=False) if not is_lost]
    return np.concatenate((*pieces, decoder.flush()))


def _settings_trial(clip: Path, draw: int) -> Table:
    """PESQ for each sender and setting, under the same losses. Settings that send the same payloads are scored once."""
    losses = {name: draw_losses(*loss, 100 * _TRIAL_S, corpus.seed(clip, draw)) for name, loss in _TRUE_LOSSES.items()}
    table: Table = {}
    for codec, rate, kilobits in _SENDERS:
        clean = corpus.at_level(corpus.load(clip, rate)[: _TRIAL_S * rate], _LEVELS_DBFS[draw % len(_LEVELS_DBFS)])
        rows: dict[bytes, dict[str, float]] = {}
        for setting in _SETTINGS[codec]:
            encoder = Encoder(rate, codec=codec, bitrate=kilobits, expected_loss=setting)
            packets = encoder.push(clean) + encoder.flush()
            sent = b"".join(packet[_RTP_BYTES:] for packet in packets)
            if sent not in rows:
                rows[sent] = {
                    name: pesq_score(clean, _heard(packets, rate, lost), rate) for name, lost in losses.items()
                }
            table[f"{_sender_name(codec, rate, kilobits)} {setting:g}"] = rows[sent]
    return table


def true_loss(clips: list[Path]) -> Iterable[Target]:
    """Whether the true loss is the best `expected_loss`. There are many cases, so it takes every third clip."""
    scores = mean_over_draws(_settings_trial, clips[::3], draws=1)
    truthful: Table = {}
    shortfalls: Table = {}
    for codec, rate, kilobits in _SENDERS:
        name = _sender_name(codec, rate, kilobits)
        rows = {setting: scores[f"{name} {setting:g}"] for setting in _SETTINGS[codec]}
        truthful[name] = {column: rows[loss][column] for column, (loss, _) in _TRUE_LOSSES.items()}
        shortfalls[name] = {
            column: max(row[column] for row in rows.values()) - score for column, score in truthful[name].items()
        }
    print_table("PESQ with the true loss as expected_loss", truthful)
    print_table("PESQ that the best other setting would add", shortfalls)
    for name, row in shortfalls.items():
        yield Target(f"{name}: most PESQ lost by giving the true loss", max(row.values()), "≤", _MOST_SHORTFALL)


def real_traces(clips: list[Path], traces: list[Flags]) -> Iterable[Target]:
    table: Table = {}
    for rate in _BITRATES:
        trial = partial(_trial, _contenders(rate), rate, {f"{rate // 1000} kHz": traces})
        for name, row in mean_over_draws(trial, clips, draws=2).items():
            table.setdefault(name, {}).update(row)
    print_table("PESQ of the codecs on real traces", table)
    return ()


def beside_dred(clips: list[Path], traces: list[Flags]) -> Iterable[Target]:
    """Opus's decoder may wait 100 ms for a lost frame, which is longer than ours does."""
    opus_neural.require()
    contenders: dict[str, System] = {
        "voxmend, expected_loss=0.2": Coded(expected_loss=0.2, kilobits=40),
        "Opus with DRED and FEC": partial(systems.opus_with_dred, 40_000, 100),
    }
    losses = {name: _LOSSES[name] for name in ("0 %", "10 %", "30 %")} | {"traces": traces}
    table = mean_over_draws(partial(_trial, contenders, 16_000, losses), clips, draws=1)
    print_table("PESQ beside Opus with DRED, at 16 kHz and 40 kb/s", table)
    return ()


def _encode(speech: Samples, rate: int) -> tuple[list[bytes], float]:
    push, pieces = Encoder(rate).push, list(speech.reshape(-1, rate // 50))
    started = time.perf_counter()
    packets = [packet for piece in pieces for packet in push(piece)]
    return packets, time.perf_counter() - started


def time_decoder(decoder: Decoder, packets: list[bytes]) -> float:
    started = time.perf_counter()
    for packet in packets:
        decoder.push(packet)
    return time.perf_counter() - started


def _kilobits_in_each_second(packets: list[bytes]) -> Doubles:
    """For every run of 50 packets."""
    return np.convolve(np.array([len(packet) - _RTP_BYTES for packet in packets]) * 8 / 1000, np.ones(50), "valid")


def _longest_delay_ms(speech: Samples, rate: int, lost: Flags) -> float:
    """The age of the oldest sample that has not left the decoder, just before each packet that arrives."""
    encoder, decoder = Encoder(rate), Decoder(rate, delay_ms=0)
    played = longest = 0
    for index, piece in enumerate(speech.reshape(-1, rate // 50)):
        (packet,) = encoder.push(piece)
        if not lost[index]:
            played += len(decoder.push(packet))
            longest = max(longest, (index + 2) * len(piece) - played)
    return 1000 * longest / rate


def _stream_for(speech: Samples, rate: int, seconds: int) -> tuple[Encoder, Decoder]:
    encoder, decoder, losses = Encoder(rate), Decoder(rate), np.random.default_rng(0)
    for piece in islice(cycle(speech.reshape(-1, rate // 50)), 50 * seconds):
        for packet in encoder.push(piece):
            if losses.random() >= 0.2:
                decoder.push(packet)
    return encoder, decoder


def _cost_at(clips: list[Path], rate: int) -> dict[str, float]:
    """One stream, in which each talker is 24 dB from the one before."""
    talkers = [corpus.at_level(corpus.load(clip, rate), _LEVELS_DBFS[-(n % 2)]) for n, clip in enumerate(clips)]
    speech = np.concatenate(talkers)
    lost = corpus.independent_loss(0.2, 50 * len(speech) // rate, 0)
    lost[0] = False
    runs = []
    # The systems take turns, so that a slow moment of the machine does not fall on one alone.
    for _ in range(_REPEATS):
        opus = peers.OpusStream(speech, rate, bitrate=_BITRATES[rate], fec=True)
        packets, encoding_s = _encode(speech, rate)
        arrived = [packet for packet, is_lost in zip(packets, lost, strict=True) if not is_lost]
        runs.append(
            {
                "encoder µs": encoding_s,
                "Opus's encoder µs": opus.encoding_s,
                "decoder µs, no loss": time_decoder(Decoder(rate, delay_ms=0), packets),
                "Opus's decoder µs, no loss": opus.decode(np.zeros_like(lost))[1],
                "decoder µs, 20 % loss": time_decoder(Decoder(rate, delay_ms=0), arrived),
                "Opus's decoder µs, 20 % loss": opus.decode(lost)[1],
            }
        )
    alone = [_encode(talker, rate)[0] for talker in talkers]
    (short, _), (long, peak) = (traced_kb(partial(_stream_for, talkers[0], rate, seconds)) for seconds in (20, 200))
    return {
        **{name: 1e6 * min(run[name] for run in runs) / len(packets) for name in runs[0]},
        "payload kb/s": float(_kilobits_in_each_second(packets).mean()),
        "Opus's payload kb/s": 0.4 * float(np.mean([len(packet) for packet in opus.packets])),
        "highest kb/s of a clip alone": max(0.4 * (sum(map(len, run)) / len(run) - _RTP_BYTES) for run in alone),
        "highest kb in a second": max(float(_kilobits_in_each_second(run).max()) for run in (packets, *alone)),
        "delay ms": _longest_delay_ms(speech, rate, lost),
        "kB for both ends, at the peak": peak,
        "kB held after 20 s": short,
        "kB held after 200 s": long,
    }


def cost(clips: list[Path]) -> Iterable[Target]:
    narrow, wide = _cost_at(clips, 8000), _cost_at(clips, 16_000)
    table = {name: {"8 kHz": narrow[name], "16 kHz": wide[name]} for name in narrow}
    print_table("Costs of the predictive codec; times are for each 20 ms", table)
    for ours, bound in (("encoder µs", 1), ("decoder µs, no loss", 8), ("decoder µs, 20 % loss", 8)):
        name = f"predictive {ours.replace('µs', 'CPU')}, as a multiple of Opus's"
        yield Target(name, narrow[ours] / narrow[f"Opus's {ours}"], "≤", bound)
    for name, bound in (
        ("highest kb/s of a clip alone", 34),
        ("payload kb/s", 34),
        ("highest kb in a second", 40),
        ("delay ms", 65),
        ("kB for both ends, at the peak", 1000),
    ):
        yield Target(f"predictive: {name}", narrow[name], "≤", bound)
