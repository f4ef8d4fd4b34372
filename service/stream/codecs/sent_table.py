"""The codecs that an Encoder offers. They have a table of their own, since most programs need not import them."""

from voxmend.service.stream.codecs import amfm, opus, predictive, switched

_ROWS = (
    predictive.PREDICTIVE,
    switched.SWITCHED_DPCM,
    switched.SWITCHED_CELP,
    switched.SWITCHED_VOCODER,
    amfm.AMFM,
    opus.OPUS,
)

SENT_CODECS = {codec.name: codec for codec in _ROWS}
# What an Encoder takes as `codec`.
ENCODERS = {codec.name: codec.new_encoder for codec in _ROWS if codec.new_encoder}
# Ours are told by their payloads.
OUR_CODECS = [codec for codec in _ROWS if codec.recognises]
