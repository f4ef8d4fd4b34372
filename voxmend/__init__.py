"""voxmend repairs and measures speech while it streams."""

from voxmend.clients.async_client import AsyncClient
from voxmend.clients.blocking_client import Client
from voxmend.clients.replies import ClientError, Refused, Unreachable
from voxmend.clients.sample import SAMPLE_PATH
from voxmend.service.models.amfm_model import AmFmModel
from voxmend.service.models.ar_design import ARCoding, design_coding
from voxmend.service.models.lloyd_max import LloydMax, lloyd_max
from voxmend.service.models.rate_distortion import ScalarSystem
from voxmend.service.stream import amfm_coders
from voxmend.service.stream.ar_codec import ARDecoder, AREncoder
from voxmend.service.stream.channel import Channel
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.decoder import Decoder
from voxmend.service.stream.demodulators import AmFm, AmFmDemodulator, Bands, DesaDemodulator
from voxmend.service.stream.encoder import Encoder
from voxmend.service.stream.formant_tracker import FormantTracker, Modulation
from voxmend.service.stream.hmm_learning import baum_welch, learn_levels
from voxmend.service.stream.online_hmm import OnlineHMM
from voxmend.service.stream.packetizer import Packetizer
from voxmend.service.stream.raw_concealer import RawConcealer
from voxmend.service.stream.reports import Gap, KeyPress, Stats
from voxmend.service.stream.warm_up import warm_up
from voxmend.service.version import VERSION
from voxmend.service.wire.errors import StreamError
from voxmend.service.wire.switched import symbols_of, with_symbols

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
    "ScalarSystem",
    "Stats",
    "StreamError",
    "Unreachable",
    "amfm_coders",
    "baum_welch",
    "design_coding",
    "learn_levels",
    "lloyd_max",
    "symbols_of",
    "warm_up",
    "with_symbols",
]
