"""Finding and filling the dropouts in a recording. Every other sample stays exactly as it was."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.service.files.trace import STEP_MS
from voxmend.service.stream import checks
from voxmend.service.stream.playout.gap_filler import GapFiller
from voxmend.service.stream.playout.keys.detection import key_before

# Digital silence that lasts longer is a pause, or a noise gate.
SHORTEST_MS, LONGEST_MS = 2.5, 120

_PAST_MS, _FUTURE_MS, _EDGE_MS = 64, 40, 1.5
# A long gap fades to the room's sound, which is found in this much of the past.
_ROOM_MS = 3000
# Low sounds, and clipped ones, have flat stretches too. A flat top is as high as anything within _NEARBY_MS.
_SHORTEST_CONSTANT_MS, _NEARBY_MS = 5, 15
# Faint sound rounds to zero by itself, so beside a dropout it must be this many steps, and more beside a short one.
_LEAST_EDGE_STEPS, _SURE_MS = 1.5, 10
# By now a fill has faded away, so the rest of a longer gap can be left until later.
_LONGEST_FILL_MS = 1000
# A-law has no zero, and its silence is the level next to it.
_STEPS = {"PCM_S8": 2**-7, "PCM_U8": 2**-7, "ULAW": 2**-12, "ALAW": 2**-11}
_SILENCE = {"ALAW": 2**-12}


class DropoutRepair:
    """Conceals a recording's dropouts, channel by channel. A `trace` says what was lost; otherwise it is found.

    `missing` has the spans, in samples, that the container lacks. It may grow, ahead of the blocks that hold them.
    `on_gap` is told the start and the length of each fill, in seconds.
    """

    def __init__(
        self,
        sample_rate: int,
        subtype: str = "PCM_16",
        trace: Flags | None = None,
        missing: list[tuple[int, int]] | None = None,
        on_gap: Callable[[float, float], None] | None = None,
    ) -> None:
        self._rate, self._trace, self._missing, self._on_gap = sample_rate, trace, missing, on_gap
        self._step, self._silence = _STEPS.get(subtype, 2**-15), _SILENCE.get(subtype, 0.0)
        self._filled_until = -1
        self._past = self._samples(_ROOM_MS)
        self._future = self._samples(_FUTURE_MS)
        self.dropouts = 0
        self.filled_ms = 0.0

    def run(self, blocks: Iterable[Doubles]) -> Iterator[Doubles]:
        """Yield the repaired audio. Blocks have a column for each channel."""
        is_told = self._trace is not None or self._missing is not None
        reach = self._samples(_LONGEST_FILL_MS if is_told else LONGEST_MS) + self._future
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
        counted, missing = set(), self._missing_pieces(origin, len(held))
        # Only a long fill needs the long past. Searching it again would be wasted.
        skipped = max(done - self._samples(_PAST_MS), 0)
        for x in held.T:
            if self._trace is None:
                gaps = [(start + skipped, end + skipped) for start, end in self._found(x[skipped:])]
            else:
                gaps = self._traced(self._trace, origin, len(x))
            gaps = sorted([*missing, *(gap for gap in gaps if not any(a < gap[1] and gap[0] < b for a, b in missing))])
            for index, (start, end) in enumerate(gaps):
                if done <= start < until:
                    following = gaps[index + 1][0] if index + 1 < len(gaps) else len(x)
                    is_long = end - start > self._samples(_PAST_MS)
                    past = self._past if is_long else self._samples(_PAST_MS)
                    x[start:end] = self._fill(x[max(start - past, 0) : start], end - start, x[end:following])
                    if not any((start + shift) in counted for shift in range(-8, 9)):  # One loss may hit every channel.
                        self._count(origin + start, origin + end)
                    counted.add(start)

    def _count(self, start: int, end: int) -> None:
        self.dropouts += start != self._filled_until  # A long gap comes in pieces.
        self.filled_ms += 1000 * (end - start) / self._rate
        self._filled_until = end
        if self._on_gap:
            self._on_gap(start / self._rate, (end - start) / self._rate)

    def _missing_pieces(self, origin: int, length: int) -> list[tuple[int, int]]:
        """The container's gaps. A long one is given in pieces, at the same places however the audio was cut."""
        missing, most = self._missing or [], self._samples(_LONGEST_FILL_MS)
        while missing and missing[0][1] <= origin:
            del missing[0]
        return [
            (cut - origin, min(cut + most, end, origin + length) - origin)
            for start, end in missing
            for cut in range(start, min(end, origin + length), most)
        ]

    def _found(self, x: Doubles) -> list[tuple[int, int]]:
        """Runs of one value. A-law's two levels next to zero count as one."""
        levels = np.where(np.abs(x) <= self._silence, 0, x) if self._silence else x
        starts, ends = _runs(levels[1:] == levels[:-1])
        ends += 1
        lengths_ms, edge = (ends - starts) * 1000 / self._rate, self._samples(_EDGE_MS)
        shortest_ms = np.where(levels[starts] == 0, SHORTEST_MS, _SHORTEST_CONSTANT_MS)
        fits = (lengths_ms >= shortest_ms) & (lengths_ms <= LONGEST_MS) & (starts > 0) & (ends < len(x))
        gaps = []
        for start, end, length_ms in zip(starts[fits].tolist(), ends[fits].tolist(), lengths_ms[fits], strict=True):
            sides = x[max(start - edge, 0) : start], x[end : end + edge]
            level = min(np.sqrt(np.mean((side - levels[start]) ** 2)) for side in sides)
            is_abrupt = level >= _LEAST_EDGE_STEPS * self._step * max(_SURE_MS / length_ms, 1) ** 2
            # Beside a square wave's level, or a pause between two dropouts, lies another flat stretch.
            is_a_step = any(np.ptp(side) == 0 and abs(side[0]) > abs(x[start]) / 2 for side in sides)
            is_dropout = is_abrupt and not is_a_step and not (levels[start] and self._is_flat_top(x, start, end))
            if is_dropout and not self._is_pause_of_keys(x, start, end):
                gaps.append((start, end))
        return gaps

    def _is_pause_of_keys(self, x: Doubles, start: int, end: int) -> bool:
        """Whether an in-band key ends or starts at a run. A dropout within one press leaves its phases unbroken."""
        past = checks.samples(x[max(start - self._samples(_PAST_MS), 0) : start])
        future = checks.samples(x[end : end + self._future])
        if key := key_before(past, self._rate):
            return not key.goes_on_in(future, end - start, self._rate)
        return key_before(future[::-1].copy(), self._rate) is not None

    def _is_flat_top(self, x: Doubles, start: int, end: int) -> bool:
        """Whether a run is clipping, in which case the sound nearby just reaches it."""
        nearby, value = self._samples(_NEARBY_MS), x[start]
        around = np.concatenate((x[max(start - nearby, 0) : start], x[end : end + nearby]))
        is_top = (around / value).max() <= 1
        is_approached = max(abs(x[start - 1] / value - 1), abs(x[end] / value - 1)) < 0.25 and abs(value) > 0.05
        return bool(is_top and (is_approached or (np.abs(np.abs(around / value) - 1) < 0.001).any()))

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
        filler = GapFiller(self._rate, "auto")
        filler.hear(checks.samples(past))
        return filler.fill(count, checks.samples(future[: self._future])).astype(np.float64)

    def _samples(self, duration_ms: float) -> int:
        """Rounded as the kernel `samples_in` does. Calling that from Python would compile it after a warm-up."""
        return int(duration_ms * self._rate / 1000 + 0.5)


def _runs(flags: Flags) -> tuple[np.typing.NDArray[np.intp], np.typing.NDArray[np.intp]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
