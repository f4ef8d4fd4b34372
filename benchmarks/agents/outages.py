"""Chromium to an agent, with outages of 300 ms: words, PESQ, and the ends of turns."""

import asyncio
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from loguru import logger
from scipy.signal import correlate, resample_poly

from benchmarks.agents.callers import RATE, from_aiortc, from_chromium
from benchmarks.agents.link import Link
from benchmarks.agents.listeners import AiortcListener, TurnListener
from benchmarks.harness import corpus, neteq
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from voxmend import Packetizer
from voxmend.kernels.arrays import Samples

_OUTAGES = Link(outage_s=0.3, round_trip_s=0.06)
_UNEVEN_OUTAGES = _OUTAGES._replace(is_uneven=True)
_CLEAN = Link(round_trip_s=0.06)
_EAGER = {"clock": "eager"}
_CLIPS = 16
_CALLS_AT_ONCE = 3
_PAUSE_S = 1.5  # after each clip
_SLACK_S = 0.5  # by which a clip may have moved in what was heard
_NETEQ_RATE = 8000
_NO_LOSS, _DEFAULT, _OURS = "mend(), no loss", "mend()", 'mend(clock="eager")'
_AGENTS: dict[str, tuple[Link, dict[str, Any] | None]] = {
    _DEFAULT: (_UNEVEN_OUTAGES, {}),
    _NO_LOSS: (_CLEAN, {}),
    _OURS: (_UNEVEN_OUTAGES, _EAGER),
    "mend(nack=False)": (_UNEVEN_OUTAGES, {"nack": False}),
    "stock aiortc": (_UNEVEN_OUTAGES, None),
}
_WORDS = "word errors, %"


def _joined(speech: list[Samples]) -> Samples:
    return np.concatenate([np.pad(clip, (0, round(_PAUSE_S * RATE))) for clip in speech])


def _find_clips(speech: list[Samples], heard: Samples) -> list[Samples]:
    """Cut what was heard into the clips. Each is found by its envelope, near the end of the one before."""
    clips = []
    position = 0
    slack = round(_SLACK_S * RATE)
    for clean in speech:
        window = np.pad(heard, (0, len(clean) + 4 * RATE))[position : position + len(clean) + 4 * RATE]
        start = position + int(np.argmax(correlate(np.abs(window), np.abs(clean) - np.abs(clean).mean(), "valid")))
        clips.append(heard[max(start - slack, 0) : start + len(clean) + slack])
        position = start + len(clean) - 2 * slack
    return clips


async def _call(speech: Samples, link: Link, settings: dict[str, Any] | None, turns: asyncio.Semaphore) -> Samples:
    async with turns:
        listener = AiortcListener(link, settings)
        async with from_chromium(speech, listener.answer):
            await asyncio.sleep(len(speech) / RATE + 1.5)
            await listener.close()
    # Stock aiortc closes its gaps up. An agent that goes by `pts` has silence in them, and the clips keep their places.
    heard = np.zeros(listener.frames[-1].pts + listener.frames[-1].samples, np.float32)
    for frame, piece in zip(listener.frames, listener.pieces, strict=True):
        heard[frame.pts : frame.pts + frame.samples] = piece
    return np.asarray(resample_poly(heard, RATE, listener.sample_rate).clip(-1, 1), np.float32)


async def _calls(speech: Samples) -> dict[str, Samples]:
    turns = asyncio.Semaphore(_CALLS_AT_ONCE)
    heard = await asyncio.gather(*(_call(speech, *agent, turns) for agent in _AGENTS.values()))
    return dict(zip(_AGENTS, heard, strict=True))


def _through_neteq(speech: Samples, link: Link) -> Samples:
    """Debian's NetEq has no Opus, so it gets the same outages in µ-law, on a simulated clock."""
    narrow = resample_poly(speech, _NETEQ_RATE, RATE).clip(-1, 1)
    packets = Packetizer(_NETEQ_RATE, encoding="mulaw").push(narrow)
    arrivals = [(0.02 * n, packet) for n, packet in enumerate(packets) if not link.is_down(0.02 * n)]
    return np.asarray(resample_poly(neteq.play(arrivals).samples, RATE, _NETEQ_RATE).clip(-1, 1), np.float32)


