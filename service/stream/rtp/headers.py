"""A sender's RTP counters, and the packets that it keeps for resending."""

import secrets

from voxmend.service.stream import checks
from voxmend.service.stream.rtp.resending.send_history import HISTORIES_MS, SendHistory
from voxmend.service.wire import rtp


def _given_or_random(name: str, value: int | None, bits: int) -> int:
    """A random value is in the lower half of the range, since some receivers stumble if a counter wraps early."""
    return secrets.randbits(bits - 1) if value is None else checks.integer(name, value, 0, (1 << bits) - 1)


class Headers:
    def __init__(
        self,
        payload_type: int,
        ssrc: int | None,
        first_sequence: int | None,
        first_timestamp: int | None,
        clock_rate: int,
        history_ms: float,
    ) -> None:
        self._payload_type = payload_type
        self.ssrc = _given_or_random("ssrc", ssrc, 32)
        self._sequence = _given_or_random("first_sequence", first_sequence, 16)
        self._timestamp = _given_or_random("first_timestamp", first_timestamp, 32)
        self._is_first = True
        length = round(checks.number("history_ms", history_ms, *HISTORIES_MS) * clock_rate / 1000)
        self._history = SendHistory(self.ssrc, length) if length else None

    def wrap(self, payload: bytes, ticks: int, other_type: int | None = None) -> bytes:
        """The next packet. The one after it is stamped `ticks` later."""
        payload_type = self._payload_type if other_type is None else other_type
        packet = rtp.RtpPacket(payload_type, self._sequence, self._timestamp, self.ssrc, payload, self._is_first)
        data = rtp.serialize(packet)
        if self._history:
            self._history.add(self._sequence % rtp.SEQUENCE_MODULUS, data, ticks)
        self._sequence += 1
        self._timestamp += ticks
        self._is_first = False
        return data

    def resend(self, feedback: bytes) -> list[bytes]:
        return self._history.resend(memoryview(feedback).tobytes()) if self._history else []
