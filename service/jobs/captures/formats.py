"""What each payload type of a captured stream carries."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from voxmend.service.jobs.captures.offers import Offers
from voxmend.service.jobs.captures.survey import Stream
from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.stream.rtp.codec_detection import (
    CODED,
    LEAST_BYTES_TO_JUDGE,
    DetectedCodec,
    Hint,
    detect_codec,
    looks_random,
)
from voxmend.service.stream.rtp.encryption import Encrypted, EncryptionWatch
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.payloads.comfort_noise import may_be_comfort_noise
from voxmend.service.wire.sdp import Media

_EXAMPLES = 150
# A stream that is partly encrypted is tried in this many stretches, of this many packets.
_STRETCHES, _STRETCH_PACKETS = 100, 10
# Enough of the smallest packets to tell whether they are random.
_RANDOM_PACKETS = 30

_Detect = Callable[[list[rtp.RtpPacket]], DetectedCodec]


@dataclass
class Formats:
    codecs: dict[int, DetectedCodec] = field(default_factory=dict)  # the commonest first
    key_types: set[int] = field(default_factory=set)
    silence_types: set[int] = field(default_factory=set)
    unplayable: dict[int, str] = field(default_factory=dict)  # with the reason, the commonest first
    is_encrypted: bool = False
    clock_rates: dict[int, int] = field(default_factory=dict)  # of the unplayable types, where they are known

    @property
    def sample_rate(self) -> int:
        """The highest of its codecs', or 0 if it has no audio that can be played."""
        return max((codec.sample_rate for codec in self.codecs.values()), default=0)


def identify(stream: Stream, offers: Offers, hint: Hint | None) -> Formats:
    sections = offers.for_stream(stream.ends, stream.start)
    formats = Formats()
    for payload_type, packets in _examples(stream).items():
        media = next((media for media in sections if payload_type in media.formats), sections[0] if sections else None)
        offered = media.formats.get(payload_type) if media else None
        name = offered.name.upper() if offered else ""
        is_all_keys = all(map(dtmf.is_key_press, packets)) and name != "OPUS"
        is_unnamed_noise = (
            not name and bool(stream.types.keys() - {payload_type}) and all(map(may_be_comfort_noise, packets))
        )
        if name == "TELEPHONE-EVENT" or is_all_keys:
            formats.key_types.add(payload_type)
        elif payload_type == rtp.COMFORT_NOISE or name == "CN" or is_unnamed_noise:
            formats.silence_types.add(payload_type)
        elif formats.is_encrypted:
            continue
        else:
            _add_audio(formats, stream, packets, partial(_detect, media=media, offers=offers, hint=hint), media)
    if formats.is_encrypted:
        formats.key_types.clear()
    return formats


def _add_audio(
    formats: Formats, stream: Stream, packets: list[rtp.RtpPacket], detect: _Detect, media: Media | None
) -> None:
    payload_type = packets[0].payload_type
    try:
        found = _in_any_stretch(stream, packets, detect)
        if found.encoding != CODED:
            CODECS[found.encoding].require()
        if formats.codecs and (found.encoding == CODED) != (next(iter(formats.codecs.values())).encoding == CODED):
            raise PacketError("voxmend's own codecs cannot be mixed with others in one stream")
        formats.codecs[payload_type] = found
    except (PacketError, StreamError) as error:
        formats.unplayable[payload_type] = str(error)
        formats.is_encrypted = isinstance(error, Encrypted) and not formats.codecs
        if media and payload_type in media.formats:
            formats.clock_rates[payload_type] = media.formats[payload_type].sample_rate or rtp.USUAL_CLOCK_RATE
        elif payload_type in rtp.NARROW_CLOCK_TYPES:
            formats.clock_rates[payload_type] = rtp.USUAL_CLOCK_RATE


def _in_any_stretch(stream: Stream, packets: list[rtp.RtpPacket], detect: _Detect) -> DetectedCodec:
    """If the first packets tell no codec, that may be because some are encrypted, while others are clear."""
    try:
        return detect(packets)
    except PacketError:
        is_any_random = any(
            looks_random(packets[n : n + _RANDOM_PACKETS]) for n in range(0, len(packets), _STRETCH_PACKETS)
        )
        for stretch in _stretches(stream, packets[0].payload_type) if is_any_random else ():
            with suppress(PacketError):
                found = detect(stretch)
                if _is_any_encrypted(packets, found):
                    return found
                break
        raise


def _is_any_encrypted(packets: list[rtp.RtpPacket], codec: DetectedCodec) -> bool:
    watch = EncryptionWatch(was_clear=True)
    try:
        for packet in packets:
            watch.check(packet, codec.encoding)
    except Encrypted:
        return True
    return False


def _stretches(stream: Stream, payload_type: int) -> Iterator[list[rtp.RtpPacket]]:
    """They are spread over the stream, and each is long enough to tell whether it is random."""
    spacing = stream.types.total() // _STRETCHES
    stretch: list[rtp.RtpPacket] = []
    starts_at = 0
    for index, (_, data) in enumerate(stream.packets()):
        if index >= starts_at and (packet := rtp.parse_leniently(data)).payload_type == payload_type and packet.payload:
            stretch.append(packet)
            if len(stretch) >= _STRETCH_PACKETS and sum(len(one.payload) for one in stretch) >= LEAST_BYTES_TO_JUDGE:
                yield stretch
                stretch = []
                starts_at = index + spacing


def _detect(packets: list[rtp.RtpPacket], media: Media | None, offers: Offers, hint: Hint | None) -> DetectedCodec:
    payload_type = packets[0].payload_type
    if media and not media.is_audio:
        raise PacketError("it is video")
    offered = media.formats.get(payload_type) if media else None
    is_secure = bool(media and media.is_secure)
    try:
        return detect_codec(packets, offered, hint, is_secure=is_secure)
    except PacketError as error:
        if offered is None and payload_type in rtp.DYNAMIC_TYPES and (elsewhere := offers.anywhere(payload_type)):
            return detect_codec(packets, elsewhere, hint, is_secure=is_secure)
        if offered is None or isinstance(error, Encrypted):
            raise
        with suppress(PacketError):  # The SDP may be another call's, which had the same port.
            return detect_codec(packets, None, None)
        raise


def _examples(stream: Stream) -> dict[int, list[rtp.RtpPacket]]:
    """The first packets of each type that has payloads, the commonest type first."""
    counts = stream.types
    examples: dict[int, list[rtp.RtpPacket]] = {payload_type: [] for payload_type, _ in counts.most_common()}
    wanted = sum(min(count, _EXAMPLES) for count in counts.values())
    for _, data in stream.packets():
        packet = rtp.parse_leniently(data)
        if packet.payload and len(packets := examples[packet.payload_type]) < _EXAMPLES:
            packets.append(packet)
            wanted -= 1
            if not wanted:
                break
    return {payload_type: packets for payload_type, packets in examples.items() if packets}
