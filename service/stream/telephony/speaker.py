"""Sending an agent's speech and key presses as evenly paced RTP."""

import secrets
from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.telephony.reply_codecs import ReplyCodec
from voxmend.service.stream.telephony.speech_queue import SpeechQueue
from voxmend.service.wire import rtcp, rtp
from voxmend.service.wire.payloads import dtmf

_NOTHING = np.zeros(0, np.float32)
_LONGEST_QUEUE_S, _MOST_PIECES, _MOST_KEYS = 600, 200_000, 3000
# Silence follows a reply only after this long, so a program that hangs up or says more at once sends none.
_REST_S = 0.1
# A packet that is further behind its timestamp than this starts a talk spurt. Catching up would take a burst.
_MOST_LAG_S = 0.06
# Packets are due this much early, so that rounding does not make one miss the scheduler's tick.
_ROUNDING_S = 5e-7
# A key lasts 100 ms, and its end is sent three times (RFC 4733, section 2.5.1.4). A pause as long follows it.
_KEY_STEP_S = 0.02
_KEY_STEPS = 5
_KEY_ENDS = 3
_KEY_PAUSE_S = 0.1


class Speaker:
    """Times are monotonic seconds. Timestamps follow the clock.

    Silence is sent while there is nothing to say. A peer that latches sends nothing until it hears us, a NAT forgets
    a quiet port, and only a packet that is refused shows that the caller has gone.
    """

    def __init__(self, now: float) -> None:
        self.ssrc = secrets.randbits(32)
        self.packets_sent = 0
        self.queue = SpeechQueue()
        self._octets_sent = 0
        self._sequence = secrets.randbits(15)
        self._timestamp = secrets.randbits(31)  # of the next audio
        self._stamped_at: float | None = None  # the time that it stands for
        self._due = now
        self._rests_until = now + _REST_S
        self.next_due = self._rests_until  # when `take_due` may next have a packet
        self._starts_spurt = True
        self._key_packets: deque[tuple[int, int, bytes, bool]] = deque()  # the arguments of _numbered

    @property
    def is_idle(self) -> bool:
        return not self.queue and not self._key_packets

    def say(self, samples: Samples, sample_rate: int, now: float) -> None:
        if self.queue.seconds + len(samples) / sample_rate > _LONGEST_QUEUE_S or self.queue.pieces > _MOST_PIECES:
            raise ValueError(
                f"at most {_LONGEST_QUEUE_S} s, in {_MOST_PIECES} pieces, may wait to be spoken; say more later"
            )
        self._resume(now)
        self.queue.add_audio(samples, sample_rate, now)

    def press(self, digits: str, now: float) -> None:
        if not isinstance(digits, str) or set(digits.upper()) - set(dtmf.DIGITS):
            raise ValueError(f"the keys must be a string of {dtmf.DIGITS}, not {digits!r:.80}")
        if self.queue.keys + len(digits) > _MOST_KEYS:
            raise ValueError(f"at most {_MOST_KEYS} keys may wait to be sent; send more when some have been")
        self._resume(now)
        self.queue.add_keys(digits.upper())

    def take_due(self, now: float, codec: ReplyCodec, key_type: int) -> list[bytes]:
        packets = []
        while self._due <= now:
            if self._key_packets:
                packets.append(self._next_key_packet())
            elif not self.queue:
                if self._rests_until > now:
                    break
                packets.append(self._audio_packet(_NOTHING, now, codec))
                continue
            elif isinstance(item := self.queue.take(codec.packet_samples, codec.sample_rate, now), str):
                self._start_key(item, now, codec.clock_rate, key_type)
            else:
                packets.append(self._audio_packet(item, now, codec))
            self._rests_until = self._due + _REST_S
        self.next_due = self._rests_until if self._rests_until > self._due and self.is_idle else self._due
        return packets

    def sender_info(self, now: float, clock_rate: int) -> rtcp.SenderInfo:
        timestamp = self._timestamp + round((now - (self._stamped_at or now)) * clock_rate)
        return rtcp.SenderInfo(timestamp, self.packets_sent, self._octets_sent)

    def _resume(self, now: float) -> None:
        """After a rest, start at once. While silence is being sent, keep to its pace."""
        if self.is_idle and min(now, self._rests_until) > self._due:
            self._due, self._starts_spurt = now, True
        self.next_due = self._due

    def _audio_packet(self, samples: Samples, now: float, codec: ReplyCodec) -> bytes:
        payload_type, sample_rate, clock_rate, length, encode = codec
        if len(samples) < length:
            samples = np.concatenate((samples, np.zeros(length - len(samples), np.float32)))
        marker = self._follow_clock(now, clock_rate)
        packet = self._numbered(payload_type, self._timestamp, encode(samples), marker)
        duration_s = length / sample_rate
        self._advance(duration_s, clock_rate)
        self._due += duration_s
        return packet

    def _start_key(self, digit: str, now: float, clock_rate: int, key_type: int) -> None:
        self._starts_spurt = True
        self._follow_clock(now, clock_rate)
        for step in range(1, _KEY_STEPS + _KEY_ENDS):
            event = dtmf.KeyEvent(digit, step >= _KEY_STEPS, round(min(step, _KEY_STEPS) * _KEY_STEP_S * clock_rate))
            self._key_packets.append((key_type, self._timestamp, dtmf.serialize(event), step == 1))
        self._advance(_KEY_STEPS * _KEY_STEP_S + _KEY_PAUSE_S, clock_rate)
        self._starts_spurt = True

    def _next_key_packet(self) -> bytes:
        packet = self._key_packets.popleft()
        self._due = self._due + _KEY_STEP_S if self._key_packets else self._stamped_at or self._due
        return self._numbered(*packet)

    def _follow_clock(self, now: float, clock_rate: int) -> bool:
        """Move the timestamp on over any pause. Returns whether a talk spurt starts."""
        if self._stamped_at is None:
            self._stamped_at = now
        lag_s = now - self._stamped_at
        if not self._starts_spurt and lag_s <= _MOST_LAG_S:
            return False
        self._advance(max(lag_s, 0), clock_rate)
        self._due = self._stamped_at - _ROUNDING_S
        self._starts_spurt = False
        return True

    def _advance(self, duration_s: float, clock_rate: int) -> None:
        self._timestamp += round(duration_s * clock_rate)
        self._stamped_at = (self._stamped_at or 0) + duration_s

    def _numbered(self, payload_type: int, timestamp: int, payload: bytes, marker: bool) -> bytes:
        self._sequence += 1
        self.packets_sent += 1
        self._octets_sent += len(payload)
        return rtp.header(payload_type, self._sequence, timestamp, self.ssrc, marker) + payload
