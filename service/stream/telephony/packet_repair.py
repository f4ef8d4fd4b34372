"""Repairing an RTP stream in place: its packets leave unchanged, and fills replace the lost ones.

Packets pass through a queue in order of their numbers. With a delay, each leaves when the queue reaches it, evenly
paced. With none, each leaves as it arrives, and the queue only finds the gaps.

Nothing is made up until a later packet shows that one is missing. So a silent sender, a hold and a key press get no
fills, and the sequence numbers and timestamps stay the sender's own, unless a gateway has left no room for fills.
"""

import math
from collections import deque
from dataclasses import dataclass

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.playout.clocks.delay_estimator import DelayEstimator
from voxmend.service.stream.playout.gap_filler import GapFiller
from voxmend.service.stream.playout.keys.detection import key_before
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.register.jitter import Jitter
from voxmend.service.stream.register.loss_map import WANDER_S, LossMap
from voxmend.service.stream.settings import Delay
from voxmend.service.stream.telephony.reordering import Reordering
from voxmend.service.wire import pcm, rtp

# A longer gap is left to the far end: its fills would come too late to be played.
LONGEST_FILL_MS = 500
# With no delay, the far end has waited out the whole gap, and its buffer would grow by as much to play the fills.
_LONGEST_UNDELAYED_FILL_MS = 160
# In a longer gap, the far end's own concealment may let a DTMF tone fade, so that a fill would sound it a second time.
# The second limit is for a tone that lasts through the next packet, which a fill more often joins than repeats.
_LONGEST_GAP_IN_KEY_MS, _LONGEST_GAP_IN_HELD_KEY_MS = 40, 100

_MOST_WAITING = 256
# Audio is decoded only when a gap needs it. This much is kept as bytes, enough to measure the background noise in.
_KEPT_S = 2


@dataclass(slots=True)
class Relayed:
    """A datagram on its way through the relay."""

    data: bytes
    format: PayloadFormat | None = None  # if it is PCM that is being repaired
    due: float = 0.0
    is_fill: bool = False
    is_sent: bool = False


RelayedEntry = Entry[Relayed]


