"""Every processor on fixed input, through public names alone. Each case returns numbers."""

from dataclasses import astuple
from functools import partial
from pathlib import Path

import numpy as np

import voxmend
from tests.signals import ar_process, encode, markov_chain, packetize, rtp, speech, stream
from voxmend import Channel

VECTORS = Path(__file__).parents[1] / "vectors"

# The release's default method now goes by this name.
Concealer, Decoder, RawConcealer = (
    partial(receiver, method="classic") for receiver in (voxmend.Concealer, voxmend.Decoder, voxmend.RawConcealer)
)

_RELEASED_STATS = 10
_BLOCK = 160


def fingerprint(values):
    """One number for each block, which moves if any value in the block does."""
    flat = np.nan_to_num(np.concatenate([np.ravel(part) for part in values], dtype=np.float64))
    weights = np.random.RandomState(0).standard_normal(_BLOCK) / np.sqrt(_BLOCK)
    return np.append(np.pad(flat, (0, -len(flat) % _BLOCK)).reshape(-1, _BLOCK) @ weights, len(flat))


def _receive(receiver, packets, *, live=False, period_s=0.02, **faults):
    channel = Channel(seed=1, **{"loss": 0.15, "reorder": 0.05, "duplicate": 0.02, **faults})
    arrivals = [one for n, packet in enumerate(packets) for one in channel.push(packet, n * period_s)] + channel.flush()
    audio = [receiver.push(packet, time if live else None) for time, packet in arrivals] + [receiver.flush()]
    events = [[value for value in astuple(event) if not isinstance(value, str)] for event in receiver.take_events()]
    return [*audio, np.array(astuple(receiver.stats)[:_RELEASED_STATS]) / 1000, *(np.array(e) / 1000 for e in events)]


def _ordinary(rate, encoding, delay_ms, **network):
    receiver = Concealer(rate, encoding=encoding, delay_ms=delay_ms)
    return _receive(receiver, packetize(speech(rate), rate, encoding=encoding), **network)


def _interleaved(method, side_info):
    packets = packetize(speech(), interleave=4, packet_ms=8, side_info=side_info)
    return _receive(Concealer(8000, method=method.replace("auto", "classic")), packets, period_s=0.008)


def _coded(codec, rate, **network):
    packets = _predictive_packets(rate) if codec == "predictive" else encode(speech(rate), rate, codec=codec)
    return _receive(Decoder(rate), packets, **network)


def _predictive_packets(rate):
    """The release's own. This encoder's choices turn on rounding, which differs between processors."""
    with np.load(VECTORS / "predictive-packets-0.1.0.npz") as stored:
        return [packet.tobytes() for packet in np.split(stored[f"bytes {rate}"], stored[f"ends {rate}"][:-1])]


def _eventful_call():
    x = speech()
    packets = [*stream(x[:4000]), rtp(25, 4000, b"\x40", 13), rtp(26, 4400, b"\5\0\0\0", 101)]
    packets += stream(x[4000:8000], sequence=27, timestamp=6000) + stream(x[8000:], 240, ssrc=8)
    return _receive(Concealer(8000), packets, loss=0.05)


def _raw():
    receiver, pieces = RawConcealer(16_000), []
    for index, piece in enumerate(np.array_split(speech(16_000), 23)):
        pieces += [receiver.push(piece), receiver.lost(7 * (index % 9))]
    return [*pieces, receiver.flush()]


def _bytes(packets):
    return [np.frombuffer(b"".join(packets), np.uint8)]


def _hmm():
    transitions = np.array([[0.9, 0.1], [0.2, 0.8]])
    states, noise = markov_chain(transitions, 2000)
    hmm = voxmend.OnlineHMM(transitions, levels=[0, 1], noise=0.5, learn=["transitions", "noise"], memory=300)
    return [hmm.push(states + 0.5 * noise).states, hmm.flush().states, hmm.transitions]


def _autoregressive():
    coding = voxmend.design_coding([0.9], 0.1)
    indices = voxmend.AREncoder(coding).push(ar_process(2000, [1, -0.9]))
    decoder = voxmend.ARDecoder(coding, lag=2)
    return [decoder.push(indices, np.arange(2000) % 9 == 0), decoder.flush()]


def _demodulators():
    x = 0.3 * np.cos(2 * np.pi * 500 * np.arange(2000) / 8000)
    bands = voxmend.DesaDemodulator(8000, [500]).push(x)
    return [voxmend.AmFmDemodulator(8000, [480]).push(x).resynthesis, bands.amplitude]


CASES = {
    **{
        f"Concealer {rate} {encoding} {delay_ms} ms": partial(_ordinary, rate, encoding, delay_ms)
        for rate, encoding in ((8000, "mulaw"), (8000, "alaw"), (16_000, "linear16"), (44_100, "linear16"))
        for delay_ms in (0, 20, 60)
    },
    "Concealer, bursts": partial(_ordinary, 8000, "linear16", 40, loss=0.3, burst=5),
    "Concealer, live": partial(_ordinary, 8000, "linear16", 40, live=True, jitter_ms=6),
    "Concealer, live with drift": partial(_ordinary, 8000, "linear16", 40, live=True, period_s=0.0199),
    "Concealer, silence, a key and a transfer": _eventful_call,
    **{
        f"Concealer {method} {side_info=}": partial(_interleaved, method, side_info)
        for method in ("auto", "kalman", "wiener", "jayant", "linear", "zero")
        for side_info in (False, True)
    },
    "RawConcealer": _raw,
    **{
        f"Decoder {codec} {rate}": partial(_coded, codec, rate)
        for codec in ("predictive", "switched-dpcm", "switched-celp", "switched-vocoder", "amfm")
        for rate in (8000, 16_000)
    },
    "Decoder, soft symbols": partial(_coded, "switched-dpcm", 8000, snr_db=0, excitation_snr_db=6),
    "Decoder, live": partial(_coded, "predictive", 8000, live=True, jitter_ms=6),
    "Packetizer mulaw": lambda: _bytes(packetize(speech(), encoding="mulaw")),
    "Packetizer interleaved": lambda: _bytes(packetize(speech(), interleave=3, side_info=True)),
    "OnlineHMM": _hmm,
    "AREncoder and ARDecoder": _autoregressive,
    "demodulators": _demodulators,
}
