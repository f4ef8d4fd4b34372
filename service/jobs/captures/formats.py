"""What each payload type of a captured stream carries. A recording can look ahead, so this is found first."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from voxmend.service.jobs.captures.offers import Offers
from voxmend.service.jobs.captures.streams import Stream
from voxmend.service.stream.codecs.classifier.classifier import Classifier, Signal, Verdict
from voxmend.service.stream.codecs.classifier.encryption import Encrypted
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.table import BY_SDP_NAME
from voxmend.service.stream.register.entry import UNKNOWN_TIME
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.sdp import RtpMap

# A type that gives no audio is looked at for this many packets, unless they may yet turn from SRTP to clear.
_PACKETS_TO_GIVE_UP = 500


@dataclass
class Formats:
    classifier: Classifier  # a new one, which starts from what was found
    codecs: dict[int, PayloadFormat] = field(default_factory=dict)  # the commonest first
    unplayable: dict[int, ValueError] = field(default_factory=dict)  # with the reason, the commonest first

    @property
    def sample_rate(self) -> int:
        """The highest of its codecs', or 0 if it has no audio that can be played."""
        return max((codec.sample_rate for codec in self.codecs.values()), default=0)

    @property
    def is_encrypted(self) -> bool:
        return not self.codecs and any(isinstance(reason, Encrypted) for reason in self.unplayable.values())


def identify(stream: Stream, offers: Offers, settings: ReceiverSettings) -> Formats:
    """Behind a NAT, an SDP's addresses are not those of the packets. Such an SDP is used only if the packets fit it."""
    sections, is_surely_its_own = offers.for_stream(stream.ends, stream.start)
    offered = {number: codec for media in reversed(sections) for number, codec in media.formats.items()}
    is_secure = bool(sections and sections[0].is_secure)
    if sections and not sections[0].is_audio:
        return Formats(Classifier(settings), unplayable=dict.fromkeys(stream.types, PacketError("it is video")))
    formats = _classify(stream, settings, offered, is_secure)
    # Packets cannot show that they are not of a codec that we lack, so such a name always stands.
    lacking = {number: codec for number, codec in offered.items() if codec.name.upper() not in BY_SDP_NAME}
    for names in (offers.anywhere() | offered, offered if is_surely_its_own else lacking):
        if formats.unplayable and not formats.is_encrypted and names != offered:
            other = _classify(stream, settings, names, is_secure)
            formats = other if len(other.codecs) > len(formats.codecs) else formats
    return formats


def _classify(stream: Stream, settings: ReceiverSettings, offered: Mapping[int, RtpMap], is_secure: bool) -> Formats:
    classifier = Classifier(settings, None, offered, is_secure=is_secure)
    verdicts = _verdicts(stream, classifier)
    formats = Formats(Classifier(settings, None, offered, is_secure=is_secure))
    for payload_type, _ in stream.types.most_common():
        judge = classifier.judges.get(payload_type)
        verdict = (judge and (judge.confirmed_format or judge.format or judge.refusal)) or verdicts.get(payload_type)
        if isinstance(verdict, PayloadFormat):
            try:
                verdict.require()
            except StreamError as error:
                formats.unplayable[payload_type] = error
            else:
                formats.codecs[payload_type] = verdict
                formats.classifier.assume(verdict)
        elif isinstance(verdict, PacketError):
            formats.unplayable[payload_type] = verdict
    return formats


def _verdicts(stream: Stream, classifier: Classifier) -> dict[int, Verdict]:
    """Show the classifier packets until every type is settled. Returns the last verdict on each."""
    verdicts: dict[int, Verdict] = {}
    unsettled = dict.fromkeys(stream.types, _PACKETS_TO_GIVE_UP)
    left = dict(stream.types)
    has_times = stream.has_times
    for time, data in stream.packets():
        if (payload_type := data[1] & 0x7F) not in unsettled:
            continue
        verdict = classifier.classify(rtp.parse_leniently(data), time if has_times else UNKNOWN_TIME)
        verdicts[payload_type] = verdict
        judge = classifier.judges.get(payload_type)
        left[payload_type] -= 1
        unsettled[payload_type] -= isinstance(verdict, PacketError) and not isinstance(verdict, Encrypted)
        is_done = verdict is Signal.KEY_PRESS or payload_type == rtp.COMFORT_NOISE or (judge and judge.is_settled)
        if is_done or not left[payload_type] or not unsettled[payload_type]:
            del unsettled[payload_type]
            if not unsettled:
                break
    classifier.conclude()
    return verdicts
