"""Measuring a corpus: the rows of each recording and its TextGrid, and what a user should be warned of."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voxmend.service.files import textgrid
from voxmend.service.files.alphabets import Alphabet, LabelCount
from voxmend.service.files.audio_file import open_audio
from voxmend.service.files.phones import Choices, Token, count_labels, find_vowels, labels_of, phone_tiers
from voxmend.service.files.textgrid import Tier
from voxmend.service.files.vowel_table import Measurement
from voxmend.service.jobs.vowels import placing
from voxmend.service.jobs.vowels.corpus_files import Pair, speaker_of
from voxmend.service.jobs.vowels.review import Excerpt, excerpt_of
from voxmend.service.jobs.vowels.spool import Spool
from voxmend.service.stream import checks
from voxmend.service.stream.formants.second_pass import Candidates, SecondPass
from voxmend.service.stream.formants.vowels import Recording

_MOST_FILES_NAMED = 5
# In ln f. Two channels whose F1 or F2 usually differ by more than this hold different voices.
_SAME_VOICE = 0.15

Grid = list[Tier] | ValueError | OSError


class Request(NamedTuple):
    choices: Choices
    points: Sequence[float]
    channel: int | None
    whisper: bool
    pitch_range_hz: tuple[float, float]
    speaker_source: str
    voice_quality: bool
    keeps_excerpts: bool


class Notice(NamedTuple):
    """A warning about a file."""

    path: Path
    words: str  # what follows the file's name, or the count of intervals
    intervals: int = 0


class Row(NamedTuple):
    file: str
    token: Token
    values: Measurement
    candidates: Candidates | None = None  # if it has formants
    excerpt: Excerpt | None = None  # if it has formants, and there is to be a review


class Measured(NamedTuple):
    rows: list[Row]
    labels: LabelCount
    notices: list[Notice]


def sum_up(notices: Iterable[Notice]) -> list[str]:
    """A line for each kind. Notices are of a kind if they differ only in their numbers."""
    kinds: dict[str, list[Notice]] = {}
    for notice in notices:
        kinds.setdefault(re.sub(r"[\d.]+", "", notice.words), []).append(notice)
    lines = []
    for alike in kinds.values():
        words = alike[0].words
        names = [repr(str(notice.path)) for notice in alike]
        listed = ", ".join(names[:_MOST_FILES_NAMED]) + (", …" if len(names) > _MOST_FILES_NAMED else "")
        if intervals := sum(notice.intervals for notice in alike):
            place = f"{len(names)} files ({listed})" if len(names) > 1 else listed
            lines.append(f"in {place}, {intervals} intervals {words}")
        else:
            lines.append(f"{names[0]} {words}" + (f" ({len(names)} files are like it: {listed})" if names[1:] else ""))
    return lines


def read_grids(pairs: Iterable[Pair], choices: Choices, encoding: str | None, grids: Spool[Grid]) -> Alphabet:
    """Put each pair's TextGrid, or its error, into `grids`. Returns the corpus's alphabet, which measuring needs."""
    labels = Counter[str]()
    for pair in pairs:
        assert pair.grid
        try:
            tiers = textgrid.read(pair.grid, encoding)
        except (ValueError, OSError) as error:
            grids.append(error)
            continue
        grids.append(tiers)
        with suppress(ValueError):  # It is reported when the file is measured.
            for tier in phone_tiers(tiers, choices):
                labels.update(labels_of(tier))
    return Alphabet.of(labels)


def measure_pair(pair: Pair, tiers: Grid, request: Request) -> Measured:
    """The first pass. The pair has both its files. It raises ValueError or OSError, naming one."""
    audio, grid = pair.audio, pair.grid
    assert audio
    assert grid
    if not isinstance(tiers, list):
        raise tiers
    try:
        tokens = find_vowels(tiers, request.choices)
    except ValueError as error:
        raise ValueError(f"{str(grid)!r}: {error}") from None
    labels = count_labels(tiers, request.choices)
    if not tokens:
        words = "has no vowels in IPA, ARPAbet or SAMPA; name the tier with --tier, or them with --vowels"
        return Measured([], labels, [Notice(grid, words)])

    tokens = [one._replace(speaker=speaker_of(audio, pair.root, one.speaker, request.speaker_source)) for one in tokens]
    rows, warnings = _measure_tokens(pair, tokens, tiers[0].span_s, request)
    notices = [Notice(audio, warning.removeprefix(f"{str(audio)!r} ")) for warning in warnings]
    outside = sum(not row.values.channel for row in rows)
    counts = {
        "lie outside the recording, and are left empty": outside,
        "are silent, and their formants are left empty": sum(not row.values.has_formants for row in rows) - outside,
        "lie beyond the stated number of intervals or tiers, and were read too": sum(tier.unstated for tier in tiers),
    }
    return Measured(rows, labels, notices + [Notice(grid, words, count) for words, count in counts.items() if count])


def _measure_tokens(
    pair: Pair, tokens: list[Token], span_s: tuple[float, float], request: Request
) -> tuple[list[Row], list[str]]:
    """Each tier is measured on the channel that fits it. The decoder's warnings come second."""
    assert pair.audio
    with open_audio(pair.audio, checks.SAMPLE_RATES, channel=request.channel) as reader:
        if reader.channels == 1:
            with Recording(reader, reader.sample_rate, request.pitch_range_hz, request.voice_quality) as recording:
                origin_s = placing.origin_s(span_s, recording.duration_s, str(pair.grid))
                rows = [_row(pair.name, one, recording, request.channel or 1, origin_s, request) for one in tokens]
            return rows, reader.decoding_warnings
        levels = placing.ChannelLevels(reader)
    origin_s = placing.origin_s(span_s, levels.duration_s, str(pair.grid))
    of_tier: dict[int, list[Token]] = {}
    for token in tokens:
        of_tier.setdefault(token.tier_index, []).append(token)
    fitting = {
        tier: levels.fitting([(one.start - origin_s, one.end - origin_s) for one in own])
        for tier, own in of_tier.items()
    }
    tries: dict[int, dict[int, list[Row]]] = {tier: {} for tier in fitting}
    for channel in sorted({channel for channels in fitting.values() for channel in channels}):
        with (
            open_audio(pair.audio, checks.SAMPLE_RATES, channel=channel) as own,
            Recording(own, own.sample_rate, request.pitch_range_hz, request.voice_quality) as recording,
        ):
            for tier in (tier for tier in fitting if channel in fitting[tier]):
                tries[tier][channel] = [
                    _row(pair.name, one, recording, channel, origin_s, request) for one in of_tier[tier]
                ]
    for tier, by_channel in tries.items():
        if len(by_channel) > 1 and _are_different_voices(*by_channel.values()):
            voices = " and ".join(map(str, by_channel))
            raise ValueError(
                f"{str(pair.audio)!r} has different voices on channels {voices}, and both fit the tier "
                f"{of_tier[tier][0].tier!r}; name one with --channel"
            )
    return [row for tier, channels in fitting.items() for row in tries[tier][channels[0]]], reader.decoding_warnings


