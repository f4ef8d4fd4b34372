"""Loss traces, as people and spreadsheets save them: a flag for each packet, 1 for lost, and perhaps its time."""

import csv
import io
import json
import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags

STEP_MS = 20
MAX_BYTES = 32 << 20
MARKS = ("lost", "received")

_WORDS = {"false": 0.0, "true": 1.0, "no": 0.0, "yes": 1.0}
_FIELD = re.compile(r"""[^\s,;"'\[\]\x1a]+""")
_LOST_NAME = re.compile(r"los[st]|drop|miss|eras")
_RECEIVED_NAME = re.compile(r"rec(ei|ie)?v|rcv|arriv|deliver|present|success|(?<![a-z])(ok|rx|valid|good)(?![a-z])")
_NEGATION = re.compile(r"(?<![a-z])(not?(?![a-z])|not(?=rec|los)|un(?=rec|deliv))")
_TIME_NAME = re.compile(r"time|start|offset|sent|(?<![a-z])t(?![a-z])")
_UNIT = re.compile(r"(?<![a-z])(?:(ms|msecs?|millis[a-z]*)|(s|secs?|seconds?)|([uμ]s|usecs?|micros[a-z]*))(?![a-z])")
_UNITS_MS = 1, 1000, 0.001
_GROUPED = re.compile(r"\d{1,3}(\.\d{3})*")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")
_SHORTEST_STEP_MS, _LONGEST_STEP_MS = 2.5, 120
# A later first time is by some other clock than the recording's.
_LATEST_START_MS = 60_000
_MOST_REORDERING_MS = 800
_LONGEST_H = 100
# With no heading, rows this narrow are a table, and wider ones are flags that were wrapped.
_WIDEST_TABLE = 4
_MOST_COLUMNS, _ROWS_TO_JUDGE = 64, 200
_MOST_LETTERS_IN_LINE = 1 << 22
_MOST_KNOWN_ROWS = 1024

# The number of a row's line, and its cells.
_Row = tuple[int, list[str]]


class _Times(NamedTuple):
    column: int
    unit_ms: float
    is_grouped: bool  # in thousands


class Trace(NamedTuple):
    """Each flag stands for `step_ms`, from `start_ms` on. Unless the trace `has_times`, those are only assumed."""

    flags: Flags
    step_ms: float = STEP_MS
    start_ms: float = 0.0
    has_times: bool = False

    def losses_ms(self) -> Doubles:
        """The start and the end of each run of losses, in a row each."""
        edges = np.flatnonzero(np.diff(self.flags, prepend=False, append=False))
        return self.start_ms + self.step_ms * edges.reshape(-1, 2).astype(np.float64)

    def in_usual_steps(self) -> Flags:
        """A flag for each STEP_MS, which is set if any of that time was lost."""
        if (self.step_ms, self.start_ms) == (STEP_MS, 0):
            return self.flags
        flags = np.zeros(math.ceil((self.start_ms + self.step_ms * len(self.flags)) / STEP_MS), np.bool_)
        for start, end in (self.losses_ms() / STEP_MS).tolist():
            flags[int(start) : math.ceil(end)] = True
        return flags


def read(path: Path, column: str | None = None, marks: str | None = None) -> Flags:
    return read_timed(path, column, marks).in_usual_steps()


def parse(data: bytes, column: str | None = None, marks: str | None = None) -> Flags:
    return parse_timed(data, column, marks).in_usual_steps()


def read_timed(path: Path, column: str | None = None, marks: str | None = None) -> Trace:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return parse_timed(data, column, marks)
    except ValueError as error:
        raise ValueError(f"{str(path)!r} is not a loss trace: {error}") from None


