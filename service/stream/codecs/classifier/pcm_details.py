"""Telling the sample rate and the byte order of PCM, where nobody has stated them."""

from dataclasses import replace

from voxmend.service.stream.codecs.classifier import evidence
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.register.entry import UNKNOWN_TIME
from voxmend.service.wire import pcm, rtp

# If packets last 20 ms at another rate than the likeliest, this many may confirm the likeliest, and that many decide.
_PACKETS_TO_CONFIRM = 4
_PACKETS_TO_CHOOSE = 10
# A rate that has been played at is replaced only on the evidence of this long.
_TIME_TO_MEASURE_S = 0.5
_MOST_PASSAGES = 128


class PcmDetails:
    """`stated_rate` is final. `likeliest_rate` holds unless the arrival times contradict it."""

    def __init__(self, stated_rate: int, likeliest_rate: int | None) -> None:
        self._stated_rate = self._rate = stated_rate
        self._likeliest_rate = likeliest_rate
        self._is_rate_known = bool(stated_rate)
        self._is_order_known = False
        self._is_little_endian = False
        self._passages: list[tuple[int, float]] = []
        self._samples = 0

    @property
    def is_settled(self) -> bool:
        return self._is_rate_known and self._is_order_known

    def applied_to(self, found: PayloadFormat) -> PayloadFormat:
        if (found.sample_rate, found.is_little_endian) == (self._rate, self._is_little_endian):
            return found
        return replace(found, sample_rate=self._rate, is_little_endian=self._is_little_endian)

    def note(self, packet: rtp.RtpPacket, arrival: float, encoding: str) -> None:
        if not self._is_order_known:
            order = pcm.byte_order_of(packet.payload) if encoding == "linear16" else pcm.NETWORK_ORDER
            self._is_order_known = order is not None
            self._is_little_endian = order is pcm.LITTLE_ENDIAN
        if self._is_rate_known:
            return
        if arrival == UNKNOWN_TIME:
            self._rate = self._likeliest_rate or 0
            self._is_rate_known = bool(self._rate)
            return
        self._samples = len(packet.payload) // pcm.BYTES_PER_SAMPLE[encoding]
        self._passages.append((packet.timestamp, arrival))
        self._rate = self._rate or self._first_rate()
        if len(self._passages) >= _PACKETS_TO_CHOOSE and arrival > self._passages[0][1] + _TIME_TO_MEASURE_S:
            measured = self._steady_rate()
            self._rate = measured or self._rate
            self._is_rate_known = bool(measured)
        if len(self._passages) == _MOST_PASSAGES:
            del self._passages[: _MOST_PASSAGES // 2]

    def measure_again(self) -> None:
        """The packets have changed their length, which may be a change of rate."""
        if self._is_rate_known and not self._stated_rate:
            self._is_rate_known = False
            self._passages.clear()

    def conclude(self) -> None:
        """Choose a rate now, since no more packets will come."""
        if not self._rate and len(self._passages) >= _PACKETS_TO_CONFIRM:
            self._rate = self._steady_rate() or 0
        self._rate = self._rate or self._likeliest_rate or 0

    def _first_rate(self) -> int:
        """The rate to start with, or 0 to wait for more packets."""
        likeliest, usual = self._likeliest_rate, evidence.rate_for_20_ms(self._samples)
        if usual is None or usual == likeliest:
            return likeliest or 0
        if len(self._passages) < _PACKETS_TO_CONFIRM:
            return 0
        steady = self._steady_rate()
        if len(self._passages) < _PACKETS_TO_CHOOSE:
            return steady if steady and steady == likeliest else 0
        if steady or not likeliest:
            return steady or 0
        paces = evidence.paces_hz(self._passages)
        pace = paces[len(paces) // 2]
        return usual if evidence.distance(pace, usual) < min(evidence.distance(pace, likeliest), 2) else likeliest

    def _steady_rate(self) -> int | None:
        return evidence.steady_rate(evidence.paces_hz(self._passages), self._samples, self._likeliest_rate)
