"""What a few packets show of their codec, and what their arrival times show of their sample rate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from voxmend.service.models.predictive_tables import NARROW_RATE, WIDE_RATE
from voxmend.service.stream.codecs.classifier.payload_format import CODED, PayloadFormat
from voxmend.service.stream.register.clock_rates import stamped_rate
from voxmend.service.stream.register.loss_map import WANDER_S
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded, interleaved

# Two packets are compared if they are at most this many numbers apart.
_FURTHEST_PAIR = 8
_PCM_RATES = (8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000)
# Every standard codec's frames, and nearly every sender's packets, last a multiple of 2.5 ms.
_FRAME_GRID_HZ = 400
_RATE_TOLERANCE = 1.15


class Fit(NamedTuple):
    """How well some packets fit a format."""

    agreeing: int  # packets that last until the next one's timestamp
    disagreeing: int  # those that do not, or that cannot be read


def self_described(packet: rtp.RtpPacket, output_rate: int | None) -> PayloadFormat | None:
    """The format of one of our own payloads. A checksum or an exact length tells those from any other."""
    payload = packet.payload
    if coded.is_ours(payload) and payload[0] >> 5 == coded.VERSION:
        is_wide = coded.envelope_of(payload).kind == coded.Kind.PREDICTIVE_WIDE
        return PayloadFormat(packet.payload_type, CODED, WIDE_RATE if is_wide else NARROW_RATE)
    with suppress(PacketError):
        if rate := interleaved.stated_rate(payload) or output_rate:
            encoding = interleaved.parse(payload, rate).encoding
            return PayloadFormat(packet.payload_type, encoding, rate, is_interleaved=True)
    return None


def ticks_in(candidate: PayloadFormat, payload: bytes) -> int | None:
    """How long a payload lasts, in ticks of its timestamps. It is 0 for DTX, and None if it cannot be read."""
    try:
        last = candidate.unpack(payload, candidate.settings)[-1]
    except PacketError:
        return None
    if last.starts_silence:
        return 0
    return last.end if candidate.is_pcm else last.end * candidate.clock_rate // candidate.sample_rate


def fit_of(candidate: PayloadFormat, packets: Sequence[rtp.RtpPacket], *, may_count_wrongly: bool = True) -> Fit:
    """`packets` are in the order of their numbers. DTX and the sender's pauses count neither way."""
    lengths = [ticks_in(candidate, packet.payload) for packet in packets]
    agreeing, disagreeing = 0, lengths.count(None)
    clock_rate = candidate.clock_rate or rtp.USUAL_CLOCK_RATE
    last_rate = None
    for length, (earlier, later) in zip(lengths, pairwise(packets), strict=False):
        count = (later.sequence - earlier.sequence) % rtp.SEQUENCE_MODULUS
        if not length or count > _FURTHEST_PAIR:
            continue
        step = rtp.wrapped_difference(later.timestamp, earlier.timestamp, rtp.TIMESTAMP_MODULUS)
        # The numbers between the two may have gone to lost audio, or to key presses and keep-alives.
        lengths_in_step = min(max(round(step / length), 1), count)
        is_exact = abs(step - lengths_in_step * length) <= min(WANDER_S * clock_rate, length / 4)
        # A sender may count another rate than its codec's, but then it keeps to it.
        is_telling = may_count_wrongly and count == 1 and not is_exact
        rate = _mistaken_rate(candidate, earlier.payload, length, step) if is_telling else None
        is_pause = step > 2 * length and not step * _FRAME_GRID_HZ % clock_rate and not candidate.is_pcm
        if is_exact or (rate and rate == last_rate):
            agreeing += candidate.encoding != "opus" or not candidate.is_bare or _look_like_opus(earlier, later)
        elif count == 1 and not rate and not is_pause:
            disagreeing += 1
        last_rate = rate if count == 1 else last_rate
    return Fit(agreeing, disagreeing)


def _look_like_opus(earlier: rtp.RtpPacket, later: rtp.RtpPacket) -> bool:
    """Nearly any bytes are valid Opus, digital silence too. A real sender seldom changes the mode in its first byte."""
    return earlier.payload[0] >> 2 == later.payload[0] >> 2 and len(set(earlier.payload)) > 2


def _mistaken_rate(candidate: PayloadFormat, payload: bytes, length: int, step: int) -> int | None:
    """The rate that the timestamps count, if G.722 or Opus is stamped at one that senders are known to use."""
    if candidate.encoding == "opus":
        others = (PayloadFormat.standard(0, name, None) for name in ("amr", "amr-wb", "gsm"))
        if len(payload) in (step, 2 * step) or any(ticks_in(other, payload) for other in others):
            return None
    elif candidate.encoding != "g722":
        return None
    return stamped_rate(step, length / candidate.clock_rate, candidate.clock_rate)


def rate_for_20_ms(samples: int) -> int | None:
    """The sample rate at which a packet has the usual duration, if that is a usual rate."""
    return 50 * samples if 50 * samples in _PCM_RATES else None


def paces_hz(passages: Sequence[tuple[int, float]]) -> list[float]:
    """How fast the timestamps rise, in order from the slowest. Each passage is a timestamp and its arrival time.

    Each packet is compared with the one half of the list later, so that jitter counts for little.
    """
    return sorted(
        rtp.wrapped_difference(later, earlier, rtp.TIMESTAMP_MODULUS) / max(then - before, 1e-6)
        for (earlier, before), (later, then) in zip(passages, passages[len(passages) // 2 :], strict=False)
    )


def steady_rate(paces: Sequence[float], samples: int, likeliest: int | None) -> int | None:
    """The sample rate that the middle half of the paces agree on, for packets of this many samples."""
    rates = [rate for rate in _PCM_RATES if not samples * _FRAME_GRID_HZ % rate] or _PCM_RATES
    quarter = len(paces) // 4
    nearest = min(rates, key=lambda rate: distance(paces[len(paces) // 2], rate))
    for rate in filter(None, (likeliest, nearest)):
        if max(distance(paces[quarter], rate), distance(paces[-1 - quarter], rate)) < _RATE_TOLERANCE:
            return rate
    return None


def distance(pace: float, rate: int) -> float:
    """The factor between the two."""
    return max(pace / rate, rate / pace) if pace > 0 else math.inf
