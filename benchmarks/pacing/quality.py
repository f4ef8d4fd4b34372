"""Breaks, waits and sound quality of the Pacer and of fixed buffers, with the same replies from the same sources."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import PLCMOS_RATE, plcmos_score
from benchmarks.pacing.judge import judge
from voxmend import Pacer
from voxmend.kernels.arrays import Samples
from voxmend.service.stream.simulation.late_source import TROUBLED_SOURCES, arrivals
from voxmend.service.stream.simulation.plain_buffer import PlainBuffer
from voxmend.service.stream.simulation.playback import play_reply

_RATE = PLCMOS_RATE
# A player starts afresh with each call, so a fifth of the Pacer's replies come from a source that it knows nothing of.
_REPLIES_IN_A_CALL, _REPLY_EVERY_S = 5, 60
# Breaks are rare, so each reply is played with several draws of its arrivals.
_DRAWS = 3

_ITSELF, _PACER, _PEER = "the reply itself", "Pacer", "300 ms buffer"
_NO_REFILL, _FIRST_REPLIES = "300 ms, not refilled", "Pacer, first replies only"
# A buffer that fills again after it runs dry breaks far less often than one that does not, so it is the peer.
_PLAYERS: dict[str, Callable[[], Pacer | PlainBuffer]] = {
    "no buffer": partial(PlainBuffer, _RATE, 0),
    _NO_REFILL: partial(PlainBuffer, _RATE, 300),
    _PEER: partial(PlainBuffer, _RATE, 300, refills=True),
    "600 ms buffer": partial(PlainBuffer, _RATE, 600, refills=True),
    _PACER: partial(Pacer, _RATE),
}
_BREAKS, _WAIT, _END, _PLCMOS = "breaks a minute", "wait, ms", "end, ms", "PLCMOS, too slow"


def recorded_speech(clips: list[Path]) -> Iterable[Target]:
    return _compare("recorded speech", _load(clips))


def synthesised_speech(_: list[Path]) -> Iterable[Target]:
    return _compare("Piper", _synthesise())


def word_errors(clips: list[Path]) -> Iterable[Target]:
    """Piper's text is known. For recorded speech, the reference is Whisper's own transcript of the reply."""
    from benchmarks.pacing.synthesiser import REPLIES
    from benchmarks.words import Recogniser, count_errors, plain_words

    recogniser = Recogniser()
    table: Table = {name: {} for name in (_ITSELF, _PEER, _PACER)}
    for voice, replies in {"recorded speech": _load(clips), "Piper": _synthesise()}.items():
        heard = {_ITSELF: recogniser.transcribe(replies, _RATE)}
        references = list(map(plain_words, REPLIES)) if voice == "Piper" else heard[_ITSELF]
        for name in (_PEER, _PACER):
            heard[name] = recogniser.transcribe(list(_play(_PLAYERS[name], replies, "too-slow", 0)), _RATE)
        words = sum(len(reference.split()) for reference in references)
        for name, texts in heard.items():
            table[name][voice] = 100 * sum(map(count_errors, references, texts)) / words
        added = table[_PACER][voice] - table[_ITSELF][voice]
        yield Target(f"Pacing {voice}: points of word errors added, too slow", added, "≤", 1)
    print_table("Pacing a source that is too slow: % of words wrong", table)


def _load(clips: list[Path]) -> list[Samples]:
    return [corpus.load(clip, _RATE) for clip in clips]


def _synthesise() -> list[Samples]:
    from benchmarks.pacing.synthesiser import speak_replies  # Piper is in the 'words' extra.

    return speak_replies(_RATE)


def _play(make: Callable[[], Pacer | PlainBuffer], replies: list[Samples], source: str, draw: int) -> Iterator[Samples]:
    for first in range(0, len(replies), _REPLIES_IN_A_CALL):
        player = make()
        for index, reply in enumerate(replies[first : first + _REPLIES_IN_A_CALL], first):
            pieces = arrivals(source, len(reply), _RATE, zlib.crc32(f"{source} {index} {draw}".encode()))
            yield play_reply(reply, pieces, player, index * _REPLY_EVERY_S).audio


def _measure(make: Callable[[], Pacer | PlainBuffer], replies: list[Samples], source: str) -> list[list[float]]:
    """For each reply: its minutes, and the mean over the draws of its breaks, its wait and its end in seconds."""
    figures = np.zeros((len(replies), 3))
    for draw in range(_DRAWS):
        for index, output in enumerate(_play(make, replies, source, draw)):
            verdict = judge(replies[index], output, _RATE)
            figures[index] += len(verdict.breaks_s), verdict.wait_s, verdict.end_s
    return [[len(reply) / _RATE / 60, *row] for reply, row in zip(replies, figures / _DRAWS, strict=True)]


def _summarise(rows: list[list[float]]) -> dict[str, float]:
    minutes, breaks, wait_s, end_s = np.mean(rows, axis=0)
    return {_BREAKS: breaks / minutes, _WAIT: 1000 * wait_s, _END: 1000 * end_s}


def _compare(voice: str, replies: list[Samples]) -> Iterator[Target]:
    table: Table = {}
    by_source: Table = {}
    for name, make in _PLAYERS.items():
        rows = {source: _measure(make, replies, source) for source in TROUBLED_SOURCES}
        table[name] = _summarise([row for source in rows for row in rows[source]])
        table[name][_PLCMOS] = float(np.mean([*map(plcmos_score, _play(make, replies, "too-slow", 0))]))
        by_source[name] = {source: _summarise(rows[source])[_BREAKS] for source in rows}
        if name == _PACER:
            table[_FIRST_REPLIES] = _summarise([row for source in rows for row in rows[source][::_REPLIES_IN_A_CALL]])
    table[_ITSELF] = {_PLCMOS: float(np.mean([*map(plcmos_score, replies)]))}
    print_table(f"Pacing {voice}: means over four late sources", table)
    print_table(f"Pacing {voice}: breaks a minute from each source", by_source)

    ours, theirs = table[_PACER], table[_PEER]
    yield Target(f"Pacing {voice}: breaks as a share of a 300 ms buffer's", ours[_BREAKS] / theirs[_BREAKS], "≤", 0.25)
    yield Target(f"Pacing {voice}: wait as a share of a 300 ms buffer's", ours[_WAIT] / theirs[_WAIT], "≤", 0.4)
    earliest_end = min(theirs[_END], table[_NO_REFILL][_END])
    yield Target(
        f"Pacing {voice}: ms that the end is after either 300 ms buffer's", ours[_END] - earliest_end, "≤", 100
    )
    yield Target(f"Pacing {voice}: PLCMOS lost, too slow", table[_ITSELF][_PLCMOS] - ours[_PLCMOS], "≤", 0.15)
    outputs = _play(_PLAYERS[_PACER], replies, "quick", 0)
    changed = sum(
        not np.array_equal(output[: len(reply)], reply) or output[len(reply) :].any()
        for reply, output in zip(replies, outputs, strict=True)
    )
    yield Target(f"Pacing {voice}: replies from a quick source that were changed or delayed", float(changed), "≤", 0)
