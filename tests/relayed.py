"""One direction of a relayed call, on a simulated clock."""

from benchmarks.calls.simulation import relayed
from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.stream.telephony.transcoder import RelaySettings
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire

KEY = b"\x09\x0a\x00\xa0"


class Run:
    """Gives a direction its arrivals, and releases what it holds at the times that it asks for."""

    def __init__(self, arrivals, *, is_secure=False, **settings):
        self.notices = []
        expected = Expectation(RelaySettings(**settings), is_secure=is_secure)
        self.direction = Direction(expected, lambda kind, _: self.notices.append(kind))
        self.opposite = Direction(expected, lambda *_: None)
        self.timed = relayed(self.direction, self.opposite, arrivals)
        self.sent = [data for _, data in self.timed]

    def audio(self, encoding="mulaw"):
        payloads = [packet.payload for packet in map(wire.parse, self.sent) if packet.payload != KEY]
        return pcm.decode(b"".join(payloads), encoding, pcm.NETWORK_ORDER)
