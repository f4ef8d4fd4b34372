"""The body of a predictive packet: a share of each of the last few frames, range-coded.

See docs/reference/formats.md.
"""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.jit import Plain, in_place, kernel
from voxmend.kernels.predictive import frame_model as fm
from voxmend.kernels.predictive import range_coder as rc

CEILINGS = 64
# A multiple of every interleave.
TURNS = 12
# No symbol costs over 16 bits.
_MOST_BYTES = 2 * fm.MAX_INTERLEAVE * (320 + 32)


class Shares(NamedTuple):
    """The parts of frames in one packet. The arrays have a row for each age: the packets since that frame's first."""

    ceiling: int
    turn: int  # counts packets
    idle: int  # at an ending, the age of the last frame; otherwise −1
    last_length: int  # of that frame
    interleaves: Integers  # zero where the packet has no share
    sides: Integers
    multiples: Samples


@in_place
def _positions(band: fm.Band, shares: Shares, age: int) -> range:
    length = shares.last_length if age == shares.idle else band.frame_samples
    return range(fm.first_sample(band, shares.turn, age, shares.interleaves[age]), length, shares.interleaves[age])


@kernel
def _scales(side: Integers) -> Integers:
    scales = np.empty(fm.SUBFRAMES, np.int64)
    for subframe in range(fm.SUBFRAMES):
        scales[subframe] = fm.scale_index(side, subframe)
    return scales


@kernel
def pack(band_fields: Plain, share_fields: Plain) -> rc.Bytes:
    band, shares, cursor = fm.Band(*band_fields), Shares(*share_fields), rc.start_writing(_MOST_BYTES)
    rc.write_uniform(cursor, CEILINGS, shares.ceiling)
    rc.write_uniform(cursor, TURNS, shares.turn)
    if shares.idle >= 0:
        rc.write_uniform(cursor, fm.MAX_INTERLEAVE, shares.idle)
        rc.write_uniform(cursor, band.frame_samples, shares.last_length - 1)
    for age in range(max(shares.idle, 0), fm.MAX_INTERLEAVE):
        rc.write_uniform(cursor, fm.MAX_INTERLEAVE + 1 - age, max(shares.interleaves[age] - age, 0))
        if shares.interleaves[age] > age:
            side = shares.sides[age]
            for field in range(len(side)):
                if field != fm.PITCH_LAG or side[fm.PITCH_GAIN]:
                    rc.write(cursor, band.field_tables, field, side[field])
            scales = _scales(side)
            for n in _positions(band, shares, age):
                scale = scales[n * fm.SUBFRAMES // band.frame_samples]
                rc.write(cursor, band.sample_tables, scale, rc.fold(int(shares.multiples[age, n])))
    return rc.finish(cursor)


@kernel
def unpack(band_fields: Plain, body: rc.Bytes, is_ending: bool) -> tuple[bool, Plain]:
    """Whether the body has just the length that its content needs, and the fields of its Shares."""
    band, cursor = fm.Band(*band_fields), rc.start_reading(body.copy())
    ceiling, turn = rc.read_uniform(cursor, CEILINGS), rc.read_uniform(cursor, TURNS)
    idle = rc.read_uniform(cursor, fm.MAX_INTERLEAVE) if is_ending else -1
    last_length = rc.read_uniform(cursor, band.frame_samples) + 1 if is_ending else 0
    interleaves = np.zeros(fm.MAX_INTERLEAVE, np.int64)
    sides = np.zeros((fm.MAX_INTERLEAVE, len(band.field_tables)), np.int64)
    multiples = np.zeros((fm.MAX_INTERLEAVE, band.frame_samples), np.float32)
    shares = Shares(ceiling, turn, idle, last_length, interleaves, sides, multiples)
    for age in range(max(idle, 0), fm.MAX_INTERLEAVE):
        remaining = rc.read_uniform(cursor, fm.MAX_INTERLEAVE + 1 - age)
        if remaining:
            interleaves[age], side = age + remaining, sides[age]
            for field in range(len(side)):
                if field != fm.PITCH_LAG or side[fm.PITCH_GAIN]:
                    side[field] = rc.read(cursor, band.field_tables, field)
            scales = _scales(side)
            for n in _positions(band, shares, age):
                scale = scales[n * fm.SUBFRAMES // band.frame_samples]
                multiples[age, n] = rc.unfold(rc.read(cursor, band.sample_tables, scale))
    return rc.is_used_up(cursor), (ceiling, turn, idle, last_length, interleaves, sides, multiples)