def words_and_pesq(clips: list[Path]) -> Iterable[Target]:
    from benchmarks.words import Recogniser, count_errors  # Only this needs PyTorch.

    neteq.require()
    speech = [corpus.load(clip, RATE) for clip in clips[:_CLIPS]]
    heard = asyncio.run(_calls(_joined(speech)))
    heard["NetEq, µ-law"] = _through_neteq(_joined(speech), _UNEVEN_OUTAGES)
    heard["NetEq, µ-law, no loss"] = _through_neteq(_joined(speech), _CLEAN)
    recogniser = Recogniser()
    references = recogniser.transcribe(speech, RATE)
    words = sum(len(reference.split()) for reference in references)
    table = Table()
    for name, samples in heard.items():
        found = _find_clips(speech, samples)
        table[name] = {
            "PESQ": float(np.mean([pesq_score(*pair, RATE) for pair in zip(speech, found, strict=True)])),
            _WORDS: 100 * sum(map(count_errors, references, recogniser.transcribe(found, RATE))) / words,
        }
    print_table("Chromium to aiortc: outages of 300 ms at uneven times", table)
    yield Target("outages, no settings: PESQ", table[_DEFAULT]["PESQ"], "≥", 4.0)
    above = table[_DEFAULT][_WORDS] - table[_NO_LOSS][_WORDS]
    yield Target("outages, no settings: word errors above no loss", above, "≤", 1)
    yield Target("outages, eager: PESQ below no loss", table[_NO_LOSS]["PESQ"] - table[_OURS]["PESQ"], "≤", 0.2)
    yield Target("outages, eager: word errors above no loss", table[_OURS][_WORDS] - table[_NO_LOSS][_WORDS], "≤", 1)


async def _turn_ends_s(speech: Samples, link: Link, settings: dict[str, Any] | None) -> Samples:
    """From the first sample's sending. aiortc is the caller, since Chromium's microphone starts at no known time."""
    listener = TurnListener(link, settings)
    async with from_aiortc(speech, listener.answer) as voice:
        await asyncio.sleep(len(speech) / RATE + 1)
        await listener.close()
    return np.array(np.array(listener.turn_ends) - voice.started, np.float32)


def turns(clips: list[Path]) -> Iterable[Target]:
    """The true ends of turns are those of stock Pipecat with no loss. An end with none of those nearby is false."""
    logger.disable("pipecat")
    speech = _joined([corpus.load(clip, RATE) for clip in clips[:6]])
    agents = {
        "stock, no loss": (_CLEAN, None),
        "stock": (_OUTAGES, None),
        "mend(nack=False)": (_OUTAGES, {"nack": False}),
        _OURS: (_OUTAGES, _EAGER),
        f"{_OURS}, no loss": (_CLEAN, _EAGER),
    }

    async def place_calls() -> list[Samples]:
        return [await _turn_ends_s(speech, *agent) for agent in agents.values()]

    ends = dict(zip(agents, asyncio.run(place_calls()), strict=True))
    true_ends = ends["stock, no loss"]
    table = Table()
    for name, own in ends.items():
        lags_s = own - true_ends[np.abs(own[:, None] - true_ends).argmin(axis=1)]
        is_true = (lags_s > -0.3) & (lags_s < 0.8)
        table[name] = {
            "ends": len(own),
            "false ends": int(np.sum(~is_true)),
            "median ms later": 1000 * float(np.median(lags_s[is_true])),
        }
    print_table("Ends of turns in Pipecat: an outage of 300 ms every 2 s", table, decimals=0)
    yield Target("outages, eager: false ends of turns", table[_OURS]["false ends"], "≤", 0)
    later_ms = table[_OURS]["median ms later"] - table["stock"]["median ms later"]
    yield Target("outages, eager: ms by which a turn ends later than with stock", later_ms, "≤", 0)