def parse_timed(data: bytes, column: str | None = None, marks: str | None = None) -> Trace:
    """`column` is a name or a number from 1, and `marks` says which of MARKS a 1 means. A heading may say both."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MiB; use a shorter one, which will be repeated")
    rows = _rows(data)
    above: list[list[str]] = []  # the last two rows before the flags
    for first in rows:
        if _is_data(first[1], above):
            break
        above = [*above[-1:], first[1]]
    else:
        raise ValueError(f"it has no flags; write a line for each {STEP_MS} ms, 1 for lost and 0 otherwise")
    judged = [first, *(islice(rows, _ROWS_TO_JUDGE) if len(first[1]) <= _MOST_COLUMNS else ())]
    names, units = _heading(above, max(len(cells) for _, cells in judged))
    index = _named_column(column, names) if column else _likely_column(names, judged)
    name = "".join(names[index or 0 : (index or 0) + 1])
    timing = None if index is None else _time_column(names, units, judged, index)
    flags, times = _columns(chain(judged, rows), index, timing)
    flags = np.logical_xor(flags, (marks or _meaning(name)) == "received")
    return _at_times(flags, times * timing.unit_ms) if timing else Trace(flags)


def _rows(data: bytes) -> Iterator[_Row]:
    """Those that have a field, and are no comments."""
    opening = list(islice(filter(_FIELD.search, _lines(data)), _ROWS_TO_JUDGE))
    # Beside the others, commas are decimal.
    delimiter = next((mark for mark in "\t;," if 3 * sum(mark in line for line in opening) > len(opening)), " ")
    reader = csv.reader(_lines(data), delimiter=delimiter, skipinitialspace=True)
    try:
        empty = None  # A spreadsheet writes "" for a lone cell that is empty. Among the flags, that is a missing one.
        for cells in reader:
            if any(map(_FIELD.search, cells)):
                if empty and len(cells) == 1 and _value(cells[0]) is not None:
                    raise ValueError(f"line {empty} has an empty cell; write 1 for a lost packet and 0 for the others")
                empty = None
                yield reader.line_num, cells
            elif cells == [""]:
                empty = reader.line_num
    except csv.Error:
        raise ValueError(f"line {reader.line_num} has a cell that is too long, or a quote that is not closed") from None


def _lines(data: bytes) -> Iterator[str]:
    # Only a heading or a note can hold anything but ASCII, so a legacy code page does no harm.
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "replace")
    while line := text.readline(_MOST_LETTERS_IN_LINE):
        if len(line) == _MOST_LETTERS_IN_LINE:
            raise ValueError(f"it has a line of over {_MOST_LETTERS_IN_LINE} letters; put each flag on a line")
        yield "\n" if line.isspace() or line.startswith(("# ", "```")) else unicodedata.normalize("NFKC", line).lower()


def _is_data(cells: list[str], above: list[list[str]]) -> bool:
    """Whether a row starts the flags. One with words in it does if it fits under a heading."""
    if all(_value(field) is not None for cell in cells for field in _FIELD.findall(cell)):
        return True
    if above and len(above[-1]) == 1 and _meaning(above[-1][0]) and not _is_unit(" ".join(cells)):
        return len(cells) == 1 or _value(cells[-1]) in (0, 1)
    is_under = bool(above) and 1 < len(cells) == len(above[-1]) and not all(map(_is_unit, cells))
    return is_under and any(_value_in(cells, index) in (0, 1) for index in range(min(len(cells), _MOST_COLUMNS)))


def _is_unit(cell: str) -> bool:
    cell = cell.strip()
    return bool(_UNIT.fullmatch(cell) or re.fullmatch(r"[(\[].*[)\]]|\W*|0 ?[/|] ?1|bool.*|flag|units?", cell))


def _heading(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """The columns' names and units. Any rows above those are titles."""
    if width == 1:  # Its heading may have been cut at its spaces.
        above = [[" ".join(cells)] for cells in above]
    if len(above) == 2 and len(above[0]) == len(above[1]) and sum(map(bool, above[0])) > (width > 1):
        says_meaning = any(_meaning(cell) and not re.search("[01]", cell) for cell in above[1])
        if not says_meaning and (any(map(_meaning, above[0])) or any(cell and _is_unit(cell) for cell in above[1])):
            return above[0], above[1]
    return above[-1] if above else [], []


