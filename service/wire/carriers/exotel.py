"""Exotel's AgentStream. Only Pipecat's serializer uses it, so it has no row in the server's table."""

from voxmend.service.wire.carriers.carrier import Carrier

EXOTEL = Carrier(
    "exotel",
    sequence="sequence_number",
    media_format="media_format",
    sample_rate="sample_rate",
    keeps_order=True,
    is_little_endian=True,
)
