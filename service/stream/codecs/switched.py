"""The switched codecs, for links whose symbols arrive noisy. The decoder learns the channel and the talker."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.dsp.linear_prediction import whiten
from voxmend.kernels.jit import plain
from voxmend.kernels.switched import celp, decoding, dpcm, vocoder
from voxmend.kernels.switched.optimal_filter import Filter
from voxmend.kernels.switched.predictor_choice import ORDER, choose_predictors, describe_segments
from voxmend.service.models.band_matching import BandMatcher, nearest_gain
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.models.switched_tables import CELP, DPCM, VOCODER, Scheme, bit_patterns, scheme_of
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.codec import Codec, FrameEncoder, ReceiveSettings
from voxmend.service.stream.online_hmm import OnlineHMM
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder
from voxmend.service.wire.payloads import coded, switched
from voxmend.service.wire.payloads.switched import FRAME_SAMPLES

DECODERS = {"hard": decoding.HARD, "map": decoding.MAP, "optimal": decoding.OPTIMAL}
SNRS_DB = (-20, 100)

_TALKER_MEMORY_FRAMES, _NOISE_MEMORY_FRAMES, _FIRST_NOISE = 1000, 4, 0.6
# By then the chain has forgotten where it was.
_MOST_ERASED_SEGMENTS = 200


def noise_variance(name: str, snr_db: float) -> float:
    """The variance of the noise on symbols of ±1 at this Es/N0. An error calls the argument `name`."""
    return float(0.5 * 10 ** (-checks.number(name, snr_db, *SNRS_DB) / 10))


def check_bitrate(codec: str, bitrate: float | None) -> None:
    fixed = switched.bitrate_of(codec)
    if bitrate not in (None, fixed, fixed / 1000):
        raise ValueError(f"the bitrate of {codec} is always {fixed} b/s; leave it out")


class SwitchedEncoder(FrameEncoder):
    sample_rate, payload_type = NARROW_RATE, switched.BITS_PAYLOAD_TYPE

    def __init__(self, codec: str, scheme: Scheme) -> None:
        self._codec, self._scheme = codec, scheme
        self.bitrate, layout = switched.bitrate_of(codec), scheme.layout
        samples = [layout.sample_bits] * FRAME_SAMPLES if layout.sample_bits else []
        self._widths = np.array([*[layout.index_bits] * layout.segments, *layout.widths, *samples])
        self._signal = np.zeros(2 * FRAME_SAMPLES)
        self._last_index = 0
        self._memory = np.zeros((celp.MEMORY_ROWS, ORDER))  # of the encoder's filters
        self._matcher = BandMatcher(scheme.templates) if codec == VOCODER else None
        self._history = np.zeros(celp.HISTORY)

    def held_frames(self, expected_loss: float) -> int:
        return 1

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        symbols = bit_patterns(np.concatenate(self.encode(frame)), self._widths)
        return switched.serialize(switched.SwitchedPayload(self._codec, len(frame), symbols, False))

    def flush(self) -> list[bytes]:
        return []

    def encode(self, frame: Samples) -> tuple[Integers, Integers]:
        """The next frame's indices, and its excitation's values. Both ends run a short frame on to its full length."""
        scheme, signal = self._scheme, self._signal
        signal[:FRAME_SAMPLES] = signal[FRAME_SAMPLES:]
        signal[FRAME_SAMPLES:] = np.pad(frame, (0, FRAME_SAMPLES - len(frame)))
        if self._matcher:
            pitch, voicing = vocoder.find_voicing(signal)
            misfits, gains = self._matcher.match(signal, pitch, voicing)
            indices = self._choose(misfits)
            chosen = nearest_gain(gains[np.arange(len(indices)), indices])
            return indices, np.append(pitch, np.column_stack((voicing, chosen)))
        correlations, spectra = describe_segments(signal, scheme.layout.segments)
        indices = self._choose(np.log(np.maximum(correlations @ scheme.misfit_weights.T, 1)))  # Itakura's distance
        speech, taps = signal[FRAME_SAMPLES:], np.ascontiguousarray(scheme.bank.taps.T[indices], np.float64)
        if self._codec == DPCM:
            return indices, dpcm.encode_dpcm(speech, taps, self._memory[0])
        return indices, celp.encode_celp(speech, taps, spectra, self._history, self._memory)

    def _choose(self, misfits: Doubles) -> Integers:
        indices = choose_predictors(misfits, self._scheme.switch_costs, self._last_index)
        self._last_index = int(indices[-1])
        return indices


class _Decoding(NamedTuple):
    """How to decode one frame's symbols."""

    method: int
    lag: int  # in samples
    variance: float | None  # of the noise on the index bits, if the decoder is told


_HARD_DECISIONS = _Decoding(decoding.HARD, 0, None)


@dataclass(slots=True)
class SwitchedFrame(CodedFrame):
    symbols: Doubles = field(default_factory=lambda: np.zeros(0))
    how: _Decoding = _HARD_DECISIONS

    def new_decoder(self) -> FrameDecoder:
        return SwitchedDecoder(self.codec)


def _unpack(payload: bytes, settings: ReceiveSettings) -> list[SwitchedFrame]:
    codec, length, symbols, is_soft = switched.parse(coded.envelope_of(payload))
    how = _HARD_DECISIONS  # The checksum vouches for plain bits.
    if is_soft:
        how = _Decoding(
            DECODERS[settings.decoder], round(settings.lag_ms * NARROW_RATE / 1000), settings.noise_variance
        )
    waits = how.lag > 0 and how.method != decoding.HARD
    samples = np.empty(length, np.float32)
    return [SwitchedFrame(0, 0, samples, NARROW_RATE, needs_next=waits, codec=codec, symbols=symbols, how=how)]


