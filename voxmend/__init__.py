"""voxmend: packet loss concealment, a jitter buffer, robust codecs and formant tracking for live speech."""

from importlib import import_module
from typing import TYPE_CHECKING

from voxmend.clients.sample import SAMPLE_PATH
from voxmend.clients.sdk.async_client import AsyncClient
from voxmend.clients.sdk.blocking_client import Client
from voxmend.clients.sdk.replies import ClientError, Refused, Unreachable
from voxmend.service.media.phone.call import CallStats, RtpCall
from voxmend.service.media.phone.opening import open_rtp
from voxmend.service.stream.formants.smoother import track_formants
from voxmend.service.stream.formants.tracker import FormantTracker, Modulation
from voxmend.service.stream.formants.vowels import measure_vowels
from voxmend.service.stream.online_hmm import OnlineHMM
from voxmend.service.stream.playout.raw_concealer import RawConcealer
from voxmend.service.stream.playout.reports import Gap, KeyPress, Stats
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.decoder import Decoder
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.simulation.channel import Channel
from voxmend.service.version import VERSION
from voxmend.service.warm_up import warm_up
from voxmend.service.wire.errors import StreamError
from voxmend.service.wire.payloads.switched import symbols_of, with_symbols
from voxmend.service.wire.rtp import RtpPacket

if TYPE_CHECKING:
    from voxmend.service.research import amfm_coders
    from voxmend.service.research.amfm_model import AmFmModel
    from voxmend.service.research.ar_codec import ARDecoder, AREncoder
    from voxmend.service.research.ar_design import ARCoding, design_coding
    from voxmend.service.research.demodulators import AmFm, AmFmDemodulator, Bands, DesaDemodulator
    from voxmend.service.research.hmm_learning import baum_welch, learn_levels
    from voxmend.service.research.lloyd_max import LloydMax, lloyd_max
    from voxmend.service.research.rate_distortion import ScalarSystem

__version__ = VERSION
__all__ = [
    "SAMPLE_PATH",
    "ARCoding",
    "ARDecoder",
    "AREncoder",
    "AmFm",
    "AmFmDemodulator",
    "AmFmModel",
    "AsyncClient",
    "Bands",
    "CallStats",
    "Channel",
    "Client",
    "ClientError",
    "Concealer",
    "Decoder",
    "DesaDemodulator",
    "Encoder",
    "FormantTracker",
    "Gap",
    "KeyPress",
    "LloydMax",
    "Modulation",
    "OnlineHMM",
    "Packetizer",
    "RawConcealer",
    "Refused",
    "RtpCall",
    "RtpPacket",
    "ScalarSystem",
    "Stats",
    "StreamError",
    "Unreachable",
    "amfm_coders",
    "baum_welch",
    "design_coding",
    "learn_levels",
    "lloyd_max",
    "measure_vowels",
    "open_rtp",
    "symbols_of",
    "track_formants",
    "warm_up",
    "with_symbols",
]

# The papers' research systems are imported when they are first used, so that the server never loads them.
_RESEARCH = {
    "amfm_coders": ("amfm_coders",),
    "amfm_model": ("AmFmModel",),
    "ar_codec": ("ARDecoder", "AREncoder"),
    "ar_design": ("ARCoding", "design_coding"),
    "demodulators": ("AmFm", "AmFmDemodulator", "Bands", "DesaDemodulator"),
    "hmm_learning": ("baum_welch", "learn_levels"),
    "lloyd_max": ("LloydMax", "lloyd_max"),
    "rate_distortion": ("ScalarSystem",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for file, names in _RESEARCH.items():
            if name in names:
                module = import_module(f"voxmend.service.research.{file}")
                return getattr(module, name, module)
        raise AttributeError(f"module 'voxmend' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