def _meaning(name: str) -> str | None:
    """Which of MARKS a column's name says that a 1 means."""
    is_lost, is_received = bool(_LOST_NAME.search(name)), bool(_RECEIVED_NAME.search(name))
    if is_lost and is_received:  # A legend, such as "received (0 = lost)".
        legend = re.search(r"([01])\W*(?:is|for|if|means)?\W*(lost|received)", name)
        return MARKS[(legend[1] == "1") == (legend[2] == "received")] if legend else "lost"
    return MARKS[is_received != bool(_NEGATION.search(name))] if is_lost or is_received else None


def _named_column(column: str, names: list[str]) -> int:
    if (wanted := column.strip().lower()) in (stripped := [name.strip() for name in names]):
        return stripped.index(wanted)
    if not wanted.isdecimal() or not int(wanted):
        raise ValueError(f"it has no column {column!r}; its columns are {_listed(names) or 'numbered from 1'}")
    return int(wanted) - 1


def _likely_column(names: list[str], rows: list[_Row]) -> int | None:
    """The column of flags, or None if every field is one."""
    widths = {sum(map(bool, map(_FIELD.search, cells))) for _, cells in rows}
    width = max(widths)
    if len(names) < 2 and (len(widths) > 1 or not 2 <= width <= _WIDEST_TABLE or len(rows) <= width):
        return None
    if all(len(cells) == 1 for _, cells in rows):  # The heading was a title.
        return None
    columns = range(min(len(rows[0][1]), _MOST_COLUMNS))
    of_flags = [index for index in columns if all(_value_in(cells, index) in (0, 1) for _, cells in rows)]
    if len(names) < 2:
        if len(of_flags) == 1:
            return of_flags[0]
        raise ValueError(f"it has {width} columns; say which holds the flags with --trace-column, by its number from 1")
    lost, received = ([index for index, name in enumerate(names) if _meaning(name) == mark] for mark in MARKS)
    choices = [i for i in lost if i in of_flags] or [i for i in received if i in of_flags] or lost or received
    if len(choices) != 1:
        raise ValueError(
            f"any of the columns {_listed([names[index] for index in choices or of_flags] or names)} could be meant; "
            "name one with --trace-column, and add --trace-marks received if a 1 there means that the packet came"
        )
    return choices[0]


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name.strip()[:30]) for name in names[:_MOST_COLUMNS])


def _time_column(names: list[str], units: list[str], rows: list[_Row], of_flags: int) -> _Times | None:
    """The column of times. If its unit is not stated, only one can give a packet."""
    for index in range(min(len(rows[0][1]), _MOST_COLUMNS) if len(rows) > 1 else 0):
        heading = " ".join(names[index : index + 1] + units[index : index + 1])
        unit = _UNIT.search(heading) or _UNIT.search(_text_in(rows[-1][1], index))
        is_named = _TIME_NAME.search(heading) or _UNIT.fullmatch(heading.strip()) or len(names) < 2
        texts = [_text_in(cells, index) for _, cells in rows]
        is_grouped = all(map(_GROUPED.fullmatch, texts)) and any(text.isdecimal() and len(text) > 1 for text in texts)
        times = np.array([_time_of(text, is_grouped) for text in texts])
        if index == of_flags or not is_named or not (step := _usual_step(times)) > 0:
            continue
        if ":" in texts[-1]:
            return _Times(index, 1000, False)
        if unit and unit.lastindex:
            return _Times(index, _UNITS_MS[unit.lastindex - 1], is_grouped)
        for unit_ms in (
            (1000,) if "stamp" in heading or len(names) < 2 else (1000, 1)
        ):  # RTP's timestamps count samples.
            if _SHORTEST_STEP_MS <= round(step * unit_ms, 1) <= _LONGEST_STEP_MS:
                return _Times(index, unit_ms, is_grouped)
    return None


