"""The standard codecs, by name. To add one, give it a file beside this one, and a row here."""

from voxmend.service.stream.codecs import amr, g722, g729, gsm, opus, pcm
from voxmend.service.wire import rtp

_ROWS = (
    pcm.LINEAR16,
    pcm.MULAW,
    pcm.ALAW,
    opus.OPUS,
    g722.G722,
    g729.G729,
    gsm.GSM,
    amr.AMR,
    amr.AMR_WB,
)

CODECS = {codec.name: codec for codec in _ROWS}
# What a Concealer takes as `encoding`.
ENCODINGS = tuple(CODECS)
BY_SDP_NAME = {codec.sdp_name.upper(): codec for codec in _ROWS if codec.sdp_name}
# The codec and the sample rate that RFC 3551 fixes for each static payload type.
STATIC_TYPES = {number: (codec.name, rate) for codec in _ROWS for number, rate in codec.static_types.items()}
PAYLOAD_TYPES = sorted({*rtp.DYNAMIC_TYPES, *rtp.SLIN_TYPES, *STATIC_TYPES})


def checked_payload_type(value: int) -> int:
    if value not in PAYLOAD_TYPES:
        names = {number: name for number, (name, _) in STATIC_TYPES.items()} | dict.fromkeys(rtp.SLIN_TYPES, "linear16")
        static = ", ".join(f"{number} ({name})" for number, name in sorted(names.items()))
        raise ValueError(f"payload_type must be from 96 to 127, or one of {static}, not {value!r}")
    return int(value)
