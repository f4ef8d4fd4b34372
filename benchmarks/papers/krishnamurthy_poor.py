"""The paper proves its filter optimal, and gives no figures. Errors are against the same coder on a clean channel."""

import numpy as np

from benchmarks.papers.claims import Claim, Panel, Setting, listed, snr_db
from voxmend import Channel, Decoder, Encoder
from voxmend.kernels.arrays import Samples
from voxmend.service.models.switched_tables import LAYOUTS

_SNRS_DB = (-4, -2, 0, 2, 4)
_DECODERS = {
    "hard decisions": ("hard", 0),
    "the HMM filter's state": ("map", 0),
    "filter": ("optimal", 0),
    "smoother": ("optimal", 20),
}


def _hear(packets: list[bytes], snr: float | None, name: str) -> Samples:
    method, lag_ms = _DECODERS[name]
    channel, decoder = Channel(snr_db=snr), Decoder(8000, decoder=method, lag_ms=lag_ms, snr_db=snr)
    return np.concatenate([*(decoder.push(channel.push(packet, 0)[0][1]) for packet in packets), decoder.flush()])


def check(setting: Setting) -> list[Claim]:
    snrs, claims = (0,) if setting.is_quick else _SNRS_DB, []
    for codec in LAYOUTS:
        packets = Encoder(8000, codec=codec).push(np.concatenate(setting.speech[:3]))
        clean = _hear(packets, None, "filter")
        curves = {name: [snr_db(clean, _hear(packets, snr, name)) for snr in snrs] for name in _DECODERS}
        setting.panels.append(Panel(codec, "Es/N0, dB", "SNR, dB", snrs, curves))
        ours = [curve[snrs.index(0)] for curve in curves.values()]
        text = f"{codec} at 0 dB: SNR rises from hard decisions, to the HMM's state, to the filter, to the smoother"
        claims.append(Claim(text, "by proof", f"{listed(ours)} dB", all(np.diff(ours) > 0)))
    return claims
