"""Live audio in three versions, for both demos: as it was, damaged by a bad network, and repaired."""

from collections import deque
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.models.resampling_filters import REACH_MS
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.sent_table import ENCODERS
from voxmend.service.stream.playout.reports import Gap, Stats, total
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.decoder import Decoder
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.rtp.resending.send_history import HISTORIES_MS
from voxmend.service.stream.simulation.channel import Channel
from voxmend.service.stream.simulation.return_path import ReturnPath
from voxmend.service.stream.simulation.simulation import SEEDED_COUNTERS
from voxmend.service.wire import rtp

VERSIONS = ("original", "damaged", "repaired")
TRANSPORTS = ("packets", "interleaved", "resent", *ENCODERS)

_PACKET_MS = 20
# Resent packets take this round trip. The three versions stay aligned, so all wait as long as a resend may take.
_ROUND_TRIP_MS = 60
_RESEND_WAIT_MS = 600
_MAX_GAP_MS, _LONGEST_OUTAGE_PACKETS = 60_000, 500
# The shares of loss are over this many packets, as a receiver's own is.
_RECENT_PACKETS = 250


@dataclass(frozen=True)
class Conditions:
    loss: float = 0.1
    burst: float | None = None
    delay_ms: float = 20.0
    transport: str = "packets"
    seed: int = 0
    method: str = "auto"


class _Path:
    """A sender, a network and a receiver. The receiver is told of every packet sent, so it never waits out a gap."""

    def __init__(self, sender: Packetizer | Encoder, conditions: Conditions, receiver: RtpReceiver) -> None:
        self.sender, self.receiver = sender, receiver
        self._channel = Channel(loss=conditions.loss, burst=conditions.burst, seed=conditions.seed)
        self._return_path = ReturnPath(sender.resend, self._channel, _ROUND_TRIP_MS)
        self._sent = 0
        self._missed = 0
        self.held = np.zeros(0, np.float32)
        self.recent_losses: deque[bool] = deque(maxlen=_RECENT_PACKETS)

    def send(self, packets: list[bytes]) -> None:
        pieces = [self.held]
        for packet in packets:
            header = rtp.parse(packet)
            # The first packet always arrives, to start the clock, and so does one now and then in an outage.
            if self._channel.push(packet, 0) or header.marker or self._missed >= _LONGEST_OUTAGE_PACKETS:
                self._missed = 0
                pieces.append(self.receiver.push(header))
            else:
                self._missed += 1
                pieces.append(self.receiver.missed(header.timestamp))
            self.recent_losses.append(self._missed > 0)
            self._sent += 1
            now = self._sent * _PACKET_MS / 1000
            pieces += map(self.receiver.push, self._return_path.take_resends(now + 1e-6))
            self._return_path.send(self.receiver.take_feedback(), now)
        self.held = np.concatenate(pieces)

    def take_over(self, earlier: "_Path", pending: int) -> None:
        """Finish an earlier path, whose last `pending` samples then leave through this one."""
        earlier.send(earlier.sender.flush())
        earlier.held = np.concatenate((earlier.held, earlier.receiver.flush()))
        self.held, self.recent_losses = earlier.take(pending), earlier.recent_losses

    def take(self, count: int) -> Samples:
        taken, self.held = self.held[:count], self.held[count:]
        return np.pad(taken, (0, count - len(taken))) if len(taken) < count else taken


