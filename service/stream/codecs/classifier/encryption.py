"""Noticing that a stream has turned to SRTP on its way, as every ZRTP call does, or has turned back.

SRTP leaves the header as it is, makes the payload random, and nearly always adds a tag to it.
"""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import opus

# Authentication tags of 32, 64, 80, 96 and 128 bits, with or without a key identifier of up to four bytes.
_TAG_BYTES = frozenset(tag + key for tag in (4, 8, 10, 12, 16) for key in (0, 1, 2, 4))
# Of the codecs with a fixed bit rate.
_BYTES_PER_TICK = {**pcm.BYTES_PER_SAMPLE, "g722": 1, "g729": 10 / 80, "gsm": 33 / 160}
_UNJUDGED = ("amr", "amr-wb")
_FRAME_BYTES = {"g722": 20, "g729": 10, "gsm": 33}
# An eighth of random bytes are G.711's codes for over half of full scale, which speech seldom reaches.
QUIET_CODES = {
    law: bytes(np.flatnonzero(np.abs(pcm.decode(bytes(range(256)), law, pcm.NETWORK_ORDER)) < 0.5).tolist())
    for law in ("mulaw", "alaw")
}
_LEVELS = {law: np.arange(256) >> 4 & 7 ^ (5 if law == "alaw" else 0) for law in QUIET_CODES}
# The high halves of random bytes give a chi-square of 15 ± 5.5, and as G.711 they leap by 2.6 segments on average.
_LIKELY_CHI_SQUARE, _POSSIBLE_CHI_SQUARE = 36, 70
_LIKELY_LEAP, _POSSIBLE_LEAP = 2.2, 1.5
_LEAST_BYTES_WITH_NO_TAG = 160
# Opus looks random anyway, but for its first byte. It is encrypted if this many of its latest packets are odd.
_OPUS_ODD_PACKETS, _OPUS_WINDOW = 3, 5
# All the bits of random bytes give a chi-square of 255 ± 23.
_RANDOM_CHI_SQUARE = 370
_LEAST_G711_BYTES_TO_JUDGE = 80


class Encrypted(PacketError):
    def __init__(self, packets_before: int = 0) -> None:
        super().__init__("it is encrypted (SRTP), and voxmend has no keys; send plain RTP, or decrypt it in your PBX")
        self.packets_before = packets_before  # that passed for clear, and were not


class EncryptionWatch:
    """Judges each packet of a stream whose codec is known, as it arrives."""

    def __init__(self) -> None:
        self.is_encrypted = False
        self._last: rtp.RtpPacket | None = None
        self._untagged_bytes = -1  # While packets keep this length, only a tag could give them away, and there is none.
        self._passed = 0  # packets that could not be judged, just before this one
        self._oddities: deque[bool] = deque(maxlen=_OPUS_WINDOW)

    def check(self, packet: rtp.RtpPacket, encoding: str) -> None:
        """Raise Encrypted if the packet is."""
        last, self._last = self._last, packet
        if len(packet.payload) == self._untagged_bytes:
            return
        self._untagged_bytes = -1
        quiet_codes = QUIET_CODES.get(encoding)
        if quiet_codes and not packet.payload.translate(None, quiet_codes):
            self.is_encrypted = False
            return
        if last and (last.ssrc != packet.ssrc or last.payload_type != packet.payload_type):
            last = None
        was_encrypted = self.is_encrypted
        if encoding == "opus":
            self.is_encrypted = self._judge_opus(last, packet)
        elif encoding in _BYTES_PER_TICK:
            self.is_encrypted = self._judge_fixed_rate(last, packet, encoding)
        else:
            self.is_encrypted = False
        if self.is_encrypted:
            raise Encrypted(0 if was_encrypted else self._passed)

    def trusts_more_like(self, packet: rtp.RtpPacket, encoding: str) -> bool:
        """Whether payloads of this one's size need no check, but for `if_surely_clear` on those of G.711."""
        return len(packet.payload) == self._untagged_bytes or encoding in QUIET_CODES or encoding in _UNJUDGED

    def _judge_fixed_rate(self, last: rtp.RtpPacket | None, packet: rtp.RtpPacket, encoding: str) -> bool:
        excess = _excess_bytes(last, packet, encoding) if last else None
        if excess == 0 and not self.is_encrypted and encoding not in QUIET_CODES:
            self._untagged_bytes = len(packet.payload)
        is_like_last = bool(last and len(last.payload) == len(packet.payload))
        self._passed = int(excess in _TAG_BYTES and is_like_last)
        if encoding in pcm.ENCODINGS:
            return self._judge_pcm(last, packet.payload, encoding, has_tag=excess in _TAG_BYTES)
        return self._judge_coded(packet.payload, encoding, excess, is_like_last=is_like_last)

    def _judge_pcm(self, last: rtp.RtpPacket | None, payload: bytes, encoding: str, *, has_tag: bool) -> bool:
        """Encrypted PCM is noise at full scale."""
        if has_tag or self.is_encrypted:
            return _is_noise(payload, encoding, _POSSIBLE_CHI_SQUARE, _POSSIBLE_LEAP)
        # Linear noise at full scale is a test signal.
        may_lack_tag = encoding != "linear16" and len(payload) >= _LEAST_BYTES_WITH_NO_TAG
        if not (may_lack_tag and _is_noise(payload, encoding, _LIKELY_CHI_SQUARE, _LIKELY_LEAP)):
            return False
        self._passed = 1  # Very loud noise may look random in one packet, so it takes two.
        return bool(last and _is_noise(last.payload, encoding, _LIKELY_CHI_SQUARE, _LIKELY_LEAP))

    def _judge_coded(self, payload: bytes, encoding: str, excess: float | None, *, is_like_last: bool) -> bool:
        """G.722, G.729 and GSM look nearly random anyway, so only a tag gives them away."""
        if self.is_encrypted:
            return excess != 0
        has_tag = excess in _TAG_BYTES
        is_whole = not len(payload) % _FRAME_BYTES[encoding]
        if encoding == "g729" and is_whole:  # Its first may just be a longer packet.
            self._passed = 1
            return has_tag and is_like_last
        self._passed = int(is_like_last)
        return has_tag and not is_whole and _chi_square(payload) < _POSSIBLE_CHI_SQUARE

    def _judge_opus(self, last: rtp.RtpPacket | None, packet: rtp.RtpPacket) -> bool:
        """A sender may change its mode, but each of its packets lasts until the next one's timestamp."""
        if last is None:
            return self.is_encrypted
        has_changed = last.payload[0] >> 2 != packet.payload[0] >> 2
        if self.is_encrypted:
            self._oddities.append(has_changed)
            return any(self._oddities)
        self._oddities.append(has_changed and not _lasts_until(last, packet))
        if not self._oddities[-1] or sum(self._oddities) < _OPUS_ODD_PACKETS:
            return False
        self._passed = len(self._oddities) - self._oddities.index(True) + 1
        return True


