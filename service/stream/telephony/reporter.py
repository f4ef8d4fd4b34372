"""The RTCP that one end of a call sends (RFC 3550, section 6)."""

import math
import random
import secrets

from voxmend.service.stream.telephony.listener import Listener
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtcp

# Reports come at half to one and a half times this interval, and the first twice as soon (section 6.3.1).
_INTERVAL_S = 5


class Reporter:
    def __init__(self, listener: Listener, speaker: Speaker) -> None:
        self._listener = listener
        self._speaker = speaker
        self._name = secrets.token_urlsafe(12)  # a CNAME that tells nothing of the host (RFC 7022)
        self._sent_at_report = 0
        self._last_report = 0  # the time in the caller's
        self._last_report_at = 0.0
        self.next_due = math.inf

    def start(self, now: float) -> None:
        self.next_due = now + _INTERVAL_S / 2 * random.uniform(0.5, 1.5)

    def note(self, data: bytes, now: float) -> None:
        """Take note of the caller's RTCP."""
        if (time := rtcp.sender_report_time(data)) is not None:
            self._last_report = time
            self._last_report_at = now

    def report(self, now: float, unix_time_s: float, clock_rate: int) -> bytes:
        listener = self._listener
        speaker = self._speaker
        block = None
        if (reception := listener.take_reception()) and listener.ssrc is not None:
            since_s = now - self._last_report_at if self._last_report else 0
            block = rtcp.ReportBlock(listener.ssrc, reception, self._last_report, since_s)
        sent = speaker.sender_info(now, clock_rate) if speaker.packets_sent > self._sent_at_report else None
        self._sent_at_report = speaker.packets_sent
        self.next_due = now + _INTERVAL_S * random.uniform(0.5, 1.5)
        return rtcp.serialize_report(speaker.ssrc, self._name, block, sent, unix_time_s)

    def requests(self) -> list[bytes]:
        """The NACKs that are due. Each follows an empty report, since a phone may refuse RTCP that has none."""
        ssrc = self._speaker.ssrc
        return [
            rtcp.serialize_report(ssrc, self._name, None, None, 0) + rtcp.serialize_nack(nack, ssrc)
            for nack in self._listener.take_nacks()
        ]
