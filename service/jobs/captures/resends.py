"""Finding the streams of a capture that are another's resends (RTX, RFC 4588). No SDP is needed to tell."""

from collections import defaultdict, deque
from itertools import islice

from voxmend.service.jobs.captures.streams import Stream
from voxmend.service.wire import rtp

# A resend repeats a packet at most this far from the stream's newest, in sequence numbers and in ticks.
_MOST_PACKETS_APART, _MOST_TICKS_APART = 500, 480_000
_NUMBER_BYTES = 2
_RESENDS_TO_JUDGE, _PACKETS_TO_FIND_THEM = 8, 500
# Only the latest streams on a path are tried, which bounds the time for a path that has thousands.
_MOST_TRIED = 16


def attach_resends(streams: list[Stream]) -> list[Stream]:
    """The streams that are not RTX. Those that are have been added to the `resends` of their originals."""
    earlier: defaultdict[object, deque[Stream]] = defaultdict(lambda: deque(maxlen=_MOST_TRIED))
    originals = []
    for stream in streams:
        # RTX has the original's ports and an SSRC of its own, or its SSRC and ports of its own.
        places = [(leg.source, leg.destination) for leg in stream.legs]
        places += [(leg.source[:-2], leg.destination[:-2], leg.ssrc) for leg in stream.legs]  # type: ignore[misc]
        may_be_rtx = all(map(rtp.is_dynamic, stream.types))
        tried = (one for place in places for one in reversed(earlier[place])) if may_be_rtx else ()
        if original := next((one for one in tried if _resends(stream, one)), None):
            original.resends += stream.legs
            continue
        originals.append(stream)
        for place in places:
            earlier[place].append(stream)
    return originals


def _resends(stream: Stream, original: Stream) -> bool:
    """Whether most of a stream's first packets start with the number, and have the time, of a recent one."""
    if stream.start > original.end + 1 or not original.types.keys().isdisjoint(stream.types):
        return False
    first = ((time, rtp.parse_leniently(data)) for time, data in islice(stream.packets(), _PACKETS_TO_FIND_THEM))
    # The others are padding, with which a sender probes the link.
    resends = list(islice((one for one in first if len(one[1].payload) > _NUMBER_BYTES), _RESENDS_TO_JUDGE))
    packets = original.packets()
    time, data = next(packets)
    fitting = 0
    for resent_at, resend in resends:
        while time < resent_at and (later := next(packets, None)):
            time, data = later
        newest = rtp.parse_leniently(data)
        number = int.from_bytes(resend.payload[:_NUMBER_BYTES])
        numbers = rtp.wrapped_difference(newest.sequence, number, rtp.SEQUENCE_MODULUS)
        ticks = rtp.wrapped_difference(newest.timestamp, resend.timestamp, rtp.TIMESTAMP_MODULUS)
        fitting += abs(numbers) <= _MOST_PACKETS_APART and abs(ticks) <= _MOST_TICKS_APART and numbers * ticks >= 0
    return 2 * fitting > len(resends)
