"""Measuring a corpus: the rows of each recording and its TextGrid, and what a user should be warned of."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voxmend.service.files import textgrid
from voxmend.service.files.alphabets import Alphabet, LabelCount
from voxmend.service.files.audio_file import AudioReader, open_audio
from voxmend.service.files.phones import Choices, Token, count_labels, find_vowels, labels_of, phone_tiers
from voxmend.service.files.vowel_table import Measurement
from voxmend.service.jobs.vowels.corpus_files import Pair, speaker_of
from voxmend.service.stream import checks
from voxmend.service.stream.formants.vowels import Recording

_MOST_CHANNELS_TRIED = 8
_MOST_FILES_NAMED = 5


class Request(NamedTuple):
    choices: Choices
    points: Sequence[float]
    channel: int | None
    whisper: bool
    pitch_range_hz: tuple[float, float]
    speaker_source: str


class Notice(NamedTuple):
    """A warning about a file."""

    path: Path
    words: str  # what follows the file's name, or the count of intervals
    intervals: int = 0


class Measured(NamedTuple):
    rows: list[tuple[Token, Measurement]]
    labels: LabelCount
    notices: list[Notice]


def sum_up(notices: Iterable[Notice]) -> list[str]:
    """A line for each kind. Notices are of a kind if they differ only in their numbers and brackets."""
    kinds: dict[str, list[Notice]] = {}
    for notice in notices:
        kinds.setdefault(re.sub(r"[\d.]+|\{.*\}", "", notice.words), []).append(notice)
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


def alphabet_of(pairs: Iterable[Pair], choices: Choices) -> Alphabet:
    labels = Counter[str]()
    for grid in filter(None, (pair.grid for pair in pairs)):
        with suppress(ValueError, OSError):  # It is reported when the file is measured.
            for tier in phone_tiers(textgrid.read(grid), choices):
                labels.update(labels_of(tier))
    return Alphabet.of(labels)


def measure_pair(pair: Pair, request: Request) -> Measured:
    """It has both its files. It raises ValueError or OSError, naming one."""
    audio, grid = pair.audio, pair.grid
    assert audio
    assert grid
    tiers = textgrid.read(grid)
    try:
        tokens = find_vowels(tiers, request.choices)
    except ValueError as error:
        raise ValueError(f"{str(grid)!r}: {error}") from None
    labels = count_labels(tiers, request.choices)
    if not tokens:
        words = "has no vowels in IPA or ARPAbet; name the tier with --tier, or them with --vowels"
        return Measured([], labels, [Notice(grid, words)])

    recording, reader = _read(audio, request.channel, request)
    values, warnings = _measure(recording, tokens, request), reader.warnings
    if reader.channels_differ and len({token.tier for token in tokens}) > 1:
        values, channels = _from_own_channels(audio, min(reader.channels, _MOST_CHANNELS_TRIED), tokens, request)
        warnings = [*reader.decoding_warnings, f"has channels that differ; these were used: {channels}"]
    notices = [Notice(audio, warning.removeprefix(f"{str(audio)!r} ")) for warning in warnings]
    outside = sum(not recording.holds(token.start, token.end) for token in tokens)
    counts = {
        "lie outside the recording, and are left empty": outside,
        "are silent, and their formants are left empty": sum(not one.has_formants for one in values) - outside,
        "start when another does, and are left out, as Praat does": sum(tier.dropped for tier in tiers),
        "lie beyond the stated number of intervals or tiers, and were read too": sum(tier.unstated for tier in tiers),
    }
    notices += [Notice(grid, words, count) for words, count in counts.items() if count]
    named = [one._replace(speaker=speaker_of(audio, pair.root, one.speaker, request.speaker_source)) for one in tokens]
    return Measured(list(zip(named, values, strict=True)), labels, notices)


def _read(path: Path, channel: int | None, request: Request) -> tuple[Recording, AudioReader]:
    with open_audio(path, checks.SAMPLE_RATES, channel=channel) as reader:
        return Recording(reader, reader.sample_rate, request.pitch_range_hz), reader


def _measure(recording: Recording, tokens: list[Token], request: Request) -> list[Measurement]:
    return [recording.measure(one.start, one.end, request.points, whisper=request.whisper) for one in tokens]


def _from_own_channels(
    path: Path, channels: int, tokens: list[Token], request: Request
) -> tuple[list[Measurement], dict[str, int]]:
    """Each speaker has a microphone. A tier is measured on the channel in which its vowels are loudest."""
    tries = [_measure(_read(path, channel + 1, request)[0], tokens, request) for channel in range(channels)]
    levels_db = np.nan_to_num([[one.intensity_db for one in values] for values in tries])
    tiers = np.array([token.tier for token in tokens])
    best = {str(tier): int(levels_db[:, tiers == tier].sum(axis=1).argmax()) for tier in dict.fromkeys(tiers)}
    values = [tries[best[token.tier]][index] for index, token in enumerate(tokens)]
    return values, {tier: channel + 1 for tier, channel in best.items()}
