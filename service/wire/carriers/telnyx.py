"""Telnyx's media streaming."""

from voxmend.service.wire.carriers.carrier import Carrier

TELNYX = Carrier(
    "telnyx",
    sequence="sequence_number",
    media_format="media_format",
    sample_rate="sample_rate",
    keeps_order=False,
    token_header="x-telnyx-streaming-auth-token",
)
