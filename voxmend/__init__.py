"""voxmend: packet loss concealment, a jitter buffer, robust codecs and formant tracking for live speech.

A name is made public by importing it here as itself, which type checkers take for an export.
"""

import importlib
import inspect
import typing

from voxmend.clients.sample import SAMPLE_PATH as SAMPLE_PATH
from voxmend.clients.sdk.async_client import AsyncClient as AsyncClient
from voxmend.clients.sdk.blocking_client import Client as Client
from voxmend.clients.sdk.replies import ClientError as ClientError
from voxmend.clients.sdk.replies import Refused as Refused
from voxmend.clients.sdk.replies import Unreachable as Unreachable
from voxmend.service import version
from voxmend.service.media.phone.call import CallStats as CallStats
from voxmend.service.media.phone.call import RtpCall as RtpCall
from voxmend.service.media.phone.opening import open_rtp as open_rtp
from voxmend.service.stream.formants.smoother import track_formants as track_formants
from voxmend.service.stream.formants.tracker import FormantTracker as FormantTracker
from voxmend.service.stream.formants.tracker import Modulation as Modulation
from voxmend.service.stream.formants.vowels import measure_vowels as measure_vowels
from voxmend.service.stream.online_hmm import OnlineHMM as OnlineHMM
from voxmend.service.stream.pacing.pacer import Pacer as Pacer
from voxmend.service.stream.pacing.reports import PacerStats as PacerStats
from voxmend.service.stream.pacing.reports import PlayedReply as PlayedReply
from voxmend.service.stream.playout.raw_concealer import RawConcealer as RawConcealer
from voxmend.service.stream.playout.reports import Gap as Gap
from voxmend.service.stream.playout.reports import Jump as Jump
from voxmend.service.stream.playout.reports import KeyPress as KeyPress
from voxmend.service.stream.playout.reports import Stats as Stats
from voxmend.service.stream.rtp.concealer import Concealer as Concealer
from voxmend.service.stream.rtp.decoder import Decoder as Decoder
from voxmend.service.stream.rtp.encoder import Encoder as Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer as Packetizer
from voxmend.service.stream.simulation.channel import Channel as Channel
from voxmend.service.warm_up import warm_up as warm_up
from voxmend.service.wire.errors import StreamError as StreamError
from voxmend.service.wire.payloads.switched import symbols_of as symbols_of
from voxmend.service.wire.payloads.switched import with_symbols as with_symbols
from voxmend.service.wire.rtp import RtpPacket as RtpPacket

if typing.TYPE_CHECKING:
    from voxmend.service.research import amfm_coders as amfm_coders
    from voxmend.service.research.amfm_model import AmFmModel as AmFmModel
    from voxmend.service.research.ar_codec import ARDecoder as ARDecoder
    from voxmend.service.research.ar_codec import AREncoder as AREncoder
    from voxmend.service.research.ar_design import ARCoding as ARCoding
    from voxmend.service.research.ar_design import design_coding as design_coding
    from voxmend.service.research.demodulators import AmFm as AmFm
    from voxmend.service.research.demodulators import AmFmDemodulator as AmFmDemodulator
    from voxmend.service.research.demodulators import Bands as Bands
    from voxmend.service.research.demodulators import DesaDemodulator as DesaDemodulator
    from voxmend.service.research.hmm_learning import baum_welch as baum_welch
    from voxmend.service.research.hmm_learning import learn_levels as learn_levels
    from voxmend.service.research.lloyd_max import LloydMax as LloydMax
    from voxmend.service.research.lloyd_max import lloyd_max as lloyd_max
    from voxmend.service.research.rate_distortion import ScalarSystem as ScalarSystem

__version__ = version.VERSION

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

if not typing.TYPE_CHECKING:
    __all__ = [name for name, value in globals().items() if name[0] != "_" and not inspect.ismodule(value)]
    __all__ += [name for names in _RESEARCH.values() for name in names]

    def __getattr__(name: str) -> object:
        for file, names in _RESEARCH.items():
            if name in names:
                module = importlib.import_module(f"voxmend.service.research.{file}")
                return getattr(module, name, module)
        raise AttributeError(f"module 'voxmend' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
