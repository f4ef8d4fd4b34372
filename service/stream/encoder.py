"""The sender for people who own both ends of a link: samples in, RTP packets of coded speech out."""

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.models.predictive_tables import FRAMES_IN_SECOND, NARROW_RATE, WIDE_RATE, band_at
from voxmend.service.models.switched_tables import LAYOUTS, scheme_of
from voxmend.service.stream import checks
from voxmend.service.stream.amfm_codec import AMFM, AmFmSender
from voxmend.service.stream.headers import DEFAULT_SSRC, Headers
from voxmend.service.stream.predictive_sender import PredictiveSender
from voxmend.service.stream.resampler import Resampler
from voxmend.service.stream.switched_sender import SwitchedSender
from voxmend.service.wire import coded, rtp, switched

CODECS = ("predictive", *LAYOUTS, AMFM)

_PAYLOAD_TYPE = 121
_LOWEST_WIDE_INPUT_RATE = 12_000
# The lowest, the default and the highest, in kb/s.
_BITRATES = {NARROW_RATE: (24, 32, 48), WIDE_RATE: (40, 52, 80)}


class Encoder:
    """Codes speech in 20 ms packets, for a Decoder.

    The "predictive" codec is for links that lose packets. It codes input from 12 kHz up in wide band. `bitrate` counts
    the payload, in b/s; 32 is taken for 32000. `expected_loss` chooses over how many packets each frame is spread, and
    may be set at any time, for example to the `expected_loss` in the receiver's stats.

    "switched-dpcm", "switched-celp" and "switched-vocoder" are for links whose symbols arrive noisy. They are narrow
    band, each has one rate, and `expected_loss` does not affect them. The same goes for "amfm", which is experimental.

    The same audio always gives the same packets. Where several senders share a receiver, give each a random `ssrc`.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        codec: str = "predictive",
        bitrate: float | None = None,
        expected_loss: float = 0.1,
        payload_type: int | None = None,
        ssrc: int = DEFAULT_SSRC,
        first_sequence: int = 0,
        first_timestamp: int = 0,
    ) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        self.codec = checks.choice("codec", codec, CODECS)
        self.expected_loss = expected_loss
        self._sender: PredictiveSender | SwitchedSender | AmFmSender
        if codec == "predictive":
            self.clock_rate = WIDE_RATE if self.sample_rate >= _LOWEST_WIDE_INPUT_RATE else NARROW_RATE
            self.bitrate = _checked_bitrate(bitrate, self.clock_rate)
            self._sender, usual_type = PredictiveSender(band_at(self.clock_rate), self.bitrate), _PAYLOAD_TYPE
        else:
            self.clock_rate = NARROW_RATE
            self.bitrate = (switched.FRAME_BITS[codec][0] + 8 * coded.OVERHEAD_BYTES) * FRAMES_IN_SECOND
            if bitrate not in (None, self.bitrate, self.bitrate / 1000):
                raise ValueError(f"the bitrate of {codec} is always {self.bitrate} b/s; leave it out")
            self._sender = AmFmSender() if codec == AMFM else SwitchedSender(codec, scheme_of(codec))
            usual_type = switched.BITS_PAYLOAD_TYPE
        chosen_type = usual_type if payload_type is None else payload_type
        self.payload_type = checks.integer("payload_type", chosen_type, rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
        self._headers = Headers(self.payload_type, ssrc, first_sequence, first_timestamp)
        self.ssrc = self._headers.ssrc
        self._resampler = Resampler(self.sample_rate, self.clock_rate)
        self._frame_samples = self.clock_rate // FRAMES_IN_SECOND
        self._held = np.zeros(0, np.float32)

    @property
    def expected_loss(self) -> float:
        return self._expected_loss

    @expected_loss.setter
    def expected_loss(self, value: float) -> None:
        self._expected_loss = checks.number("expected_loss", value, 0, 1)

    @property
    def latency_ms(self) -> float:
        """From a sample to the last packet that is needed to play it."""
        return self._sender.held_frames(self._expected_loss) * 1000 / FRAMES_IN_SECOND + self._resampler.latency_ms

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Take mono floats in ±1, and return a packet for each 20 ms that they complete."""
        return self._send_whole_frames(self._resampler.push(checks.samples(samples)))

    def flush(self) -> list[bytes]:
        """Send all that is held."""
        packets = self._send_whole_frames(self._resampler.flush())
        rest, self._held = self._held, self._held[:0]
        if len(rest):
            packets.append(self._send(rest))
        return packets + [self._headers.wrap(payload, 0) for payload in self._sender.flush()]

    def _send_whole_frames(self, samples: Samples) -> list[bytes]:
        held = np.concatenate((self._held, samples))
        whole = len(held) - len(held) % self._frame_samples
        self._held = held[whole:].copy()
        return [self._send(frame) for frame in held[:whole].reshape(-1, self._frame_samples)]

    def _send(self, frame: Samples) -> bytes:
        return self._headers.wrap(self._sender.push(frame, self._expected_loss), len(frame))


def _checked_bitrate(bitrate: float | None, clock_rate: int) -> int:
    low, default, high = _BITRATES[clock_rate]
    if bitrate is None:
        return 1000 * default
    for unit in (1, 1000):
        try:
            return round(checks.number("bitrate", bitrate, low * 1000 // unit, high * 1000 // unit) * unit)
        except ValueError:
            continue
    band = "narrow band (input below 12 kHz)" if clock_rate == NARROW_RATE else "wide band (input from 12 kHz up)"
    raise ValueError(f"bitrate must be from {low}000 to {high}000 b/s in {band}, not {bitrate!r}")
