"""Signals and packets for tests. Packets are built here, without the code under test."""

import struct
from bisect import bisect
from functools import cache

import numpy as np
import soundfile
from scipy.signal import lfilter, resample_poly, stft

from voxmend import SAMPLE_PATH, Encoder, FormantTracker, Packetizer, Stats

COUNTERS = {"ssrc": 0x766F786D, "first_sequence": 0, "first_timestamp": 0}

# Two resonances.
AR4 = np.real(np.poly([0.95 * np.exp(0.4j), 0.95 * np.exp(-0.4j), 0.85 * np.exp(1.5j), 0.85 * np.exp(-1.5j)]))


def quantised(x):
    return (np.clip(np.rint(np.asarray(x) * 32768), -32768, 32767) / 32768).astype(np.float32)


@cache
def _sample(rate):
    return quantised(resample_poly(soundfile.read(SAMPLE_PATH)[0], rate, 16_000))


def speech(rate=8000, seconds=2.0):
    return np.resize(_sample(rate), round(rate * seconds))


def tone(hertz, rate=8000, seconds=2.0):
    return quantised(0.5 * np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate))


def vowel(rate=8000, seconds=2.0, pitch=125, formants=(600, 1200, 2500)):
    x = np.zeros(round(rate * seconds))
    x[:: rate // pitch] = 1
    for formant in formants:
        radius = np.exp(-np.pi * 90 / rate)
        x = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * formant / rate), radius**2], x)
    return quantised(0.5 * x / np.abs(x).max())


def ar_process(length, a=AR4, seed=0):
    return lfilter([1], a, np.random.default_rng(seed).standard_normal(length + 500))[500:]


def markov_chain(transitions, length, seed=0):
    """States, and unit Gaussian noise for each."""
    rng, bounds, states = np.random.default_rng(seed), np.cumsum(transitions, axis=1).tolist(), [0]
    for draw in rng.random(length).tolist():
        states.append(bisect(bounds[states[-1]], draw))
    return np.array(states[1:]), rng.standard_normal(length)


def snr_db(clean, estimate):
    return 10 * np.log10(np.sum(np.square(clean)) / (np.sum(np.square(clean - estimate)) + 1e-30))


def likeness(clean, heard):
    """The correlation of the two spectrograms, which a speech codec keeps although it changes the waveform."""
    return np.corrcoef([np.abs(stft(x, nperseg=256)[2]).ravel() ** 0.5 for x in (clean, heard)])[0, 1]


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def steepest(x):
    return np.abs(np.diff(x)).max()


def rtp(sequence, timestamp, payload, payload_type=96, ssrc=7, flags=0x80):
    if isinstance(payload, np.ndarray):
        payload = (payload * 32768).astype(">i2").tobytes()
    return struct.pack("!BBHII", flags, payload_type, sequence % 2**16, timestamp % 2**32, ssrc) + payload


def stream(x, size=160, sequence=0, timestamp=0, **header):
    return [
        rtp(sequence + index, timestamp + start, x[start : start + size], **header)
        for index, start in enumerate(range(0, len(x), size))
    ]


def packetize(x, rate=8000, **settings):
    sender = Packetizer(rate, **COUNTERS | settings)
    return sender.push(x) + sender.flush()


def encode(x, rate=8000, **settings):
    sender = Encoder(rate, **COUNTERS | settings)
    return sender.push(x) + sender.flush()


def without(packets, lost):
    return [packet for index, packet in enumerate(packets) if index not in lost]


def random_losses(count, share, seed=0):
    """Indices of lost packets. The ends are spared, so that the output keeps its length."""
    return {
        int(index)
        for index in np.flatnonzero(np.random.default_rng(seed).random(count) < share)
        if 8 <= index < count - 8
    }


def counts(stats):
    """The figures that say what came and what was filled, to compare with `Stats(...)`."""
    names = "received", "lost", "late", "duplicate", "malformed"
    return Stats(
        concealed_ms=stats.concealed_ms, **{f"packets_{one}": getattr(stats, f"packets_{one}") for one in names}
    )


def receive(receiver, packets):
    return np.concatenate([*(receiver.push(packet) for packet in packets), receiver.flush()])


def voice(formants, pitch, seconds=0.6, rate=16_000):
    """A steady vowel with a falling source spectrum, made from its harmonics. `formants` are the lowest three."""
    harmonics = np.arange(pitch, min(7600, 0.48 * rate), pitch)
    delay = np.exp(-2j * np.pi * harmonics / 16_000)
    gains = 1 / (1 - 0.96 * delay)
    for formant in (*formants, *(formants[2] + 1000 * np.arange(1, 5))):
        radius = np.exp(-np.pi * (55 + 0.03 * formant) / 16_000)
        gains /= 1 - 2 * radius * np.cos(2 * np.pi * formant / 16_000) * delay + (radius * delay) ** 2
    x = np.real(np.exp(2j * np.pi * np.outer(np.arange(round(rate * seconds)) / rate, harmonics)) @ gains)
    return quantised(0.3 * x / np.abs(x).max())


def whisper(formants):
    """A second of noise through a vocal tract, at 16 kHz."""
    x = np.random.default_rng(0).standard_normal(16_000)
    for formant in (*formants, formants[2] + 1000, formants[2] + 2100, formants[2] + 3200):
        radius = np.exp(-np.pi * (90 + 0.03 * formant) / 16_000)
        x = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * formant / 16_000), radius**2], x)
    return quantised(0.3 * x / np.abs(x).max())


def track(x, rate=16_000):
    tracker = FormantTracker(rate)
    return np.concatenate((tracker.push(x), tracker.flush()))


def wav(audio, rate=16_000, tag=1, bits=16, channels=1, size=None, before=b"", after=b""):
    layout = struct.pack("<HHIIHH", tag, channels, rate, rate * channels * bits // 8, channels * bits // 8, bits)
    data = b"data" + struct.pack("<I", len(audio) if size is None else size) + audio
    return b"RIFF\xff\xff\xff\xffWAVE" + before + b"fmt \x10\0\0\0" + layout + before + data + after