def _are_different_voices(first: list[Row], second: list[Row]) -> bool:
    ratios = [
        one.values.frequency[:2] / other.values.frequency[:2]
        for one, other in zip(first, second, strict=True)
        if one.values.voiced_fraction and other.values.voiced_fraction
    ]
    return bool(ratios) and bool(np.median(np.abs(np.log(ratios)).max(axis=1)) > _SAME_VOICE)


def _row(file: str, token: Token, recording: Recording, channel: int, origin_s: float, request: Request) -> Row:
    start_s, end_s = token.start - origin_s, token.end - origin_s
    values = recording.measure(start_s, end_s, request.points, whisper=request.whisper)
    values = values._replace(channel=channel if recording.holds(start_s, end_s) else 0)
    if not values.has_formants:
        return Row(file, token, values)
    excerpt = excerpt_of(recording, start_s, end_s) if request.keeps_excerpts else None
    return Row(file, token, values, recording.candidates(start_s, end_s), excerpt)


def second_pass(rows: Spool[Row], points: Sequence[float], *, may_change: bool) -> Iterator[Row]:
    """Each row with its final values. Its candidates' own tracks are then the chosen ones."""
    chooser = SecondPass()
    for row in rows:
        if row.candidates:  # A vowel is another one where it is unstressed.
            chooser.note(row.token.speaker, row.token.vowel + "\0" * (row.token.stress == "0"), row.candidates)
    number = 0
    for row in rows:
        if row.candidates:
            values, track = chooser.choose(number, row.candidates, row.values, points, may_change=may_change)
            row, number = row._replace(values=values, candidates=row.candidates._replace(own=track)), number + 1
        yield row
