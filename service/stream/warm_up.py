"""Compiling the kernels ahead of use."""

import numpy as np

from voxmend.service.stream.channel import Channel
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.decoder import Decoder
from voxmend.service.stream.encoder import CODECS, Encoder
from voxmend.service.stream.formant_tracker import FormantTracker
from voxmend.service.stream.interpolators import INTERPOLATORS
from voxmend.service.stream.packetizer import Packetizer
from voxmend.service.stream.retimer import Retimer
from voxmend.service.stream.simulation import Simulation

_RATE = 8000


def warm_up() -> None:
    """Compile the kernels that streams use into Numba's cache, or load them from it, so that no stream has to."""
    tone = (0.5 * np.sin(np.arange(_RATE // 2) * 0.2)).astype(np.float32)
    losses = [False, False, True, False, False, True, True, True, True, False]
    for method in INTERPOLATORS:
        for interleave, side_info in ((1, False), (2, False), (2, True)):
            sender = Packetizer(_RATE, interleave=interleave, side_info=side_info)
            simulation = Simulation(sender, Channel(trace=losses), Concealer(_RATE, method=method))
            simulation.push(tone)
            simulation.flush()
    for codec in CODECS:
        channel = Channel(trace=losses, snr_db=None if codec == "predictive" else 0)
        simulation = Simulation(Encoder(_RATE, codec=codec), channel, Decoder(2 * _RATE))
        simulation.push(tone)
        simulation.flush()
    FormantTracker(_RATE).push(tone)
    Retimer(_RATE, may_slip=True).retime(tone, _RATE // 100, 0)
