"""A relayed stream that is decoded and sent anew: into one of our codecs, or out of one, or out of interleaving."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.classifier import Classifier
from voxmend.service.stream.codecs.classifier.payload_format import CODED, PayloadFormat
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.settings import SETTINGS, Delay, ReceiverSettings
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.payloads import dtmf

# A call that is silent for longer sends nothing until it speaks again.
_MAX_GAP_MS = 1000
_MOST_BACKLOG_S = 0.5
# Decoding needs a jitter buffer. The far end has one of its own, which a delay that moved would disturb.
_USUAL_DELAY_MS = 60
# While packets are waiting they go this much closer, so that one stall does not delay the rest of the call.
_CATCHING_UP = 0.98


@dataclass(frozen=True, kw_only=True)
class RelaySettings(ReceiverSettings):
    """A receiver's settings, and those for coding a stream anew."""

    # With None, only a stream that is transcoded is delayed.
    delay_ms: Delay | None = field(default=None, metadata=SETTINGS["delay_ms"].metadata)  # type: ignore[assignment]
    codec: str | None = None  # to encode with
    bitrate: float | None = None
    expected_loss: float = 0.1
    decoded_encoding: str = "mulaw"  # of what came coded


class Transcoder:
    """Its packets keep the stream's SSRC, and its timestamps as far as the rate allows. Times are monotonic seconds."""

    def __init__(self, first: rtp.RtpPacket, found: PayloadFormat, settings: RelaySettings) -> None:
        is_g711_out = found.encoding == CODED and settings.decoded_encoding != "linear16"
        rate = 8000 if is_g711_out else found.sample_rate
        classifier = Classifier(settings, rate)
        classifier.assume(found)
        delay_ms = _USUAL_DELAY_MS if settings.delay_ms is None else settings.delay_ms
        receiving = replace(settings, delay_ms=delay_ms, max_gap_ms=_MAX_GAP_MS)
        self.receiver = RtpReceiver(rate, receiving, classifier, found.sample_rate)
        self._sender = _new_sender(found, rate, settings)
        self._ssrc, self.sequence = first.ssrc, first.sequence  # of the next packet to leave
        self.packets_sent = self.octets_sent = 0
        self._resumes_at: int | None = first.timestamp  # the input's timestamp, if the receiver has no stream
        self._first_stamp, self._input_rate = first.timestamp, found.sample_rate
        self._offset = 0  # from the sender's timestamps, which leave out the silences, to the call's
        self._queue: deque[rtp.RtpPacket] = deque()
        self._send_time = -math.inf
        self._packet_s = 0.02 if isinstance(self._sender, Encoder) else self._sender.packet_samples / rate

    @property
    def next_due(self) -> float:
        return min(self.receiver.next_due or math.inf, self._send_time if self._queue else math.inf)

    def push(self, packet: rtp.RtpPacket, now: float) -> list[bytes]:
        """The datagrams to send now."""
        self._queue_audio(self.receiver.advance(now), now)
        if dtmf.is_key_press(packet):
            self._queue_audio(self.receiver.push(packet, now), now)
            return [self._number(packet._replace(timestamp=self.restamped(packet.timestamp))), *self._due(now)]
        if self.receiver.next_due is None and packet.payload_type != rtp.COMFORT_NOISE:
            self._resumes_at = packet.timestamp
        self._queue_audio(self.receiver.push(packet, now), now)
        return self._due(now)

    def restamped(self, timestamp: int) -> int:
        """One of the input's timestamps, on the output's clock. Key presses and audio share that timeline."""
        elapsed = (timestamp - self._first_stamp) % rtp.TIMESTAMP_MODULUS
        return self._first_stamp + elapsed * self._sender.clock_rate // self._input_rate

    def flush(self) -> list[bytes]:
        self._queue_audio(self.receiver.flush(), self._send_time)
        return self._due(math.inf)

    def advance(self, now: float) -> list[bytes]:
        self._queue_audio(self.receiver.advance(now), now)
        return self._due(now)

    def _queue_audio(self, samples: Samples, now: float) -> None:
        self.receiver.take_events()
        packets = self._sender.push(samples) if len(samples) else []
        if packets and not self._queue:
            self._send_time = max(self._send_time, now)
        for packet in map(rtp.parse, packets):
            resumes_at, self._resumes_at = self._resumes_at, None
            if resumes_at is not None:
                self._offset = self.restamped(resumes_at) - packet.timestamp
            self._queue.append(
                packet._replace(timestamp=packet.timestamp + self._offset, marker=resumes_at is not None)
            )

    def _due(self, now: float) -> list[bytes]:
        datagrams = []
        while self._queue and len(self._queue) * self._packet_s > _MOST_BACKLOG_S:  # The sender is ahead of real time.
            datagrams.append(self._number(self._queue.popleft()))
        while self._queue and self._send_time <= now:
            datagrams.append(self._number(self._queue.popleft()))
            self._send_time += self._packet_s * (_CATCHING_UP if self._queue else 1)
        return datagrams

    def _number(self, packet: rtp.RtpPacket) -> bytes:
        self.sequence, self.packets_sent = self.sequence + 1, self.packets_sent + 1
        self.octets_sent += len(packet.payload)
        return rtp.serialize(packet._replace(sequence=self.sequence - 1, ssrc=self._ssrc))


def _new_sender(found: PayloadFormat, rate: int, settings: RelaySettings) -> Packetizer | Encoder:
    if settings.codec and found.encoding != CODED:
        return Encoder(rate, codec=settings.codec, bitrate=settings.bitrate, expected_loss=settings.expected_loss)
    encoding = settings.decoded_encoding if found.encoding == CODED else found.encoding
    return Packetizer(rate, encoding=encoding, packet_ms=pcm.longest_packet_ms(encoding, rate))
