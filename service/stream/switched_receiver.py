"""The switched coders' frames, and their decoder, which learns the channel and the talker as it runs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from voxmend.kernels import switched_celp, switched_decoding, switched_dpcm, switched_vocoder
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.jit import plain
from voxmend.kernels.linear_prediction import whiten
from voxmend.kernels.predictor_choice import ORDER
from voxmend.kernels.switched_filter import Filter
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.models.switched_tables import CELP, DPCM, bit_patterns, scheme_of
from voxmend.service.stream.coded_frame import CodedFrame, FrameDecoder
from voxmend.service.stream.online_hmm import OnlineHMM
from voxmend.service.wire import switched
from voxmend.service.wire.switched import FRAME_SAMPLES

DECODERS = {"hard": switched_decoding.HARD, "map": switched_decoding.MAP, "optimal": switched_decoding.OPTIMAL}
MAX_LAG_MS = 20

_TALKER_MEMORY_FRAMES, _NOISE_MEMORY_FRAMES, _FIRST_NOISE = 1000, 4, 0.6
# By then the chain has forgotten where it was.
_MOST_ERASED_SEGMENTS = 200


class Listening(NamedTuple):
    method: int
    lag: int  # in samples
    variance: float | None  # of the noise on the index bits, if the decoder is told


_PLAIN = Listening(switched_decoding.HARD, 0, None)


@dataclass(slots=True)
class SwitchedFrame(CodedFrame):
    symbols: Doubles = field(default_factory=lambda: np.zeros(0))
    listening: Listening = _PLAIN

    def new_decoder(self) -> FrameDecoder:
        return SwitchedDecoder(self.codec)


def unpack_frame(payload: switched.SwitchedPayload, listening: Listening) -> SwitchedFrame:
    codec, length, symbols, is_soft = payload
    if not is_soft:  # The checksum vouches for these bits.
        listening = _PLAIN
    waits = listening.lag > 0 and listening.method != switched_decoding.HARD
    samples = np.empty(length, np.float32)
    return SwitchedFrame(
        0, 0, samples, waits=waits, codec=codec, clock_rate=NARROW_RATE, symbols=symbols, listening=listening
    )


class SwitchedDecoder:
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
        self._map_chances = self._filter.chances.copy()
        self._fields = plain((self._filter, scheme.bank, scheme.transitions, self._map_chances, self._length))
        self._field_chances = np.ones(scheme.fields.transitions.shape[:2])
        self._excitation_noise = np.zeros(2)
        self._source = np.zeros(switched_celp.HISTORY)  # the state of whichever excitation this is

    def resume(self, past: Samples, missed: int) -> None:
        """To the chain, a lost packet is an observation that says nothing. The filters go on from its fill."""
        erased = min(-(-missed // FRAME_SAMPLES) * self._segments, _MOST_ERASED_SEGMENTS)
        self._learner.push(np.full((erased, self._width), np.nan))
        for _ in range(erased):
            for chances in (self._filter.chances, self._map_chances):
                chances[:] = chances @ self._scheme.transitions
        self._filter.memory[:] = np.outer(past[-ORDER:], self._filter.chances)
        if self._codec == CELP:
            a = np.append(1.0, -self._scheme.bank.taps[:, self._filter.chances.argmax()])
            self._source[:] = whiten(a, past.astype(np.float64), len(past) - len(self._source))

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        assert isinstance(frame, SwitchedFrame)
        (method, lag, variance), count = frame.listening, self._segments * self._width
        indices = frame.symbols[:count]
        if method != switched_decoding.HARD:
            self._learner.push(switched_decoding.erase_faults(indices, np.nan).reshape(-1, self._width))
            if lag and isinstance(following, SwitchedFrame) and following.start <= horizon:
                indices = np.concatenate((indices, following.symbols[:count]))
        speech = switched_decoding.decode_frame(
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
        """These coders lean on their past too much for that."""
        return np.zeros(0, np.float32)

    def _excitation(self, symbols: Doubles, method: int) -> Doubles:
        noise = self._excitation_noise
        posteriors, rest, is_hard = switched_decoding.read_fields(
            tuple(self._scheme.fields), self._field_chances, symbols, noise, method
        )
        if self._codec == DPCM:
            return switched_dpcm.dpcm_excitation(posteriors, rest, noise[0], is_hard, self._source)
        if self._codec == CELP:
            return switched_celp.celp_excitation(posteriors, self._source)
        return switched_vocoder.vocoder_excitation(posteriors, self._source)
