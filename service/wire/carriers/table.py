"""The carriers, by name. To add one, give it a file beside this one, and a row here."""

from voxmend.service.wire.carriers import telnyx, twilio

_ROWS = (
    twilio.TWILIO,
    telnyx.TELNYX,
)

CARRIERS = {carrier.name: carrier for carrier in _ROWS}
