"""Where a captured stream's timestamps and its arrival times disagree for good, the arrival times win.

A stall also makes packets late, but only until its backlog has come. A recording can look ahead to see which it was.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from voxmend.service.stream.captures.ordering import Ordered
from voxmend.service.wire.rtp import TIMESTAMP_MODULUS, wrapped_difference

_LEAST_SHIFT_S = 0.15
_LOOK_AHEAD_PACKETS = 150
# The shortest transit is forgotten at this rate, which outruns any clock's drift.
_FORGETTING = 0.002


def retime(packets: Iterable[Ordered], clock_rate: int, untimed_types: set[int]) -> Iterator[bytes]:
    """The packets, restamped where need be. Those of `untimed_types`, which are key presses, are left as they are."""
    source, ahead = iter(packets), deque[Ordered]()
    last: Ordered | None = None
    # In ticks: the last packet's timestamp from the first one's, what is added to timestamps, and the usual step.
    position = offset = length = 0
    floor = transit = 0.0
    while packet := ahead.popleft() if ahead else next(source, None):
        number, time, payload_type, stamp, data = packet
        if payload_type in untimed_types:
            yield data
            continue
        if last is None:
            floor = transit = time
        else:
            step = (stamp - last[3] + TIMESTAMP_MODULUS // 2) % TIMESTAMP_MODULUS - TIMESTAMP_MODULUS // 2
            if abs(time - (position + step) / clock_rate - transit) > _LEAST_SHIFT_S:
                ahead.extend(islice(source, max(_LOOK_AHEAD_PACKETS - len(ahead), 0)))
                timed = (one for one in ahead if one[2] not in untimed_types)
                shift_s = _least_transit(packet, timed, clock_rate) - (position + step) / clock_rate - floor
                if abs(shift_s) > _LEAST_SHIFT_S and length:
                    # The packets in between, if any were lost, still took their time.
                    due = min((number - last[0]) * length, step) if step > 0 else length
                    wanted = step + shift_s * clock_rate
                    corrected = due if wanted < due + _LEAST_SHIFT_S * clock_rate else round(wanted / length) * length
                    offset, step = offset + corrected - step, corrected
            elif number == last[0] + 1 and 0 < step < _LEAST_SHIFT_S * clock_rate:
                length = step
            position += step
            transit = time - position / clock_rate
            floor = min(floor + _FORGETTING * abs(step) / clock_rate, transit)
        last = packet
        yield data[:4] + ((stamp + offset) % TIMESTAMP_MODULUS).to_bytes(4) + data[8:] if offset else data


def _least_transit(first: Ordered, following: Iterable[Ordered], clock_rate: int) -> float:
    """The earliest that `first` would have come, going by the packets after it, up to the next jump."""
    least, last, ticks = first[1], first, 0
    for packet in following:
        step = wrapped_difference(packet[3], last[3], TIMESTAMP_MODULUS)
        if step < 0 or step / clock_rate > max(packet[1] - last[1], 0) + 2 * _LEAST_SHIFT_S:
            break
        ticks, last = ticks + step, packet
        least = min(least, packet[1] - ticks / clock_rate)
    return least
