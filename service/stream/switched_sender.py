"""The switched coders' payloads, from frames of audio."""

import numpy as np

from voxmend.kernels import switched_celp, switched_dpcm, switched_vocoder
from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.predictor_choice import ORDER, choose_predictors, describe_segments
from voxmend.service.models.band_matching import BandMatcher, nearest_gain
from voxmend.service.models.switched_tables import DPCM, VOCODER, Scheme, bit_patterns
from voxmend.service.wire import switched
from voxmend.service.wire.switched import FRAME_SAMPLES


class SwitchedSender:
    def __init__(self, codec: str, scheme: Scheme) -> None:
        self._codec, self._scheme = codec, scheme
        layout = scheme.layout
        samples = [layout.sample_bits] * FRAME_SAMPLES if layout.sample_bits else []
        self._widths = np.array([*[layout.index_bits] * layout.segments, *layout.widths, *samples])
        self._signal = np.zeros(2 * FRAME_SAMPLES)
        self._last_index = 0
        self._memory = np.zeros((switched_celp.MEMORY_ROWS, ORDER))  # of the encoder's filters
        self._matcher = BandMatcher(scheme.templates) if codec == VOCODER else None
        self._history = np.zeros(switched_celp.HISTORY)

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
            pitch, voicing = switched_vocoder.find_voicing(signal)
            misfits, gains = self._matcher.match(signal, pitch, voicing)
            indices = self._choose(misfits)
            chosen = nearest_gain(gains[np.arange(len(indices)), indices])
            return indices, np.append(pitch, np.column_stack((voicing, chosen)))
        correlations, spectra = describe_segments(signal, scheme.layout.segments)
        indices = self._choose(np.log(np.maximum(correlations @ scheme.misfit_weights.T, 1)))  # Itakura's distance
        speech, taps = signal[FRAME_SAMPLES:], np.ascontiguousarray(scheme.bank.taps.T[indices], np.float64)
        if self._codec == DPCM:
            return indices, switched_dpcm.encode_dpcm(speech, taps, self._memory[0])
        return indices, switched_celp.encode_celp(speech, taps, spectra, self._history, self._memory)

    def _choose(self, misfits: Doubles) -> Integers:
        indices = choose_predictors(misfits, self._scheme.switch_costs, self._last_index)
        self._last_index = int(indices[-1])
        return indices