class PacketRepair:
    """One SSRC's queue of packets. Numbers are the register's, and times are monotonic seconds."""

    def __init__(self, delay_ms: Delay | None, jitter: Jitter) -> None:
        self.holds_packets = bool(delay_ms)
        self.next_due = math.inf
        self.log = PlayoutLog(rtp.USUAL_CLOCK_RATE)  # its late packets came after their fills had left
        self.sample_rate = rtp.USUAL_CLOCK_RATE
        self.filled = 0  # packets
        self._estimator = DelayEstimator(delay_ms or 0)
        self._reordering = Reordering()
        self._jitter = jitter
        self._loss_map: LossMap | None = None  # of the latest audio
        self._lateness_s = 0.0  # of the latest audio
        self._waiting: dict[int, RelayedEntry] = {}
        self._next: int | None = None  # the number that leaves next
        self._last_sent: RelayedEntry | None = None
        self._last_audio: RelayedEntry | None = None  # that was sent
        self._filler: GapFiller | None = None
        self._unheard = bytearray()  # the payloads that were sent, and not yet given to the filler
        self._heard_until = -math.inf  # the number of the filler's latest packet
        self._filled_lately: deque[int] = deque(maxlen=_MOST_WAITING)
        self._gave_up_on: int | None = None  # the packet after a gap that gets no more fills

    @property
    def is_empty(self) -> bool:
        return not self._waiting

    def push(self, entry: RelayedEntry, now: float, *, may_fill: bool) -> list[bytes]:
        """Take a packet. Returns the datagrams to send at once."""
        is_kept = self._enqueue(entry)
        if self.holds_packets:
            return [] if is_kept else [entry.content.data]
        # A fill that need not wait goes first, so that the far end gets the packets in order.
        return self.release(now, may_fill=may_fill) + _unsent(entry)

    def note_run(self, last: RelayedEntry, payloads: bytes) -> None:
        """Record packets that were forwarded, and that follow the empty queue with no gap, up to `last`."""
        self._reordering.note(last.number, last.arrival, last.packets)
        self._next = last.number + 1
        self._note_sent(last, payloads)

    def release(self, now: float, *, may_fill: bool = True) -> list[bytes]:
        """The packets that are due, with fills for those missing among them."""
        leaving = []
        while self._waiting and self.next_due <= now and self._next is not None:
            if (entry := self._waiting.pop(self._next, None)) is None:
                self._cross_gap(self._waiting[min(self._waiting)], may_fill)
            else:
                leaving += _unsent(entry)
                self._next += 1
                self._note_sent(entry, entry.packet.payload, now - entry.arrival if self.holds_packets else 0)
            self._plan()
        return leaving

    def flush(self) -> list[bytes]:
        """All that waits, with no more fills. The next packet starts afresh."""
        leaving = [data for number in sorted(self._waiting) for data in _unsent(self._waiting[number])]
        self._waiting.clear()
        self._unheard.clear()
        self._filled_lately.clear()
        self._next = self._last_sent = self._last_audio = None
        self.next_due = math.inf
        return leaving

    def _enqueue(self, entry: RelayedEntry) -> bool:
        """Returns False if the packet has no place in the queue, and no fill has been sent for it."""
        number = entry.number
        if entry.loss_map is None:
            return False
        if not self.holds_packets:
            self._reordering.note(number, entry.arrival)
        elif entry.content.format:
            self._observe(entry)
        if self._next is None:
            self._next = number
        elif number < self._next:
            was_filled = number in self._filled_lately
            self.log.packets_late += was_filled
            return was_filled
        if replaced := self._waiting.get(number):
            if not replaced.content.is_fill:
                return False
            self._filled_lately.remove(number)
        entry.content.due = entry.arrival + self._estimator.target_s - self._lateness_s
        self._waiting[number] = entry
        if number == self._next:
            self.next_due = entry.content.due
        elif self._next not in self._waiting or len(self._waiting) > _MOST_WAITING:
            self._plan()
        return True

    def _observe(self, entry: RelayedEntry) -> None:
        if entry.loss_map is not self._loss_map:
            self._loss_map = entry.loss_map
            self._estimator.restart()
        sent_s = entry.position / entry.sample_rate
        self._estimator.observe(sent_s, entry.arrival, 0)
        self._lateness_s = entry.arrival - sent_s - self._estimator.transit.shortest

    def _note_sent(self, entry: RelayedEntry, payloads: bytes, waited_s: float = 0) -> None:
        self._last_sent = entry
        if not (sent_as := entry.content.format) or not entry.length:
            return
        log, last = self.log, self._last_audio
        if entry.sample_rate != self.sample_rate:
            self.sample_rate = entry.sample_rate
            log.change_rate(entry.sample_rate)
            self._unheard.clear()
            self._filler = None
        elif last and (before := last.content.format) and before is not sent_as and before != sent_as:
            self._updated_filler(before)
        samples = entry.packets * entry.length
        log.emitted += samples
        if entry.content.is_fill:
            self.filled += 1
            log.concealed += samples
            log.gaps += not (last and last.content.is_fill)
        else:
            log.dequeued += samples
            log.waited_s += samples * waited_s
        if entry.number > self._heard_until:
            self._unheard += payloads
            del self._unheard[: -_KEPT_S * self.sample_rate * pcm.BYTES_PER_SAMPLE[sent_as.encoding]]
        self._last_audio = entry

    def _plan(self) -> None:
        waiting = self._waiting
        if not waiting or len(waiting) > _MOST_WAITING:
            self.next_due = -math.inf if waiting else math.inf
        elif self._next in waiting:
            self.next_due = waiting[self._next].content.due
        elif not self.holds_packets:
            first = waiting[min(waiting)]
            fill_time = self._reordering.fill_time(first.number - 1, self._jitter.seconds)
            if fill_time is None:
                self._gave_up_on = first.number
            self.next_due = first.arrival if fill_time is None else fill_time
        else:
            first = waiting[min(waiting)]
            length = (self._last_audio.length or 0) if self._last_audio else 0
            self.next_due = first.content.due - self._fills_before(first) * length / self.sample_rate

    def _fills_before(self, first: RelayedEntry) -> int:
        """How many packets like the last would exactly fill the gap before this one, or 0 if it is to be left."""
        last = self._last_audio
        if not first.content.format or first.number == self._gave_up_on or self._next is None:
            return 0
        if last is None or not last.length or last.loss_map is not first.loss_map:
            return 0
        gap = first.position - last.position - last.length
        count = round(gap / last.length)
        is_whole = abs(gap - count * last.length) <= WANDER_S * self.sample_rate
        longest_ms = LONGEST_FILL_MS if self.holds_packets else _LONGEST_UNDELAYED_FILL_MS
        is_short = gap <= longest_ms * self.sample_rate / 1000
        return count if is_whole and is_short and 0 < count <= first.number - self._next else 0

    def _cross_gap(self, first: RelayedEntry, may_fill: bool) -> None:
        """Queue fills for the gap, or else wait until the packet after it is due, and then pass over it."""
        if count := self._fills_before(first):
            self._gave_up_on = first.number  # If fewer are lost than the numbers say, the others were DTMF.
            if may_fill:
                self._queue_fills(count, first)
        else:
            self._next = first.number
            self._gave_up_on = None

    def _queue_fills(self, count: int, first: RelayedEntry) -> None:
        last = self._last_audio
        assert last and last.length and last.content.format and self._last_sent and self._next is not None  # noqa: PT018
        sent_as = last.content.format
        following_as = first.content.format or sent_as
        filler, following = self._updated_filler(sent_as), _decoded(first.packet.payload, following_as)
        if not self.holds_packets and self._would_repeat_key(filler, count * last.length, following):
            return
        audio = filler.fill(count * last.length, following)
        for index, piece in enumerate(audio.reshape(count, last.length)):
            number = self._heard_until = self._next + index
            elapsed = (index + 1) * last.length
            packet = last.packet._replace(
                sequence=self._last_sent.packet.sequence + number - self._last_sent.number,
                timestamp=last.packet.timestamp + elapsed,
                payload=pcm.encode(piece, sent_as.encoding, sent_as.byte_order),
                marker=False,
            )
            due = first.content.due - (count - index) * last.length / self.sample_rate
            fill = Relayed(rtp.serialize(packet), sent_as, due, is_fill=True)
            self._waiting[number] = Entry(
                packet,
                due,
                fill,
                last.sample_rate,
                length=last.length,
                loss_map=last.loss_map,
                number=number,
                position=last.position + elapsed,
            )
            self._filled_lately.append(number)

    def _would_repeat_key(self, filler: GapFiller, gap: int, following: Samples) -> bool:
        """Whether the gap cuts into an in-band key, and is so long that a late fill could be heard as another press."""
        if gap <= filler.samples(_LONGEST_GAP_IN_KEY_MS):
            return False
        if (key := key_before(filler.past, self.sample_rate)) is None or key.ended:
            return False
        last_quarter = 3 * len(following) // 4
        is_held = key.goes_on_in(following[last_quarter:], gap + last_quarter, self.sample_rate)
        return not is_held or gap > filler.samples(_LONGEST_GAP_IN_HELD_KEY_MS)

    def _updated_filler(self, sent_as: PayloadFormat) -> GapFiller:
        """Decode the payloads that were kept, and return the filler once it has heard them."""
        self._filler = self._filler or GapFiller(self.sample_rate, "auto")
        if self._unheard:
            self._filler.hear(_decoded(bytes(self._unheard), sent_as))
            self._unheard.clear()
        return self._filler


def audio_of(entry: RelayedEntry) -> Samples | None:
    return _decoded(entry.packet.payload, entry.content.format) if entry.content.format else None


def audio_in_run(last: RelayedEntry, payloads: bytes, index: int) -> Samples | None:
    size = len(last.packet.payload)
    return _decoded(payloads[index * size : (index + 1) * size], last.content.format) if last.content.format else None


def _decoded(payload: bytes, sent_as: PayloadFormat) -> Samples:
    return pcm.decode_packet(payload, sent_as.encoding, sent_as.byte_order)


def _unsent(entry: RelayedEntry) -> list[bytes]:
    """The entry's datagram, the first time that it is asked for."""
    content = entry.content
    was_sent, content.is_sent = content.is_sent, True
    return [] if was_sent else [content.data]
