"""The receiver of the Encoder's packets."""

from dataclasses import replace
from typing import Any

from voxmend.kernels.loading import loading_together, need
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.stream import checks
from voxmend.service.stream.codecs import switched
from voxmend.service.stream.codecs.classifier.classifier import Classifier
from voxmend.service.stream.codecs.classifier.payload_format import CODED, PayloadFormat
from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.codecs.sent_table import SENT_CODECS
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import opus
from voxmend.service.wire.payloads.switched import MAX_LAG_MS


class Decoder(RtpReceiver):
    """Takes an Encoder's packets, some missing, late or repeated, and gives gapless mono float32 at `sample_rate`.

    The packets say how they were coded, and at what rate. Opus is expected on `payload_type`, and is told from its
    packets on any other. The other settings are a Concealer's, but for these three, which are for a switched coder's
    soft symbols. `decoder` is "optimal", or for comparison "map" or "hard". Its smoother looks `lag_ms` ahead, as far
    as `delay_ms` allows. It learns the channel's noise, unless it is told `snr_db`.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        decoder: str = "optimal",
        lag_ms: float = MAX_LAG_MS,
        snr_db: float | None = None,
        **given: Any,
    ) -> None:
        rate = checks.sample_rate(sample_rate)
        settings = ReceiverSettings.without(("encoding", "pcm_rate"), given)
        self._soft_decoding = ReceiveSettings(
            rate,
            checks.choice("decoder", decoder, switched.DECODERS),
            checks.number("lag_ms", lag_ms, 0, MAX_LAG_MS),
        )
        self.snr_db = snr_db
        opus_type = opus.USUAL_TYPE if settings.payload_type is None else settings.payload_type
        checks.integer("payload_type", opus_type, rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
        classifier = Classifier(replace(settings, encoding="opus", payload_type=opus_type), rate)
        with loading_together():
            need(*(warm_up_call for codec in SENT_CODECS.values() for warm_up_call in codec.decoder_warm_ups))
            super().__init__(rate, settings, classifier, NARROW_RATE)

    @property
    def snr_db(self) -> float | None:
        """The Es/N0 of the index bits in the packets to come, or None to learn it."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float | None) -> None:
        self._soft_decoding.noise_variance = None if value is None else switched.noise_variance("snr_db", value)
        self._snr_db = value

    def _accept(self, found: PayloadFormat) -> None:
        if found.encoding not in (CODED, "opus"):
            raise PacketError("the packets hold ordinary audio, not an Encoder's; use a Concealer, or /v1/conceal")
        super()._accept(found)
        if found.encoding == CODED:
            self._unpacking = self._soft_decoding
