"""The receiver of the Encoder's packets."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.stream import amfm_codec, checks, predictive_receiver, switched_receiver
from voxmend.service.stream.channel import noise_variance
from voxmend.service.stream.coded_frame import CodedFrame, CodedMender
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.receiver import Delay
from voxmend.service.stream.resampler import Resampler
from voxmend.service.stream.rtp_receiver import Frames, RtpReceiver
from voxmend.service.stream.source import Source
from voxmend.service.wire import coded, dtmf, interleaved, rtp, switched
from voxmend.service.wire.errors import PacketError

_NOT_CODED = "the packets hold ordinary audio, not an Encoder's; give them to a Concealer, or to /v1/conceal"


class Decoder(RtpReceiver):
    """Takes an Encoder's packets, some missing, late or repeated, and gives gapless mono float32 at `sample_rate`.

    The packets say how they were coded, and at what rate. `delay_ms` and `max_gap_ms` are as for a Concealer.

    The rest are for a switched coder's soft symbols. `decoder` is "optimal", or for comparison "map" or "hard". Its
    smoother looks `lag_ms` ahead, as far as `delay_ms` allows. It learns the channel's noise, unless told `snr_db`.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        delay_ms: Delay = 40,
        max_gap_ms: float = 10_000,
        decoder: str = "optimal",
        lag_ms: float = switched_receiver.MAX_LAG_MS,
        snr_db: float | None = None,
    ) -> None:
        super().__init__(sample_rate, delay_ms, max_gap_ms, "auto")
        method = switched_receiver.DECODERS[checks.choice("decoder", decoder, switched_receiver.DECODERS)]
        lag = round(checks.number("lag_ms", lag_ms, 0, switched_receiver.MAX_LAG_MS) * NARROW_RATE / 1000)
        self._listening = switched_receiver.Listening(method, lag, None)
        self.snr_db = snr_db
        self._change_clock_rate(NARROW_RATE, CodedMender(NARROW_RATE))
        self._resampler = Resampler(NARROW_RATE, self.sample_rate)
        self._resampled: list[Samples] = []  # from before a change of band

    @property
    def snr_db(self) -> float | None:
        """The Es/N0 of the index bits in the packets to come, or None to learn it."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float | None) -> None:
        self._listening = self._listening._replace(variance=None if value is None else noise_variance("snr_db", value))
        self._snr_db = value

    def flush(self) -> Samples:
        return np.concatenate((super().flush(), np.clip(self._resampler.flush(), -1, 1)))

    def _unpack(self, packet: rtp.RtpPacket) -> Frames:
        payload_type, payload = packet.payload_type, packet.payload
        if payload_type == rtp.COMFORT_NOISE:
            return [Frame(0, 0, np.zeros(0, np.float32))]
        if not payload:
            return []
        if payload_type not in rtp.DYNAMIC_TYPES:
            raise PacketError(_NOT_CODED)
        is_our_type = payload_type in coded.PAYLOAD_TYPES
        if not is_our_type and not coded.is_ours(payload):
            if len(payload) == dtmf.PAYLOAD_BYTES:
                return []
            if payload_type in (rtp.DYNAMIC_TYPES[0], interleaved.DEFAULT_PAYLOAD_TYPE):
                raise PacketError(_NOT_CODED)
        envelope = coded.parse(payload)
        if envelope.kind in (coded.Kind.PREDICTIVE_NARROW, coded.Kind.PREDICTIVE_WIDE):
            return predictive_receiver.unpack_frames(envelope)
        if envelope.kind in (coded.Kind.SWITCHED_BITS, coded.Kind.SWITCHED_SYMBOLS):
            bits = switched.parse(envelope)
            is_amfm = bits.codec == amfm_codec.AMFM
            return [amfm_codec.unpack_frame(bits) if is_amfm else switched_receiver.unpack_frame(bits, self._listening)]
        raise PacketError(f"the payload is of kind {envelope.kind}, which this voxmend cannot decode; upgrade it")

    def _accept(self, source: Source, frames: Frames, place: tuple[int, int], arrival: float, marker: bool) -> None:
        for frame in frames:
            if isinstance(frame, CodedFrame):
                frame.is_expected = place[0] + frame.sequence >= source.first_sequence
                if frame.clock_rate != self._clock_rate:
                    self._change_band(frame.clock_rate, source)
        super()._accept(source, frames, place, arrival, marker)

    def _change_band(self, rate: int, source: Source) -> None:
        if self._received:
            self._restart()
        self._resampled = [self._take_output(), np.clip(self._resampler.flush(), -1, 1)]
        self._resampler = Resampler(rate, self.sample_rate)
        self._change_clock_rate(rate, CodedMender(rate))
        source.set_clock(rate, self._max_gap)

    def _take_output(self) -> Samples:
        output = super()._take_output()
        if self._clock_rate != self.sample_rate:
            output = np.clip(self._resampler.push(output), -1, 1)
        if self._resampled:
            output, self._resampled = np.concatenate((*self._resampled, output)), []
        return output
