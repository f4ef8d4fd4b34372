"""Finding and filling the dropouts in a recording. Every other sample stays exactly as it was."""

from collections.abc import Iterable, Iterator

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.kernels.dsp.vectors import samples_in
from voxmend.service.stream.playout.raw_concealer import RawConcealer
from voxmend.service.wire.files.trace import STEP_MS

# Digital silence that lasts longer is a pause, or a noise gate.
SHORTEST_MS, LONGEST_MS = 2.5, 120

_PAST_MS, _FUTURE_MS, _EDGE_MS = 64, 40, 1.5
# Faint sound rounds to zero by itself, so beside a dropout it must be this many steps, and more beside a short one.
_LEAST_EDGE_STEPS, _SURE_MS = 1.5, 10
# By now a fill has faded away, so the rest of a longer gap can be left until later.
_LONGEST_FILL_MS = 1000
# A-law has no zero, and its silence is the level next to it.
_STEPS = {"PCM_S8": 2**-7, "PCM_U8": 2**-7, "ULAW": 2**-12, "ALAW": 2**-11}
_SILENCE = {"ALAW": 2**-12}


class DropoutRepair:
    """Conceals a recording's dropouts, channel by channel. A `trace` says what was lost; otherwise it is found."""

    def __init__(self, sample_rate: int, subtype: str = "PCM_16", trace: Flags | None = None) -> None:
        self._rate, self._trace = sample_rate, trace
        self._step, self._silence = _STEPS.get(subtype, 2**-15), _SILENCE.get(subtype, 0.0)
        self._past, self._future = samples_in(_PAST_MS, sample_rate), samples_in(_FUTURE_MS, sample_rate)
        self.dropouts = 0
        self.filled_ms = 0.0

    def run(self, blocks: Iterable[Doubles]) -> Iterator[Doubles]:
        """Yield the repaired audio. Blocks have a column for each channel."""
        reach = samples_in(LONGEST_MS if self._trace is None else _LONGEST_FILL_MS, self._rate) + self._future
        held, origin, done = None, 0, 0  # `held` starts at sample `origin`, and its first `done` are out
        for block in blocks:
            if not np.isfinite(block).all():
                raise ValueError("the audio holds NaN or infinity; replace them first")
            held = block.copy() if held is None else np.concatenate((held, block))
            if (until := len(held) - reach) > done:
                self._fill_gaps(held, origin, done, until)
                yield held[done:until]
                dropped = max(until - self._past, 0)
                held, origin, done = held[dropped:], origin + dropped, until - dropped
        if held is not None:
            self._fill_gaps(held, origin, done, len(held))
            yield held[done:]

    def _fill_gaps(self, held: Doubles, origin: int, done: int, until: int) -> None:
        """Fill, in place, the gaps that start from `done` up to `until`."""
        counted = set()
        for x in held.T:
            gaps = self._found(x) if self._trace is None else self._traced(self._trace, origin, len(x))
            for index, (start, end) in enumerate(gaps):
                if done <= start < until:
                    following = gaps[index + 1][0] if index + 1 < len(gaps) else len(x)
                    x[start:end] = self._fill(x[max(start - self._past, 0) : start], end - start, x[end:following])
                    if not any((start + shift) in counted for shift in range(-8, 9)):  # One loss may hit every channel.
                        self.dropouts += self._trace is None or not self._is_lost_before(self._trace, origin + start)
                        self.filled_ms += 1000 * (end - start) / self._rate
                    counted.add(start)

    def _found(self, x: Doubles) -> list[tuple[int, int]]:
        starts, ends = _runs(np.abs(x) <= self._silence)
        lengths_ms, edge = (ends - starts) * 1000 / self._rate, samples_in(_EDGE_MS, self._rate)
        fits = (lengths_ms >= SHORTEST_MS) & (lengths_ms <= LONGEST_MS) & (starts > 0) & (ends < len(x))
        gaps = []
        for start, end, length_ms in zip(starts[fits].tolist(), ends[fits].tolist(), lengths_ms[fits], strict=True):
            level = min(np.sqrt(np.mean(side**2)) for side in (x[max(start - edge, 0) : start], x[end : end + edge]))
            if level >= _LEAST_EDGE_STEPS * self._step * max(_SURE_MS / length_ms, 1) ** 2:
                gaps.append((start, end))
        return gaps

    def _is_lost_before(self, trace: Flags, sample: int) -> bool:
        return sample > 0 and bool(trace[(sample - 1) * 1000 // (self._rate * STEP_MS)])

    def _traced(self, trace: Flags, origin: int, length: int) -> list[tuple[int, int]]:
        """The gaps in the trace. A long one is given in pieces, at the same places however the audio was cut."""
        step, most = self._rate * STEP_MS, _LONGEST_FILL_MS // STEP_MS
        first, last = origin * 1000 // step, min(-(-(origin + length) * 1000 // step), len(trace))
        gaps = []
        for start, end in zip(*_runs(trace[first:last]), strict=True):
            piece = first + int(start)
            begun = piece - np.argmin(np.append(trace[piece::-1], False)) + 1 if not start else piece
            for cut in range(int(begun) + (piece - int(begun)) // most * most, first + int(end), most):
                bounds = (-(-flag * step // 1000) - origin for flag in (cut, min(cut + most, first + int(end))))
                gaps.append(tuple(min(bound, length) for bound in bounds))
        return [(start, end) for start, end in gaps if start < end]

    def _fill(self, past: Doubles, count: int, future: Doubles) -> Doubles:
        concealer = RawConcealer(self._rate, delay_ms=_FUTURE_MS)
        pieces = concealer.push(past), concealer.lost(count * 1000 / self._rate), concealer.push(future[: self._future])
        return np.concatenate((*pieces, concealer.flush()), dtype=np.float64)[len(past) : len(past) + count]


def _runs(flags: Flags) -> tuple[np.typing.NDArray[np.intp], np.typing.NDArray[np.intp]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
