"""The RTCP that one end of a call sends (RFC 3550, section 6)."""

import math
import random
import secrets

from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.telephony.speaker import Speaker
from voxmend.service.wire import rtcp, rtp

# Reports come at half to one and a half times this interval, and the first twice as soon (section 6.3.1).
_INTERVAL_S = 5


class Reporter:
    def __init__(self, receiver: RtpReceiver, speaker: Speaker, unix_offset_s: float) -> None:
        self._unix_offset_s = unix_offset_s  # from monotonic time to the time of day
        self._receiver = receiver
        self._speaker = speaker
        self._name = secrets.token_urlsafe(12)  # a CNAME that tells nothing of the host (RFC 7022)
        self._sent_at_report = 0
        self._lost_at_report = 0
        self._highest_at_report: int | None = None
        self._last_report = 0  # the time in the caller's
        self._last_report_at = 0.0
        self.next_due = math.inf

    def start(self, now: float) -> None:
        if self.next_due == math.inf:
            self.next_due = now + _INTERVAL_S / 2 * random.uniform(0.5, 1.5)

    def note(self, data: bytes, now: float) -> None:
        """Take note of the caller's RTCP."""
        if (time := rtcp.sender_report_time(data)) is not None:
            self._last_report = time
            self._last_report_at = now

    def report(self, now: float, clock_rate: int) -> bytes:
        speaker = self._speaker
        block = None
        if (reception := self._take_reception()) and self._receiver.ssrc is not None:
            since_s = now - self._last_report_at if self._last_report else 0
            block = rtcp.ReportBlock(self._receiver.ssrc, reception, self._last_report, since_s)
        sent = speaker.sender_info(now, clock_rate) if speaker.packets_sent > self._sent_at_report else None
        self._sent_at_report = speaker.packets_sent
        self.next_due = now + _INTERVAL_S * random.uniform(0.5, 1.5)
        return rtcp.serialize_report(speaker.ssrc, self._name, block, sent, now + self._unix_offset_s)

    def requests(self) -> list[bytes]:
        """The NACKs that are due. Each follows an empty report, since a phone may refuse RTCP that has none."""
        ssrc = self._speaker.ssrc
        return [
            rtcp.serialize_report(ssrc, self._name, None, None, 0) + rtcp.serialize_nack(nack, ssrc)
            for nack in self._receiver.take_nacks()
        ]

    def _take_reception(self) -> rtcp.Reception | None:
        """What a report should say of the caller's stream. Its share of loss is that since the last report."""
        register = self._receiver.register
        if (timeline := register.timeline) is None:
            return None
        sequence = timeline.newest.packet.sequence
        cycles = -((sequence - (timeline.newest.number - timeline.loss_map.first_number)) // rtp.SEQUENCE_MODULUS)
        since = timeline.loss_map.first_number - 1
        expected = timeline.newest.number - max(since, self._highest_at_report or since)
        fraction = 256 * max(register.lost - self._lost_at_report, 0) // max(expected, 1)
        self._lost_at_report = register.lost
        self._highest_at_report = timeline.newest.number
        jitter = round(register.jitter.seconds * timeline.stamped_rate)
        return rtcp.Reception(fraction, register.lost, cycles * rtp.SEQUENCE_MODULUS + sequence, jitter)
