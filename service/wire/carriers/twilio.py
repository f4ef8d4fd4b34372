"""Twilio's Media Streams."""

import base64
import hmac

from voxmend.service.wire.carriers.carrier import Carrier, Signature


def sign(url: str, auth_token: str) -> str:
    return base64.b64encode(hmac.digest(auth_token.encode(), url.encode(), "sha1")).decode()


TWILIO = Carrier(
    "twilio",
    sequence="sequenceNumber",
    media_format="mediaFormat",
    sample_rate="sampleRate",
    keeps_order=True,
    signature=Signature("X-Twilio-Signature", sign),
)
