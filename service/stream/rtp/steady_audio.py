"""A receiver's fast path: packets that simply follow one another go straight to the playout."""

from collections.abc import Callable, Sequence

from voxmend.service.stream.codecs.classifier.encryption import QUIET_CODES
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.register.gap_judge import LEVEL_EVERY_PACKETS
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.rtp.frame_entries import FrameEntry
from voxmend.service.stream.rtp.steady_run import SteadyRun
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError


class SteadyAudio:
    """Plays a run's packets as they come, and enters them in the register together when the run ends.

    A run stops before each packet whose level the register would sample, so the output is that of the ordinary path.
    """

    def __init__(self, register: Register[Sequence[Frame]], playout: Playout) -> None:
        self._register = register
        self._playout = playout
        self.has_run = False
        self._run = SteadyRun()
        self._frames: Sequence[Frame] = ()  # of the latest packet
        self._unpack: Callable[[bytes, ReceiveSettings], Sequence[Frame]]
        self._settings: ReceiveSettings
        self._quiet_codes: bytes | None = None

    def start_after(self, entry: FrameEntry, data: bytes, known: PayloadFormat, settings: ReceiveSettings) -> None:
        """Expect more packets like this one, which came as `data`, if they can be told by their headers and sizes."""
        packet = entry.packet
        is_plain = not packet.marker and len(data) == rtp.HEADER_BYTES + len(packet.payload)
        if is_plain and not entry.starts_silence and (ticks := self._register.ticks_of_run_after(entry)):
            self._run.start_after(packet, data, ticks, -(entry.number + 1) % LEVEL_EVERY_PACKETS)
            self.has_run = True
            self._frames = entry.content
            self._unpack, self._settings = known.unpack, settings
            self._quiet_codes = QUIET_CODES.get(known.encoding)

    def play(self, data: bytes) -> bool:
        """While it `has_run`, play a datagram if that is next. If not, `end_run`, and take it as usual."""
        playout = self._playout
        if not self._run.extend(data, playout.now):
            return False
        payload = data[rtp.HEADER_BYTES :]
        before = self._frames[0]
        try:
            frames = self._unpack(payload, self._settings)
        except PacketError:
            return self._run.give_back()
        frame = frames[0]
        length = len(frame.samples)
        may_be_encrypted = self._quiet_codes and payload.translate(None, self._quiet_codes)
        if length != len(before.samples) or frame.start or frame.starts_silence or may_be_encrypted:
            return self._run.give_back()
        frame.sequence = before.sequence + 1
        frame.start = before.start + length
        self._frames = frames
        playout.add(frames, playout.loss_map, frame.start, playout.now, False)
        return True

    def end_run(self) -> None:
        """Bring the register up to date."""
        self.has_run = False
        if self._run.datagrams:
            datagrams, arrivals = self._run.take()
            frame = self._frames[0]
            shape = frame.sample_rate, frame.clock_rate, len(frame.samples)
            self._register.add_run(Entry(rtp.parse(datagrams[-1]), arrivals[-1], self._frames, *shape), arrivals)
