"""The sender for people who own both ends of a link: samples in, RTP packets of coded speech out."""

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.table import ENCODERS
from voxmend.service.stream.resampler import Resampler
from voxmend.service.stream.rtp.headers import DEFAULT_SSRC, Headers
from voxmend.service.wire import rtp

_FRAME_MS = 20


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
        self.codec = checks.choice("codec", codec, ENCODERS)
        self.expected_loss = expected_loss
        self._encoder = ENCODERS[codec](self.sample_rate, bitrate)
        self.clock_rate, self.bitrate = self._encoder.sample_rate, self._encoder.bitrate
        chosen_type = self._encoder.payload_type if payload_type is None else payload_type
        self.payload_type = checks.integer("payload_type", chosen_type, rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
        self._headers = Headers(self.payload_type, ssrc, first_sequence, first_timestamp)
        self.ssrc = self._headers.ssrc
        self._resampler = Resampler(self.sample_rate, self.clock_rate)
        self._frame_samples = self.clock_rate * _FRAME_MS // 1000
        self._held = np.zeros(0, np.float32)

    @property
    def expected_loss(self) -> float:
        return self._expected_loss

    @expected_loss.setter
    def expected_loss(self, value: float) -> None:
        self._expected_loss = checks.number("expected_loss", value, 0, 1)

    @property
    def latency_ms(self) -> float:
        """The time from a sample to the last packet that is needed to play it."""
        return self._encoder.held_frames(self._expected_loss) * _FRAME_MS + self._resampler.latency_ms

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Take mono floats in ±1, and return a packet for each 20 ms that they complete."""
        return self._send_whole_frames(self._resampler.push(checks.samples(samples)))

    def flush(self) -> list[bytes]:
        """Send all that is held."""
        packets = self._send_whole_frames(self._resampler.flush())
        rest, self._held = self._held, self._held[:0]
        if len(rest):
            packets.append(self._send(rest))
        return packets + [self._headers.wrap(payload, 0) for payload in self._encoder.flush()]

    def _send_whole_frames(self, samples: Samples) -> list[bytes]:
        held = np.concatenate((self._held, samples))
        whole = len(held) - len(held) % self._frame_samples
        self._held = held[whole:].copy()
        return [self._send(frame) for frame in held[:whole].reshape(-1, self._frame_samples)]

    def _send(self, frame: Samples) -> bytes:
        return self._headers.wrap(self._encoder.push(frame, self._expected_loss), len(frame))