def _columns(rows: Iterable[_Row], index: int | None, timing: _Times | None) -> tuple[Flags, Doubles]:
    flags, times = bytearray(), array("d")
    known: dict[str, bytes] = {}  # Most traces have only a few different rows.
    for number, cells in rows:
        text = " ".join(cells) if index is None else _text_in(cells, index)
        if (own := known.get(text)) is None:
            fields = (field[0] for field in _FIELD.finditer(text)) if index is None else [text]
            own = bytes(_flag(field, number) for field in fields)
            if len(known) < _MOST_KNOWN_ROWS:
                known[text] = own
        flags += own
        if timing:
            times.append(_time_of(_text_in(cells, timing.column), timing.is_grouped))
    return np.frombuffer(flags, np.bool_), np.frombuffer(times)


def _usual_step(times: Doubles) -> float:
    """From one row to the next. It is 0 if too few have a time."""
    known = np.flatnonzero(np.isfinite(times))
    return float(np.median(np.diff(times[known]) / np.diff(known))) if len(known) > 1 else 0


def _at_times(flags: Flags, times_ms: Doubles) -> Trace:
    """Rows may be left out. Times that are not whole steps apart are arrivals, and give only the step."""
    # A lost packet may have no time.
    known, even_ms = np.flatnonzero(np.isfinite(times_ms)), _usual_step(times_ms) * np.arange(len(times_ms))
    times_ms = even_ms + np.interp(np.arange(len(times_ms)), known, (times_ms - even_ms)[known])
    start_ms = float(times_ms[0]) if 0 <= times_ms[0] <= _LATEST_START_MS else 0.0
    times_ms = times_ms - times_ms[0]
    steps_ms = np.diff(times_ms)
    shortest_ms = steps_ms.min()
    counts = np.rint(steps_ms / shortest_ms) if shortest_ms >= _SHORTEST_STEP_MS / 2 else np.zeros_like(steps_ms)
    step_ms = times_ms[-1] / (counts.sum() or len(steps_ms))
    if not counts.any() or np.abs(steps_ms - counts * step_ms).max() > 0.1 * step_ms:
        counts = np.ones_like(steps_ms)
        step_ms = _SHORTEST_STEP_MS * round(times_ms[-1] / len(steps_ms) / _SHORTEST_STEP_MS)
        start_ms = 0.0
    if steps_ms.min() < -_MOST_REORDERING_MS:
        raise ValueError(f"its times go back after flag {steps_ms.argmin() + 1}; sort it by its packets")
    if not _SHORTEST_STEP_MS <= round(step_ms, 3) <= _LONGEST_STEP_MS:
        raise ValueError(f"its times are {step_ms:g} ms apart; give a row for each packet, of 2.5 to 120 ms")
    if step_ms * counts.sum() > _LONGEST_H * 3_600_000:
        raise ValueError(f"its times span over {_LONGEST_H} h")
    places = np.r_[0, counts.cumsum()].astype(np.int64)
    spread = np.zeros(places[-1] + 1, np.bool_)
    spread[places] = flags
    return Trace(spread, round(float(step_ms), 6), start_ms, has_times=True)


def _flag(field: str, line_number: int) -> bool:
    if (value := _value(field)) not in (0, 1):
        raise ValueError(f"line {line_number} has {field[:20]!r}; write 1 for a lost packet and 0 for the others")
    return value == 1


def _text_in(cells: list[str], index: int) -> str:
    return cells[index].replace(",", ".").strip(" \t'[]\x1a") if index < len(cells) else ""


def _value_in(cells: list[str], index: int) -> float | None:
    return _value(_text_in(cells, index))


def _time_of(text: str, is_grouped: bool) -> float:
    """A number, or the seconds that a clock shows. It is NaN if it is neither."""
    text = text.replace(".", "") if is_grouped else text
    if ":" in text and (clock := _CLOCK.search(text[:64])):
        return 3600 * float(clock[1] or 0) + 60 * float(clock[2]) + float(clock[3])
    value = _value(_UNIT.sub("", text).replace(" ", ""))
    return math.nan if value is None or not math.isfinite(value) else value


def _value(field: str) -> float | None:
    try:
        return float(field)
    except ValueError:
        return _WORDS.get(field)
