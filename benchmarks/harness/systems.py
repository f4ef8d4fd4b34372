"""The systems under test, behind one interface: clean audio and a flag for each packet in, what is heard out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import resample_poly

from benchmarks.harness import opus_neural, peers
from voxmend import Channel, Concealer, Decoder, Encoder, Packetizer
from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.stream.settings import Delay
from voxmend.service.stream.simulation.simulation import SEEDED_COUNTERS, Simulation

System = Callable[[Samples, int, Flags], Samples]


class _FlaggedChannel(Channel):
    """Takes its losses packet by packet, whatever the packets' length."""

    def __init__(self, lost: Flags) -> None:
        super().__init__()
        self._flags = iter(lost)

    def _is_lost(self, now: float) -> bool:
        return bool(next(self._flags))


@dataclass(frozen=True)
class Voxmend:
    delay_ms: Delay = "auto"
    method: str = "auto"
    encoding: str = "linear16"
    packet_ms: float = 20
    interleave: int = 1
    side_info: bool = False

    def sender(self, sample_rate: int) -> Packetizer:
        return Packetizer(
            sample_rate,
            encoding=self.encoding,
            packet_ms=self.packet_ms,
            interleave=self.interleave,
            side_info=self.side_info,
            **SEEDED_COUNTERS,
        )

    def __call__(self, clean: Samples, sample_rate: int, lost: Flags) -> Samples:
        receiver = Concealer(sample_rate, delay_ms=self.delay_ms, method=self.method)
        simulation = Simulation(self.sender(sample_rate), _FlaggedChannel(lost), receiver)
        return np.concatenate((simulation.push(clean), simulation.flush()))


@dataclass(frozen=True)
class Coded:
    expected_loss: float = 0.1
    delay_ms: Delay = "auto"
    codec: str = "predictive"
    kilobits: int | None = None

    def __call__(self, clean: Samples, sample_rate: int, lost: Flags) -> Samples:
        sender = Encoder(sample_rate, codec=self.codec, bitrate=self.kilobits, expected_loss=self.expected_loss)
        simulation = Simulation(sender, _FlaggedChannel(lost), Decoder(sample_rate, delay_ms=self.delay_ms))
        return np.concatenate((simulation.push(clean), simulation.flush()))


@dataclass(frozen=True)
class Opus:
    fec: bool = False
    bitrate: int = 64_000
    copies: int = 1  # of each frame, in successive packets

    def __call__(self, clean: Samples, sample_rate: int, lost: Flags) -> Samples:
        all_lost = np.all([np.roll(lost, -copy) for copy in range(self.copies)], axis=0)
        return _opus_stream(clean.tobytes(), sample_rate, self.bitrate, self.fec).decode(all_lost)[0]


@lru_cache(maxsize=4)
def _opus_stream(clean: bytes, sample_rate: int, bitrate: int, fec: bool) -> peers.OpusStream:
    """One clip is often tried at several losses."""
    return peers.OpusStream(np.frombuffer(clean, np.float32), sample_rate, bitrate=bitrate, fec=fec)


def neural_opus(clean: Samples, sample_rate: int, lost: Flags) -> Samples:
    """Its network runs only in wide band, so narrow-band speech is coded at 16 kHz too."""
    wide = np.asarray(resample_poly(clean, opus_neural.SAMPLE_RATE, sample_rate), np.float32)
    heard = opus_neural.decode(_opus_stream(wide.tobytes(), opus_neural.SAMPLE_RATE, Opus.bitrate, False), lost)
    return np.asarray(resample_poly(heard, sample_rate, opus_neural.SAMPLE_RATE), np.float32)


def opus_with_dred(bitrate: int, wait_ms: int, clean: Samples, sample_rate: int, lost: Flags) -> Samples:
    """With FEC too. Its DRED reaches as far back as the decoder waits, since a longer one scores no better."""
    return opus_neural.decode(_dred_stream(clean.tobytes(), bitrate, wait_ms), lost, wait_ms)


@lru_cache(maxsize=1)
def _dred_stream(clean: bytes, bitrate: int, dred_ms: int) -> peers.OpusStream:
    samples, library = np.frombuffer(clean, np.float32), opus_neural.library()
    return peers.OpusStream(samples, 16_000, bitrate=bitrate, fec=True, dred_ms=dred_ms, library=library)


def g726(clean: Samples, sample_rate: int, lost: Flags) -> Samples:
    return peers.g726(clean, lost)


def spandsp(clean: Samples, sample_rate: int, lost: Flags) -> Samples:
    return peers.spandsp_conceal(clean, lost)


ZEROS, SPANDSP, OPUS, OPUS_FEC = "zeros", "spandsp", "Opus's concealment", "Opus with FEC"
DEFAULT = "voxmend"
DELAY_0, DELAY_20 = (f"voxmend, delay {delay_ms} ms" for delay_ms in (0, 20))

NEURAL_OPUS, CLASSIC_0, CLASSIC_20 = "Opus's neural concealment", "classic, delay 0 ms", "classic, delay 20 ms"

_AT_ANY_RATE: dict[str, System] = {
    DEFAULT: Voxmend(),
    OPUS: Opus(),
    OPUS_FEC: Opus(fec=True),
    CLASSIC_0: Voxmend(0, "classic"),
    CLASSIC_20: Voxmend(20, "classic"),
    DELAY_0: Voxmend(0),
    DELAY_20: Voxmend(20),
}
WIDE_BAND: dict[str, System] = {ZEROS: Voxmend(0, "zero"), NEURAL_OPUS: neural_opus, **_AT_ANY_RATE}
NARROW_BAND: dict[str, System] = {ZEROS: Voxmend(0, "zero"), SPANDSP: spandsp, **_AT_ANY_RATE}