class SwitchedDecoder(FrameDecoder):
    def __init__(self, codec: str) -> None:
        scheme = self._scheme = scheme_of(codec)
        self._codec, self._segments, self._width = codec, scheme.layout.segments, scheme.layout.index_bits
        states, self._length = len(scheme.transitions), FRAME_SAMPLES // self._segments
        self._learner = OnlineHMM(
            scheme.transitions,
            levels=bit_patterns(np.arange(states), np.full(states, self._width)).reshape(states, -1),
            noise=_FIRST_NOISE,
            lag=(0, self._segments - 1),
            learn=("transitions", "noise"),
            memory=_TALKER_MEMORY_FRAMES * self._segments,
            noise_memory=_NOISE_MEMORY_FRAMES * self._segments,
        )
        self._filter = Filter(np.full(states, 1 / states, np.float32), np.zeros((ORDER, states), np.float32))
        self._map_probabilities = self._filter.probabilities.copy()
        self._fields = plain((self._filter, scheme.bank, scheme.transitions, self._map_probabilities, self._length))
        self._field_probabilities = np.ones(scheme.fields.transitions.shape[:2])
        self._excitation_noise = np.zeros(2)
        self._source = np.zeros(celp.HISTORY)  # the state of whichever excitation this is

    def resume(self, past: Samples, concealed: int) -> None:
        """Treat the gap as erased observations of the Markov chain. The filters go on from its concealment."""
        erased = min(-(-concealed // FRAME_SAMPLES) * self._segments, _MOST_ERASED_SEGMENTS)
        self._learner.push(np.full((erased, self._width), np.nan))
        for _ in range(erased):
            for probabilities in (self._filter.probabilities, self._map_probabilities):
                probabilities[:] = probabilities @ self._scheme.transitions
        self._filter.memory[:] = np.outer(past[-ORDER:], self._filter.probabilities)
        if self._codec == CELP:
            a = np.append(1.0, -self._scheme.bank.taps[:, self._filter.probabilities.argmax()])
            self._source[:] = whiten(a, past.astype(np.float64), len(past) - len(self._source))

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        assert isinstance(frame, SwitchedFrame)
        (method, lag, variance), count = frame.how, self._segments * self._width
        indices = frame.symbols[:count]
        if method != decoding.HARD:
            self._learner.push(decoding.erase_faults(indices, np.nan).reshape(-1, self._width))
            if lag and isinstance(following, SwitchedFrame) and following.start <= horizon:
                indices = np.concatenate((indices, following.symbols[:count]))
        speech = decoding.decode_frame(
            self._fields,
            self._learner.transitions,
            indices.reshape(-1, self._width),
            (self._learner.noise**2, False) if variance is None else (variance, True),
            self._excitation(frame.symbols[count:], method),
            method,
            lag // self._length,
        )
        return speech[: len(frame.samples)]

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        """Return nothing: these codecs depend on their past too much to decode a frame alone."""
        return np.zeros(0, np.float32)

    def _excitation(self, symbols: Doubles, method: int) -> Doubles:
        noise = self._excitation_noise
        posteriors, rest, is_hard = decoding.read_fields(
            tuple(self._scheme.fields), self._field_probabilities, symbols, noise, method
        )
        if self._codec == DPCM:
            return dpcm.dpcm_excitation(posteriors, rest, noise[0], is_hard, self._source)
        if self._codec == CELP:
            return celp.celp_excitation(posteriors, self._source)
        return vocoder.vocoder_excitation(posteriors, self._source)


def _warm_up_encoder(name: str) -> None:
    SwitchedEncoder(name, scheme_of(name)).push(np.ones(FRAME_SAMPLES, np.float32), 0)


def _warm_up_learning() -> None:
    SwitchedDecoder(DPCM).resume(np.zeros(FRAME_SAMPLES, np.float32), 2 * FRAME_SAMPLES)


def _warm_up_decoders() -> None:
    """They share most of their kernels, so they are compiled in one process. The learning's are left to another."""
    for name in (DPCM, CELP, VOCODER):
        symbols = decoding.erase_faults(np.ones(switched.FRAME_BITS[name][0]), np.nan)
        frame = SwitchedFrame(0, 0, np.zeros(FRAME_SAMPLES, np.float32), NARROW_RATE, codec=name, symbols=symbols)
        SwitchedDecoder(name).decode(frame, None, 0)
    whiten(np.ones(1), np.ones(1), 0)


def _codec(name: str) -> Codec:
    def new_encoder(input_rate: int, bitrate: float | None) -> SwitchedEncoder:
        check_bitrate(name, bitrate)
        return SwitchedEncoder(name, scheme_of(name))

    return Codec(
        name,
        _unpack,
        recognises=lambda envelope: switched.codec_of(envelope) == name,
        new_encoder=new_encoder,
        encoder_warm_ups=((_warm_up_encoder, name),),
        decoder_warm_ups=((_warm_up_decoders,), (_warm_up_learning,)),
    )


SWITCHED_DPCM, SWITCHED_CELP, SWITCHED_VOCODER = map(_codec, (DPCM, CELP, VOCODER))
