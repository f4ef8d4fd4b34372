"""/v1/decode: the Encoder's packets in, audio out."""

from voxmend.service.api.conceal import RtpStream
from voxmend.service.api.connection import Stream
from voxmend.service.api.settings import DecodeSettings, Query, parse_query
from voxmend.service.stream.decoder import Decoder


def open_decode(query: Query) -> Stream:
    settings = parse_query(DecodeSettings, query)
    return RtpStream(Decoder(**settings.model_dump(exclude={"clock"})), settings)
