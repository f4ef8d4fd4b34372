"""voxmend: packet loss concealment, a jitter buffer, robust codecs and formant tracking for live speech.

Each name is imported when it is first used, so that a program loads only what it needs. A public name is listed twice:
as an import, which type checkers take for an export, and in `_MODULES`.
"""

import importlib
import typing

if typing.TYPE_CHECKING:
    from voxmend.clients.sample import SAMPLE_PATH as SAMPLE_PATH
    from voxmend.clients.sdk.async_client import AsyncClient as AsyncClient
    from voxmend.clients.sdk.blocking_client import Client as Client
    from voxmend.clients.sdk.replies import ClientError as ClientError
    from voxmend.clients.sdk.replies import Refused as Refused
    from voxmend.clients.sdk.replies import Unreachable as Unreachable
    from voxmend.service.media.phone.call import CallStats as CallStats
    from voxmend.service.media.phone.call import RtpCall as RtpCall
    from voxmend.service.media.phone.opening import open_rtp as open_rtp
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

    __version__: str

_MODULES = {
    "SAMPLE_PATH": "clients.sample",
    "AsyncClient": "clients.sdk.async_client",
    "Client": "clients.sdk.blocking_client",
    "ClientError": "clients.sdk.replies",
    "Refused": "clients.sdk.replies",
    "Unreachable": "clients.sdk.replies",
    "CallStats": "service.media.phone.call",
    "RtpCall": "service.media.phone.call",
    "open_rtp": "service.media.phone.opening",
    "amfm_coders": "service.research.amfm_coders",
    "AmFmModel": "service.research.amfm_model",
    "ARDecoder": "service.research.ar_codec",
    "AREncoder": "service.research.ar_codec",
    "ARCoding": "service.research.ar_design",
    "design_coding": "service.research.ar_design",
    "AmFm": "service.research.demodulators",
    "AmFmDemodulator": "service.research.demodulators",
    "Bands": "service.research.demodulators",
    "DesaDemodulator": "service.research.demodulators",
    "baum_welch": "service.research.hmm_learning",
    "learn_levels": "service.research.hmm_learning",
    "LloydMax": "service.research.lloyd_max",
    "lloyd_max": "service.research.lloyd_max",
    "ScalarSystem": "service.research.rate_distortion",
    "track_formants": "service.stream.formants.smoother",
    "FormantTracker": "service.stream.formants.tracker",
    "Modulation": "service.stream.formants.tracker",
    "measure_vowels": "service.stream.formants.vowels",
    "OnlineHMM": "service.stream.online_hmm",
    "Pacer": "service.stream.pacing.pacer",
    "PacerStats": "service.stream.pacing.reports",
    "PlayedReply": "service.stream.pacing.reports",
    "RawConcealer": "service.stream.playout.raw_concealer",
    "Gap": "service.stream.playout.reports",
    "Jump": "service.stream.playout.reports",
    "KeyPress": "service.stream.playout.reports",
    "Stats": "service.stream.playout.reports",
    "Concealer": "service.stream.rtp.concealer",
    "Decoder": "service.stream.rtp.decoder",
    "Encoder": "service.stream.rtp.encoder",
    "Packetizer": "service.stream.rtp.packetizer",
    "Channel": "service.stream.simulation.channel",
    "warm_up": "service.warm_up",
    "StreamError": "service.wire.errors",
    "symbols_of": "service.wire.payloads.switched",
    "with_symbols": "service.wire.payloads.switched",
    "RtpPacket": "service.wire.rtp",
}

if not typing.TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("voxmend.service.version").VERSION
        if name not in _MODULES:
            raise AttributeError(f"module 'voxmend' has no attribute {name!r}")
        module = importlib.import_module(f"voxmend.{_MODULES[name]}")
        globals()[name] = module if name == "amfm_coders" else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})
