"""A receiver's fast path: packets that simply follow one another go straight to the playout."""

from collections.abc import Sequence
from functools import partial

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.classifier import Classifier
from voxmend.service.stream.codecs.classifier.encryption import QUIET_CODES, if_surely_clear
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.codec import BlockOf, ReceiveSettings
from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.stream.playout.clocks.bypass import RunFormat
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.rtp.frame_entries import FrameEntry, entry_for
from voxmend.service.stream.rtp.steady_run import SteadyRun
from voxmend.service.wire import pcm, rtp

# The playout keeps a run's audio until its end, so a longer one would take more memory, and gain little.
_MOST_PACKETS = 50


class SteadyAudio:
    """Plays a run's packets as they come, and enters them in the register together when the run ends."""

    def __init__(self, register: Register[Sequence[Frame]], playout: Playout, classifier: Classifier) -> None:
        self._classifier = classifier
        self._register = register
        self._playout = playout
        self.has_run = False
        self._run = SteadyRun()
        self._format: RunFormat
        self._block_of: BlockOf

    def start_after(self, entry: FrameEntry, data: bytes, known: PayloadFormat, settings: ReceiveSettings) -> None:
        """Expect more packets like this one, which came as `data`, if they can be told by their headers and sizes."""
        packet, first = entry.packet, entry.content[0]
        is_plain = not packet.marker and len(data) == rtp.HEADER_BYTES + len(packet.payload)
        if not is_plain or entry.starts_silence or not (ticks := self._register.ticks_of_run_after(entry)):
            return
        if known.encoding in QUIET_CODES:
            self._block_of = partial(if_surely_clear, known.encoding)
        elif block_of := CODECS[known.encoding].blocks_like(packet.payload, settings):
            self._block_of = block_of
        else:
            return
        decode_pcm = pcm.packet_decoder(known.encoding, known.byte_order, entry.length or 0) if known.is_pcm else None
        self._format = RunFormat(first, lambda payload: known.unpack(payload, settings)[0], decode_pcm)
        self._playout.clock.bypass.start(self._format)
        self._run.start_after(packet, data, ticks, _MOST_PACKETS)
        self.has_run = True

    def play(self, data: bytes, now: float, may_output: bool = True) -> bool:
        """While it `has_run`, take a datagram if that is next. If not, `end_run`, and take it as usual."""
        if not self._run.extend(data, now):
            return False
        playout, payload = self._playout, data[rtp.HEADER_BYTES :]
        block = self._block_of(payload)
        if block and playout.clock.add_next(block, payload, now):
            return True
        if not (block and may_output):
            return self._run.give_back()
        frame = playout.clock.bypass.next_frame(payload)
        playout.add((frame,), playout.loss_map, frame.start, now, False)
        return True

    def end_run(self) -> None:
        """Bring the playout and the register up to date."""
        self.has_run = False
        if self._run.datagrams:
            self._playout.clock.bypass.empty()
            datagrams, arrivals = self._run.take()
            packet = rtp.parse(datagrams[-1])
            last = entry_for(packet, arrivals[-1], (self._format.unpack(packet.payload),))
            self._register.add_run(last, arrivals, partial(_audio_at, self._format, datagrams))
            self._classifier.classify(packet, last.arrival)  # To notice SRTP, it compares a packet with the one before.


def _audio_at(run_format: RunFormat, datagrams: list[bytes], index: int) -> Samples | None:
    return run_format.decode_pcm(datagrams[index][rtp.HEADER_BYTES :]) if run_format.decode_pcm else None
