"""A range coder, in whole numbers alone. docs/reference/formats.md specifies it.

A table is a row of cumulative counts, from 0 to TOTAL. Symbol s has the counts from table[s] up to table[s + 1].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Integers
from voxmend.kernels.jit import in_place, kernel

TOTAL = 1 << 16
_WINDOW_BYTES = 6
_TOP, _BOTTOM = 1 << 8 * _WINDOW_BYTES, 1 << 8 * (_WINDOW_BYTES - 1)
_VALUE, _RANGE, _POSITION = range(3)

Bytes = NDArray[np.uint8]


class Cursor(NamedTuple):
    data: Bytes
    registers: Integers  # the interval's low end, or in a reader the code above it; its width; the next byte


@kernel
def start_writing(capacity: int) -> Cursor:
    cursor = Cursor(np.zeros(capacity, np.uint8), np.zeros(3, np.int64))
    cursor.registers[_RANGE] = _TOP
    return cursor


@in_place
def _shift_out(cursor: Cursor) -> None:
    data, registers = cursor
    position = registers[_POSITION]
    carry = registers[_VALUE] // _BOTTOM
    while carry:
        carry += data[position]
        data[position] = carry & 0xFF
        carry >>= 8
        position -= 1
    registers[_VALUE] = registers[_VALUE] % _BOTTOM << 8
    registers[_RANGE] <<= 8
    registers[_POSITION] += 1


@in_place
def _narrow(cursor: Cursor, low: int, high: int, total: int) -> None:
    registers = cursor.registers
    unit = registers[_RANGE] // total
    registers[_VALUE] += unit * low
    registers[_RANGE] = unit * (high - low)
    while registers[_RANGE] < _BOTTOM:
        _shift_out(cursor)


@in_place
def write(cursor: Cursor, tables: Integers, row: int, symbol: int) -> None:
    _narrow(cursor, tables[row, symbol], tables[row, symbol + 1], TOTAL)


@in_place
def write_uniform(cursor: Cursor, choices: int, symbol: int) -> None:
    _narrow(cursor, symbol, symbol + 1, choices)


@kernel
def finish(cursor: Cursor) -> Bytes:
    """End the message. One more byte names a point in the interval, since a reader takes zeros to follow."""
    cursor.registers[_VALUE] += _BOTTOM - 1
    _shift_out(cursor)
    return cursor.data[: cursor.registers[_POSITION]]


@in_place
def _shift_in(cursor: Cursor) -> None:
    data, registers = cursor
    position = registers[_POSITION]
    registers[_VALUE] = registers[_VALUE] << 8 | (data[position] if position < len(data) else 0)
    registers[_RANGE] <<= 8
    registers[_POSITION] += 1


@kernel
def start_reading(data: Bytes) -> Cursor:
    cursor = Cursor(data, np.zeros(3, np.int64))
    cursor.registers[_RANGE] = 1
    for _ in range(_WINDOW_BYTES):
        _shift_in(cursor)
    return cursor


@in_place
def _consume(cursor: Cursor, unit: int, low: int, high: int) -> None:
    registers = cursor.registers
    registers[_RANGE] = unit * (high - low)
    # Only bytes that no writer made can lie beyond the last symbol.
    registers[_VALUE] = min(registers[_VALUE] - unit * low, registers[_RANGE] - 1)
    while registers[_RANGE] < _BOTTOM:
        _shift_in(cursor)


@in_place
def read(cursor: Cursor, tables: Integers, row: int) -> int:
    """Decode one symbol. Any bytes give a symbol that has counts."""
    unit = cursor.registers[_RANGE] // TOTAL
    count = min(cursor.registers[_VALUE] // unit, TOTAL - 1)
    symbol = 0
    while tables[row, symbol + 1] <= count:
        symbol += 1
    _consume(cursor, unit, tables[row, symbol], tables[row, symbol + 1])
    return symbol


@in_place
def read_uniform(cursor: Cursor, choices: int) -> int:
    unit = cursor.registers[_RANGE] // choices
    symbol = int(min(cursor.registers[_VALUE] // unit, choices - 1))
    _consume(cursor, unit, symbol, symbol + 1)
    return symbol


@in_place
def is_used_up(cursor: Cursor) -> bool:
    """Whether a writer of the symbols read so far would have made just this many bytes."""
    return bool(cursor.registers[_POSITION] - _WINDOW_BYTES + 1 == len(cursor.data))


@kernel
def fold(value: int) -> int:
    """0, −1, 1, −2, … as the symbols 0, 1, 2, 3, …"""
    return 2 * value if value >= 0 else -2 * value - 1


@kernel
def unfold(symbol: int) -> int:
    return symbol >> 1 ^ -(symbol & 1)