class Comparison:
    """Gives a column for each of VERSIONS, aligned sample for sample, a steady `latency_ms` behind the input.

    The damaged version is uncoded packets with nothing filled.
    """

    def __init__(self, sample_rate: int, conditions: Conditions) -> None:
        self.sample_rate = checks.sample_rate(sample_rate)
        self._original = np.zeros(0, np.float32)
        self._emitted = self._origin = 0
        self._earlier = Stats()
        self._gaps: list[Gap] = []
        self._damage: list[Gap] = []
        self.conditions = conditions
        self._damaged, self._repaired = self._new_paths(conditions)

    @property
    def delay_ms(self) -> float:
        """The delay in force."""
        return max(self.conditions.delay_ms, _RESEND_WAIT_MS if self.conditions.transport == "resent" else 0)

    @property
    def latency_ms(self) -> float:
        sender = self._repaired.sender
        resampling_ms = REACH_MS if sender.clock_rate != self.sample_rate else 0
        return sender.latency_ms + self.delay_ms + resampling_ms

    @property
    def stats(self) -> Stats:
        """The repaired version's figures, with the counts summed over all conditions."""
        earlier, now = self._earlier, self._repaired.receiver.stats
        # After a change, the earlier packets leave the recent figures as fast as new ones come.
        old, new = (part.packets_received + part.packets_lost for part in (earlier, now))
        old = min(old, max(_RECENT_PACKETS - new, 0))
        share = old / (old + new) if old else 0
        names = "loss", "burst", "expected_loss"
        recent = {name: share * getattr(earlier, name) + (1 - share) * getattr(now, name) for name in names}
        return replace(total([earlier, now]), **recent)

    @property
    def figures(self) -> dict[str, float]:
        """The stats, the delay, and `network_loss`: the share of recent packets lost, before any was sent again."""
        losses = self._repaired.recent_losses
        return {**asdict(self.stats), "delay_ms": self.delay_ms, "network_loss": sum(losses) / max(len(losses), 1)}

    def take_events(self) -> list[Gap]:
        self._collect_gaps()
        gaps, self._gaps = self._gaps, []
        return gaps

    def take_damage(self) -> list[Gap]:
        """The damaged version's own gaps. Its packets may differ from the repaired one's, and so may its losses."""
        self._collect_gaps()
        gaps, self._damage = self._damage, []
        return gaps

    def push(self, samples: ArrayLike) -> Samples:
        piece = checks.samples(samples)
        self._original = np.concatenate((self._original, piece))
        for path in (self._damaged, self._repaired):
            path.send(path.sender.push(piece))
        return self._take_due()

    def flush(self) -> Samples:
        return np.concatenate((self.change(self.conditions), self._take(len(self._original))))

    def change(self, conditions: Conditions) -> Samples:
        """Go on under other conditions, on the same timeline. What is held still leaves at a steady pace."""
        pushed = self._emitted + len(self._original)
        damaged, repaired = self._new_paths(replace(conditions, seed=conditions.seed + pushed))
        damaged.take_over(self._damaged, len(self._original))
        repaired.take_over(self._repaired, len(self._original))
        self._collect_gaps()
        self._earlier = self.stats
        self.conditions, self._damaged, self._repaired, self._origin = conditions, damaged, repaired, pushed
        return self._take_due()

    def _new_paths(self, conditions: Conditions) -> tuple[_Path, _Path]:
        rate, transport, delay_ms = self.sample_rate, conditions.transport, conditions.delay_ms
        is_interleaved = checks.choice("transport", transport, TRANSPORTS) == "interleaved"

        def packetizer(*, side_info: bool) -> Packetizer:
            if is_interleaved:
                return Packetizer(rate, interleave=4, packet_ms=8, side_info=side_info, **SEEDED_COUNTERS)
            return Packetizer(rate, **SEEDED_COUNTERS)

        damaged = _Path(
            packetizer(side_info=False), conditions, Concealer(rate, delay_ms=0, max_gap_ms=_MAX_GAP_MS, method="zero")
        )
        if transport == "resent":
            delay_ms = max(checks.number("delay_ms", delay_ms, *checks.DELAYS_MS), _RESEND_WAIT_MS)
            receiver = Concealer(rate, delay_ms=delay_ms, max_gap_ms=_MAX_GAP_MS, method=conditions.method, nack=True)
            return damaged, _Path(Packetizer(rate, history_ms=HISTORIES_MS[1], **SEEDED_COUNTERS), conditions, receiver)
        if transport in ENCODERS:
            encoder = Encoder(rate, codec=transport, expected_loss=conditions.loss, **SEEDED_COUNTERS)
            if transport == "opus":  # The wait for its copies is in the encoder's latency, but the decoder must do it.
                delay_ms = min(delay_ms + (encoder.latency_ms // _PACKET_MS - 1) * _PACKET_MS, checks.DELAYS_MS[1])
            return damaged, _Path(
                encoder, conditions, Decoder(rate, delay_ms=delay_ms, max_gap_ms=_MAX_GAP_MS, method=conditions.method)
            )
        return damaged, _Path(
            packetizer(side_info=True),
            conditions,
            Concealer(rate, delay_ms=delay_ms, max_gap_ms=_MAX_GAP_MS, method=conditions.method),
        )

    def _collect_gaps(self) -> None:
        origin_ms = 1000 * self._origin / self.sample_rate
        for path, gaps in ((self._repaired, self._gaps), (self._damaged, self._damage)):
            events = path.receiver.take_events()
            gaps += [replace(gap, start_ms=gap.start_ms + origin_ms) for gap in events if isinstance(gap, Gap)]
            del gaps[:-128]

    def _take_due(self) -> Samples:
        due = len(self._original) - round(self.latency_ms * self.sample_rate / 1000)
        return self._take(max(min(due, len(self._damaged.held), len(self._repaired.held)), 0))

    def _take(self, count: int) -> Samples:
        original, self._original = self._original[:count], self._original[count:]
        self._emitted += count
        return np.column_stack((original, self._damaged.take(count), self._repaired.take(count)))