def looks_random(packets: Sequence[rtp.RtpPacket], encoding: str) -> bool:
    """Whether the payloads use all values equally. Too few bytes of any codec but G.711 always seem to."""
    data = b"".join(packet.payload for packet in packets)
    if encoding in _LEVELS:
        return len(data) >= _LEAST_G711_BYTES_TO_JUDGE and _is_noise(data, encoding, _POSSIBLE_CHI_SQUARE, _LIKELY_LEAP)
    counts = np.bincount(np.frombuffer(data, np.uint8), minlength=256)
    return bool(256 * counts.var() / counts.mean() < _RANDOM_CHI_SQUARE)


def if_surely_clear(law: str, payload: bytes) -> bytes | None:
    """A payload of G.711 with no tag, unless it needs a closer look."""
    is_loud = payload.translate(None, QUIET_CODES[law])
    return None if is_loud and _is_noise(payload, law, _LIKELY_CHI_SQUARE, _LIKELY_LEAP) else payload


def may_be_encrypted(samples: Samples) -> bool:
    """Whether decoded PCM needs a closer look. Random bytes leap across the scale, as speech never does."""
    return bool(samples.max() > 0.5 and np.abs(np.diff(samples)).max() > 1)


def _excess_bytes(earlier: rtp.RtpPacket, later: rtp.RtpPacket, encoding: str) -> float | None:
    """How much longer a payload is than the step in the timestamps accounts for, or None if they do not tell."""
    count = rtp.wrapped_difference(later.sequence, earlier.sequence, rtp.SEQUENCE_MODULUS)
    ticks = rtp.wrapped_difference(later.timestamp, earlier.timestamp, rtp.TIMESTAMP_MODULUS)
    stepped_bytes = round(ticks * _BYTES_PER_TICK[encoding], 3)
    # Keep-alives and key presses use up numbers, but no time.
    if not count or (
        count != 1 and not stepped_bytes % len(later.payload) and stepped_bytes != count * len(later.payload)
    ):
        return None
    return len(later.payload) - stepped_bytes / count


def _lasts_until(earlier: rtp.RtpPacket, later: rtp.RtpPacket) -> bool:
    """Across a loss or a pause, it need only be Opus."""
    with suppress(PacketError):
        ticks = opus.ticks_of(earlier.payload)
        follows = (later.sequence - earlier.sequence) % rtp.SEQUENCE_MODULUS == 1 and not later.marker
        return not follows or (later.timestamp - earlier.timestamp) % rtp.TIMESTAMP_MODULUS == ticks
    return False


def _chi_square(payload: bytes) -> float:
    counts = np.bincount(np.frombuffer(payload, np.uint8) >> 4, minlength=16)
    return float(16 * (counts @ counts) / len(payload) - len(payload))


def _is_noise(payload: bytes, encoding: str, most_chi_square: float, least_leap: float) -> bool:
    if _chi_square(payload) >= most_chi_square:
        return False
    # A sound that swells from silence to full scale also uses every segment, but in order.
    levels = _LEVELS.get(encoding)
    return levels is None or bool(np.abs(np.diff(levels[np.frombuffer(payload, np.uint8)])).mean() > least_leap)
