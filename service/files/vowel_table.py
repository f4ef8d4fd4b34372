"""The tables of vowels, as CSV that R and Excel both open as they are. Columns may only be added, at the end.

The wide table, with a row for each vowel, is at version 3. The long one, with a row for each point, is at version 2.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.voicing.voice_quality import QUALITY_FIELDS
from voxmend.service.files.phones import Token

# Without it, Excel takes UTF-8 for the system's old code page.
BYTE_ORDER_MARK = "\ufeff"

_SOURCE_COLUMNS = "file", "speaker", "tier", "label", "word", "start", "end"
_CONTEXT_COLUMNS = (
    "duration",
    "stress",
    "vowel",
    "previous_phone",
    "next_phone",
    "previous_word",
    "next_word",
    "overlap",
)
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
# SAMPA's schwa and its diphthongs. They are too short to call a function or name a program.
_SCHWA = re.compile(r"@[\w@{}:~`\\]{0,2}")
_CHOICE_COLUMNS = "channel", "rechosen", "doubtful", "doubt"


def measured_columns(points: Sequence[float]) -> list[str]:
    return [*_at_points("f", points), "pitch", "intensity", *_at_points("uncertainty", points)]


def added_columns(points: Sequence[float]) -> list[str]:
    """Those that version 2 of the table measures too."""
    return ["voiced_fraction", *_at_points("bandwidth", points)]


def _at_points(prefix: str, points: Sequence[float]) -> list[str]:
    return [f"{prefix}{number}_{point:g}" for number in range(1, FORMANTS + 1) for point in points]


class Measurement(NamedTuple):
    """What cannot be measured is NaN. The first three are in hertz, by formant and point."""

    frequency: Doubles
    uncertainty: Doubles
    bandwidth: Doubles
    pitch_hz: float = math.nan
    intensity_db: float = math.nan
    voiced_fraction: float = 0.0
    channel: int = 1  # 0 outside the recording
    is_rechosen: bool = False  # The second pass has taken another of its candidate tracks.
    doubt: str = ""  # why someone should look at it, if they should
    quality: tuple[float, ...] = ()  # QUALITY_FIELDS, if they were asked for

    @property
    def has_formants(self) -> bool:
        return not math.isnan(self.frequency[0, 0])

    def as_measured_columns(self) -> list[float]:
        return [*self.frequency.ravel(), self.pitch_hz, self.intensity_db, *self.uncertainty.ravel()]


def wide_heading(points: Sequence[float], *, voice_quality: bool = False) -> str:
    version_2 = ["id"], _CONTEXT_COLUMNS, added_columns(points)
    return _line(_SOURCE_COLUMNS, measured_columns(points), *version_2, _CHOICE_COLUMNS, QUALITY_FIELDS * voice_quality)


def wide_row(number: int, file: str, token: Token, values: Measurement) -> str:
    version_2 = [str(number)], _context(token), [f"{values.voiced_fraction:.3f}"], _numbers(values.bandwidth.ravel())
    return _line(_source(file, token), _numbers(values.as_measured_columns()), *version_2, _latest(values))


def long_heading(*, voice_quality: bool = False) -> str:
    tracks = [f"{prefix}{number}" for prefix in ("F", "B", "uncertainty") for number in range(1, FORMANTS + 1)]
    about = *_SOURCE_COLUMNS, *_CONTEXT_COLUMNS, "voiced_fraction", *_CHOICE_COLUMNS, *QUALITY_FIELDS * voice_quality
    return _line(["id", "prop_time", "time"], tracks, about)


def long_rows(number: int, file: str, token: Token, values: Measurement, points: Sequence[float]) -> Iterator[str]:
    about = *_source(file, token), *_context(token), f"{values.voiced_fraction:.3f}", *_latest(values)
    for index, point in sorted(enumerate(points), key=lambda item: item[1]):
        time_s = token.start + point / 100 * (token.end - token.start)
        hertz = (*values.frequency[:, index], *values.bandwidth[:, index], *values.uncertainty[:, index])
        yield _line([str(number), f"{point / 100:g}", f"{time_s:.6f}"], _numbers(hertz), about)


def _line(*groups: Iterable[str]) -> str:
    return ",".join(cell for group in groups for cell in group) + "\n"


def _source(file: str, token: Token) -> list[str]:
    texts = file, token.speaker, token.tier, token.label, token.word
    return [*map(_quoted, texts), f"{token.start:.6f}", f"{token.end:.6f}"]


def _context(token: Token) -> list[str]:
    texts = token.vowel, *token.phones_beside, *token.words_beside
    return [f"{token.end - token.start:.6f}", token.stress, *map(_quoted, texts), f"{token.overlaps:d}"]


def _latest(values: Measurement) -> list[str]:
    flags = f"{values.is_rechosen:d}", f"{bool(values.doubt):d}"
    return [str(values.channel or ""), *flags, _quoted(values.doubt), *_numbers(values.quality)]


def _numbers(values: Iterable[float]) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.1f}" for value in values]


def _quoted(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first."""
    guard = "'" if text.lstrip(" ").startswith(_FORMULA_STARTS) and not _SCHWA.fullmatch(text) else ""
    return '"' + guard + text.replace('"', '""').replace("\0", "") + '"'
