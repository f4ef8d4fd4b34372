"""Our interleaved payload. It wraps PCM or G.711 and names which, so it needs no setting and no row in the table."""

from collections.abc import Sequence

import numpy as np

from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import pcm
from voxmend.service.wire.payloads import interleaved


def unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    """The packet's whole group, with zeros for the samples of its other packets."""
    encoding, interleave, phase, length, model, audio = interleaved.parse(payload, settings.sample_rate)
    samples = np.zeros(length, np.float32)
    samples[phase::interleave] = pcm.decode(audio, encoding, pcm.NETWORK_ORDER)
    absent, start = (1 << interleave) - 1 - (1 << phase), -interleaved.samples_before(phase, interleave, length)
    return (Frame(-phase, start, samples, settings.sample_rate, interleave, absent, model),)
