"""One direction of a relayed call, on a simulated clock."""

from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.wire import rtp

Timed = list[tuple[float, bytes]]

_LAST_WAIT_S, _TIMER_LATENESS_S = 0.5, 1e-6


def relayed(direction: Direction, opposite: Direction, arrivals: Timed) -> Timed:
    """What a direction sends, and when. What it holds is released at the times that it asks for."""
    sent: Timed = []
    now = 0.0
    for arrival, data in [*arrivals, (arrivals[-1][0] + _LAST_WAIT_S, None)]:
        while direction.next_due <= arrival:
            now = max(now, direction.next_due) + _TIMER_LATENESS_S
            sent += [(now, one) for one in direction.release(now)]
        now = max(now, arrival)
        if data is not None:
            sent += [(now, one) for one in direction.push(data, rtp.kind_of(data), now, opposite)]
    return sent
