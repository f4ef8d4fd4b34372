"""Reading an Encoder's payloads, each of which says what codec it is in."""

from collections.abc import Sequence

from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded, dtmf, interleaved

_NOT_CODED = "the packets hold ordinary audio, not an Encoder's; give them to a Concealer, or to /v1/conceal"
_OUR_CODECS = [(codec.recognises, codec.unpack) for codec in CODECS.values() if codec.recognises]


class CodedDepacketizer:
    def __init__(self, settings: ReceiveSettings) -> None:
        self._settings = settings

    def unpack(self, packet: rtp.RtpPacket) -> Sequence[Frame]:
        payload_type, payload = packet.payload_type, packet.payload
        if payload_type == rtp.COMFORT_NOISE:
            return [Frame.silence()]
        if not payload:
            return []
        if payload_type not in rtp.DYNAMIC_TYPES:
            raise PacketError(_NOT_CODED)
        is_our_type = payload_type in coded.PAYLOAD_TYPES
        if not is_our_type and not coded.is_ours(payload):
            if len(payload) == dtmf.PAYLOAD_BYTES:
                return []
            if payload_type in (rtp.DYNAMIC_TYPES[0], interleaved.DEFAULT_PAYLOAD_TYPE):
                raise PacketError(_NOT_CODED)
        envelope = coded.parse(payload)
        for recognises, unpack in _OUR_CODECS:
            if recognises(envelope):
                return unpack(payload, self._settings)
        raise PacketError(f"the payload is of kind {envelope.kind}, which this voxmend cannot decode; upgrade it")
