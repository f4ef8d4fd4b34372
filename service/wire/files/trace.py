"""Loss traces: a flag for each 20 ms, 1 for lost, as people and spreadsheets save them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from voxmend.kernels.arrays import Flags

STEP_MS = 20
MAX_BYTES = 32 << 20

_WORDS = {"false": 0.0, "true": 1.0}
_FIELD = re.compile(r"""[^\s,;"'\[\]\x1a]+""")
_LOSS_NAME = re.compile(r"\W*\w*los[st]\w*\W*")


def read(path: Path) -> Flags:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return parse(data)
    except ValueError as error:
        raise ValueError(f"{str(path)!r} is not a loss trace: {error}") from None


def parse(data: bytes) -> Flags:
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MiB; use a shorter one, which will be repeated")
    flags: list[bool] = []
    column, delimiter = None, None
    for number, line in enumerate(_decode(data).lower().splitlines(), 1):
        fields = _FIELD.findall(line)
        if not fields or line.startswith("# "):
            continue
        if not flags and column is None and None in map(_value, fields):  # A title or a heading.
            delimiter = next((mark for mark in "\t;," if mark in line), None)  # Beside the others, commas are decimal.
            column = _loss_column(_cells(line, delimiter or ","))
            continue
        if column is not None and delimiter:
            fields = _FIELD.findall("".join(_cells(line, delimiter)[column : column + 1]).replace(",", ".")) or [""]
        for field in fields:
            value = _value(field)
            if value not in (0, 1):
                raise ValueError(f"line {number} has {field[:20]!r}; write 1 for a lost packet and 0 for the others")
            flags.append(value == 1)
    if not flags:
        raise ValueError(f"it has no flags; write a line for each {STEP_MS} ms, 1 for lost and 0 otherwise")
    return np.array(flags)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Only a heading can hold anything but ASCII, so a legacy code page does no harm.
    return data.decode(encoding, errors="replace")


def _value(field: str) -> float | None:
    try:
        return float(field)
    except ValueError:
        return _WORDS.get(field)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell is too long to be a flag.
        return []


def _loss_column(heading: list[str]) -> int | None:
    """The column that a heading names as the loss."""
    matches = [index for index, name in enumerate(heading) if _LOSS_NAME.fullmatch(name)]
    return matches[0] if len(matches) == 1 else None
