"""The receiver of RTP audio."""

from voxmend.service.stream.depacketizer import Depacketizer
from voxmend.service.stream.receiver import Delay
from voxmend.service.stream.rtp_receiver import Frames, RtpReceiver
from voxmend.service.wire.rtp import RtpPacket


class Concealer(RtpReceiver):
    """Takes RTP packets, some missing, late or repeated, and gives gapless mono float32 audio.

    `payload_type` is the type that carries `encoding`. Types 0 and 8 (G.711) and interleaved packets need no setting.
    `delay_ms` is both the window for reordering and the limit on look-ahead; on the live clock it may be "auto".
    A jump in time beyond `max_gap_ms` starts the timeline afresh.
    `method` is "auto", or one of Chen and Chen's: "kalman", "wiener", "jayant", "linear" or "zero". Theirs are for
    interleaved packets, and leave zeros where nothing at all arrived.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        encoding: str = "linear16",
        payload_type: int = 96,
        delay_ms: Delay = 40,
        max_gap_ms: float = 10_000,
        method: str = "auto",
    ) -> None:
        super().__init__(sample_rate, delay_ms, max_gap_ms, method)
        self._depacketizer = Depacketizer(self.sample_rate, encoding, payload_type)

    def _unpack(self, packet: RtpPacket) -> Frames:
        frame = self._depacketizer.unpack(packet)
        return () if frame is None else (frame,)
