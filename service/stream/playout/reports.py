"""What a receiver tells its user beside the audio. Times are on the output's timeline, from its first sample."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, fields

from voxmend.service.stream.register.loss_estimator import LossEstimate


@dataclass(frozen=True, slots=True, kw_only=True)
class Stats:
    """A stream's figures. Receivers, the relay, the carriers and the reports on captures all give these.

    Samples are at the output's rate. Where WebRTC's getStats has a figure, the name is the same.
    """

    packets_received: int = 0  # audio packets that came in time
    packets_lost: int = 0  # audio packets that were missing at their deadline
    packets_late: int = 0  # came after their deadline, and so count as lost too; or came from another source
    packets_duplicate: int = 0
    packets_malformed: int = 0
    fec_packets_received: int = 0  # lost packets that were played from FEC or RED
    retransmitted_packets_received: int = 0  # packets that came after being asked for
    nack_count: int = 0  # the NACKs that were sent

    # A receiver's are for the last few seconds, and a report's for the whole stream.
    loss: float = 0.0  # the share of packets that miss their deadline
    burst: float = 1.0  # the mean packets in a run of losses
    expected_loss: float = 0.0  # what an Encoder at the other end should be told
    jitter_ms: float = 0.0  # RFC 3550's interarrival jitter; zero on the packet clock

    total_samples_received: int = 0  # all the output, concealment included
    concealed_ms: float = 0.0
    concealed_samples: int = 0
    concealment_events: int = 0
    inserted_samples_for_deceleration: int = 0
    removed_samples_for_acceleration: int = 0
    jitter_buffer_delay: float = 0.0  # seconds waited, summed over the next field
    jitter_buffer_emitted_count: int = 0  # samples that have left the jitter buffer


FIGURES = tuple(figure.name for figure in fields(Stats))


def figures_of(stats: Stats) -> dict[str, float]:
    """The figures by name, several times as fast as dataclasses.asdict gives them."""
    return {name: getattr(stats, name) for name in FIGURES}


def total(parts: Sequence[Stats]) -> Stats:
    """The figures of several streams together. `loss` is then that of all their packets, and `jitter_ms` their mean."""
    sums = {name: sum(getattr(part, name) for part in parts) for name in FIGURES}
    received = sums["packets_received"]
    sums["jitter_ms"] = sum(part.jitter_ms * part.packets_received for part in parts) / max(received, 1)
    bursts = sum(part.packets_lost / part.burst for part in parts)
    return Stats(**sums | LossEstimate.of(received, sums["packets_lost"], bursts)._asdict())


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch that was filled, wholly or, in an interleave group, in part."""

    start_ms: float
    duration_ms: float
    packets_lost: int


@dataclass(frozen=True, slots=True)
class KeyPress:
    digit: str
    time_ms: float


@dataclass(frozen=True, slots=True)
class Jump:
    """At `time_ms`, the output leaves out a pause or an outage that was longer than `max_gap_ms`."""

    time_ms: float
    duration_ms: float  # what is left out


Event = Gap | KeyPress | Jump

_MOST_GAPS = 128
MOST_OTHER_EVENTS = 4096


class EventQueue:
    """Events that wait to be taken. Gaps are frequent, so they have a limit of their own, and push out no key."""

    def __init__(self) -> None:
        self._gaps: deque[tuple[int, Event]] = deque(maxlen=_MOST_GAPS)
        self._others: deque[tuple[int, Event]] = deque(maxlen=MOST_OTHER_EVENTS)
        self._count = 0

    def add(self, event: Event) -> None:
        self._count += 1
        (self._gaps if isinstance(event, Gap) else self._others).append((self._count, event))

    def take(self) -> list[Event]:
        """All of them, in order."""
        if not self._count:
            return []
        events = [event for _, event in sorted((*self._gaps, *self._others))]
        self._gaps.clear()
        self._others.clear()
        self._count = 0
        return events
