"""The carriers, by name. To add one, give it a row here."""

import base64
import hmac

from voxmend.service.wire.carriers.carrier import Carrier, Signature


def _sign_as_twilio(url: str, auth_token: str) -> str:
    return base64.b64encode(hmac.digest(auth_token.encode(), url.encode(), "sha1")).decode()


# The two ways in which carriers spell the keys of their messages.
_CAMEL_CASE = ("sequenceNumber", "mediaFormat", "sampleRate")
_SNAKE_CASE = ("sequence_number", "media_format", "sample_rate")

TWILIO = Carrier("twilio", *_CAMEL_CASE, keeps_order=True, signature=Signature("X-Twilio-Signature", _sign_as_twilio))
TELNYX = Carrier("telnyx", *_SNAKE_CASE, keeps_order=False, token_header="x-telnyx-streaming-auth-token")
# Only Pipecat's serializers use these two, so the server has no route for them.
PLIVO = Carrier("plivo", *_CAMEL_CASE, keeps_order=True, stamps_time_of_day=True)
EXOTEL = Carrier("exotel", *_SNAKE_CASE, keeps_order=True, is_little_endian=True)

CARRIERS = {carrier.name: carrier for carrier in (TWILIO, TELNYX)}
