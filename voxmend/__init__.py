"""voxmend repairs speech while it streams."""

from voxmend.clients.sample import SAMPLE_PATH
from voxmend.service.stream.channel import Channel
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.packetizer import Packetizer
from voxmend.service.stream.raw_concealer import RawConcealer
from voxmend.service.stream.reports import Gap, KeyPress, Stats
from voxmend.service.stream.warm_up import warm_up
from voxmend.service.version import VERSION
from voxmend.service.wire.errors import StreamError

__version__ = VERSION
__all__ = [
    "SAMPLE_PATH",
    "Channel",
    "Concealer",
    "Gap",
    "KeyPress",
    "Packetizer",
    "RawConcealer",
    "Stats",
    "StreamError",
    "warm_up",
]
