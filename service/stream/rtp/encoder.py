"""The sender for people who own both ends of a link: samples in, RTP packets of coded speech out."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import need
from voxmend.service.stream import checks, resampler
from voxmend.service.stream.codecs.sent_table import ENCODERS, SENT_CODECS
from voxmend.service.stream.resampler import Resampler
from voxmend.service.stream.rtp.headers import Headers
from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import opus, red

_FRAME_MS = 20
_MOST_BLOCKS = 3


class Encoder:
    """Codes speech in 20 ms packets, for a Decoder.

    "opus" and "predictive" are for links that lose packets. `bitrate` counts the payload, in b/s; 32 is taken for
    32000. `expected_loss` chooses Opus's FEC and its number of copies (RED), or over how many packets a predictive
    frame is spread. It may be set at any time, for example to the `expected_loss` in the receiver's stats.

    "switched-dpcm", "switched-celp" and "switched-vocoder" are for links whose symbols arrive noisy. They are narrow
    band, each has one rate, and `expected_loss` does not affect them. The same goes for "amfm", which is experimental.

    `ssrc`, `first_sequence` and `first_timestamp` are random, as RFC 3550 asks. Give them to make runs repeat.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        codec: str = "predictive",
        bitrate: float | None = None,
        expected_loss: float = 0.1,
        payload_type: int | None = None,
        ssrc: int | None = None,
        first_sequence: int | None = None,
        first_timestamp: int | None = None,
        history_ms: float = 0,
    ) -> None:
        self.sample_rate = checks.sample_rate(sample_rate)
        self.codec = checks.choice("codec", codec, ENCODERS)
        self.expected_loss = expected_loss
        self._encoder = ENCODERS[codec](self.sample_rate, bitrate)
        self._audio_rate = self._encoder.sample_rate
        self.clock_rate, self.bitrate = self._encoder.clock_rate or self._audio_rate, self._encoder.bitrate
        chosen_type = self._encoder.payload_type if payload_type is None else payload_type
        self.payload_type = checks.integer("payload_type", chosen_type, rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
        self._headers = Headers(self.payload_type, ssrc, first_sequence, first_timestamp, self.clock_rate, history_ms)
        self.ssrc = self._headers.ssrc
        self._resampler = Resampler(self.sample_rate, self._audio_rate)
        self._frame_samples = self._audio_rate * _FRAME_MS // 1000
        self._held: Samples
        self._is_primed: bool
        self._latest: deque[bytes] = deque(maxlen=_MOST_BLOCKS)  # payloads, newest first
        self._prime()
        need(*SENT_CODECS[codec].encoder_warm_ups, (resampler.warm_up,))

    @property
    def expected_loss(self) -> float:
        return self._expected_loss

    @expected_loss.setter
    def expected_loss(self, value: float) -> None:
        self._expected_loss = checks.number("expected_loss", value, 0, 1)

    @property
    def latency_ms(self) -> float:
        """The time from a sample to the last packet that is needed to play it."""
        look_ahead_ms = 1000 * self._encoder.look_ahead / self._audio_rate
        return self._encoder.held_frames(self._expected_loss) * _FRAME_MS + look_ahead_ms + self._resampler.latency_ms

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Take mono floats in ±1, and return a packet for each 20 ms that they complete."""
        return self._send_whole_frames(self._resampler.push(checks.samples(samples)))

    def flush(self) -> list[bytes]:
        """Send all that is held. Opus has only whole frames, so its last is completed with silence."""
        packets = self._send_whole_frames(self._resampler.flush())
        if self._encoder.look_ahead:
            unsent = len(self._held) + self._encoder.look_ahead - (0 if self._is_primed else self._frame_samples)
            silence = -unsent % self._frame_samples + self._encoder.look_ahead if unsent else 0
            packets += self._send_whole_frames(np.zeros(silence, np.float32))
            self._prime()
        elif len(self._held):
            packets.append(self._send(self._held))
            self._held = self._held[:0]
        return packets + [self._headers.wrap(payload, 0) for payload in self._encoder.flush()]

    def resend(self, rtcp: bytes) -> list[bytes]:
        """The packets of the last `history_ms` that the NACKs in an RTCP datagram ask for, as they were first sent."""
        return self._headers.resend(rtcp)

    def _prime(self) -> None:
        """A codec that delays its audio gets one frame that is never sent, so that its output is aligned."""
        self._held = np.zeros(-self._encoder.look_ahead % self._frame_samples, np.float32)
        self._is_primed = not self._encoder.look_ahead

    def _send_whole_frames(self, samples: Samples) -> list[bytes]:
        held = np.concatenate((self._held, samples))
        whole = len(held) - len(held) % self._frame_samples
        self._held, frames = held[whole:].copy(), held[:whole].reshape(-1, self._frame_samples)
        if whole and not self._is_primed:
            self._encoder.push(frames[0], self._expected_loss)
            self._is_primed, frames = True, frames[1:]
        return [self._send(frame) for frame in frames]

    def _send(self, frame: Samples) -> bytes:
        payload = self._encoder.push(frame, self._expected_loss)
        ticks, copies = len(frame) * self.clock_rate // self._audio_rate, self._encoder.copies(self._expected_loss)
        self._latest.appendleft(payload)
        if not copies:
            return self._headers.wrap(payload, ticks)
        blocks = [red.Block(self.payload_type, age * ticks, one) for age, one in enumerate(self._latest)]
        return self._headers.wrap(red.serialize(blocks[copies::-1]), ticks, opus.USUAL_RED_TYPE)
