"""The receiver for RTP in a standard codec, or in our interleaved payload."""

from typing import Any

from voxmend.kernels.loading import loading_together, need
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.classifier.classifier import Classifier
from voxmend.service.stream.codecs.classifier.payload_format import CODED, PayloadFormat
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.table import CODECS, ENCODINGS, PAYLOAD_TYPES
from voxmend.service.stream.playout.clocks.table import CLOCKS
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.playout.needs import need_for_holes
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.settings import GAPS, ReceiverSettings
from voxmend.service.wire.errors import PacketError

# The values of the settings that name a row of some table.
CHOICES: dict[str, tuple[object, ...]] = {
    "encoding": ENCODINGS,
    "payload_type": tuple(PAYLOAD_TYPES),
    "clock": tuple(CLOCKS),
    "gaps": GAPS,
    "method": tuple(METHODS),
}


class Concealer(RtpReceiver):
    """Takes RTP packets, some missing, late or repeated, and gives gapless mono float32 audio at `sample_rate`.

    It needs no setting: the codec is told from the packets, and the delay follows the network. The settings are
    `encoding`, `payload_type`, `pcm_rate`, `clock`, `delay_ms`, `min_delay_ms`, `max_gap_ms`, `gaps`, `nack` and
    `method`, in docs/reference/settings.md. With no `clock`, it is "live" if the first push gives the time, and
    otherwise "packets".
    """

    def __init__(self, sample_rate: int, **settings: Any) -> None:
        rate = checks.sample_rate(sample_rate)
        checked = ReceiverSettings(**settings)
        classifier = Classifier(checked, rate)
        with loading_together():
            need((ffmpeg.preload,))  # Codecs take no setting, so any Concealer may get them.
            super().__init__(rate, checked, classifier, classifier.likeliest_rate)
            need_for_holes(checked.method)
        if checked.encoding:
            CODECS[checked.encoding].require()

    def _accept(self, found: PayloadFormat) -> None:
        if found.encoding == CODED:
            raise PacketError("the packets come from voxmend's Encoder; give them to a Decoder, or to /v1/decode")
        super()._accept(found)
