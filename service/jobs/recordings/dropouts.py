"""Filling the dropouts in a recording. Every other sample stays exactly as it was."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.service.files.trace import STEP_MS, Trace
from voxmend.service.jobs.recordings import levels
from voxmend.service.jobs.recordings.finder import DropoutFinder, Span
from voxmend.service.stream import checks
from voxmend.service.stream.playout.gap_filler import GapFiller

# The recording is worked on this much at a time, so the result does not depend on how it was cut into blocks.
_STRETCH_MS = 4000
_PAST_MS, _FUTURE_MS = 64, 40
# By now a fill has faded away, so a longer gap is filled in pieces.
_LONGEST_FILL_MS = 1000
# One loss may hit every channel, and then starts within this in each.
_SAME_START_MS = 3

# A trace with no times may have had one of these steps. It fits a recording to within this share of its length.
_OTHER_STEPS_MS, _LENGTH_TOLERANCE = (2.5, 5, 10, 30, 40, 60), 0.03
# A trace of another length is still the recording's if this share of what it marks is flat there.
_LEAST_FLAT_SHARE = 0.8


class DropoutRepair:
    """Conceals a recording's dropouts, channel by channel. A `trace` says what was lost; otherwise it is found.

    `missing` has the spans, in samples, that the container lacks. It may grow, ahead of the blocks that hold them.
    `on_gap` is told the start and the length of each fill, in seconds.
    """

    def __init__(
        self,
        sample_rate: int,
        subtype: str = "PCM_16",
        trace: Trace | Flags | None = None,
        missing: list[Span] | None = None,
        on_gap: Callable[[float, float], None] | None = None,
    ) -> None:
        self._rate = sample_rate
        self._finder = DropoutFinder(sample_rate, subtype)
        self._trace = Trace(trace) if isinstance(trace, np.ndarray) else trace
        losses_ms = self._trace.losses_ms() if self._trace else np.zeros((0, 2))
        self._traced = np.ceil(losses_ms * sample_rate / 1000 - 1e-6).astype(np.int64)
        self._missing = [] if missing is None else missing
        self._on_gap = on_gap
        self._filled_until = -1
        self._traced_samples = self._flat_samples = 0
        self.dropouts = 0
        self.filled_ms = 0.0

    def run(self, blocks: Iterable[Doubles]) -> Iterator[Doubles]:
        """Yield the repaired audio. Blocks have a column for each channel."""
        stretch, past, future = map(self._samples, (_STRETCH_MS, levels.PAST_MS, levels.FUTURE_MS))
        waiting = deque[Doubles]()
        source = iter(blocks)
        origin = done = length = 0  # What waits starts at sample `origin`. Its first `done` are out.
        while True:
            while length < done + stretch + future and (block := next(source, None)) is not None:
                if not np.isfinite(block).all():
                    raise ValueError("the audio holds NaN or infinity; replace them first")
                waiting.append(block)
                length += len(block)
            if done == length:
                return self._refuse_unfitting_trace(origin + length)
            held = _take(waiting, done + stretch + future)
            until = min(done + stretch, length)
            self._fill_gaps(held, origin, done, until)
            yield held[done:until]
            dropped = max(until - past, 0)
            waiting.appendleft(held[dropped:])
            origin, done, length = origin + dropped, until - dropped, length - dropped

    def _fill_gaps(self, held: Doubles, origin: int, done: int, until: int) -> None:
        """Fill, in place, the gaps that start from `done` up to `until`."""
        while self._missing and self._missing[0][1] <= origin:
            del self._missing[0]
        missing = self._pieces(self._missing, origin, done, len(held))
        first, stop = np.searchsorted(self._traced.ravel(), (origin + done, origin + len(held)), "right")
        traced = self._pieces(self._traced[first // 2 : (stop + 1) // 2].tolist(), origin, done, len(held))
        counted: list[int] = []
        for x in held.T:
            # Gaps a little later are found too, since a fill must not lead into one.
            ahead = until + self._samples(_LONGEST_FILL_MS)
            gaps = traced if self._trace else self._finder.find(np.ascontiguousarray(x), done, ahead)
            gaps = sorted([*missing, *(gap for gap in gaps if not any(a < gap[1] and gap[0] < b for a, b in missing))])
            elsewhere, same = np.array(counted), self._samples(_SAME_START_MS)
            for (start, end), (following, _) in zip(gaps, [*gaps[1:], (len(x), 0)], strict=False):
                if start < until:
                    self._fill(x, start, end, following)
                    if not (np.abs(elsewhere - start) <= same).any():
                        self._count(origin + start, origin + end)
                        counted.append(start)

    def _pieces(self, spans: Iterable[Span], origin: int, done: int, length: int) -> list[Span]:
        """What is still to be filled of these gaps, with long ones in pieces, and counted from `origin`."""
        most = self._samples(_LONGEST_FILL_MS)
        return [
            (cut - origin, min(cut + most, end, origin + length) - origin)
            for start, end in spans
            for cut in range(start - min((start - origin - done) // most, 0) * most, min(end, origin + length), most)
        ]

    def _fill(self, x: Doubles, start: int, end: int, following: int) -> None:
        self._traced_samples += end - start
        self._flat_samples += int(np.count_nonzero(np.abs(x[start:end] - x[(start + end) // 2]) < 2**-10))
        # A long gap fades to the room's sound, which takes a longer past to find.
        past = self._samples(levels.PAST_MS if end - start > self._samples(_PAST_MS) else _PAST_MS)
        filler = GapFiller(self._rate, "auto")
        filler.hear(checks.samples(x[max(start - past, 0) : start]))
        x[start:end] = filler.fill(end - start, checks.samples(x[end:following][: self._samples(_FUTURE_MS)]))

    def _count(self, start: int, end: int) -> None:
        self.dropouts += start != self._filled_until  # A long gap comes in pieces.
        self.filled_ms += 1000 * (end - start) / self._rate
        self._filled_until = end
        if self._on_gap:
            self._on_gap(start / self._rate, (end - start) / self._rate)

    def _refuse_unfitting_trace(self, length: int) -> None:
        """A trace with no times, and with another step than the usual, would have had good audio replaced."""
        if not self._trace or self._trace.has_times or not self._trace.flags.any():
            return
        count, length_ms = len(self._trace.flags), 1000 * length / self._rate
        slack_ms = max(_LENGTH_TOLERANCE * length_ms, 3 * STEP_MS)
        if (
            abs(count * STEP_MS - length_ms) <= slack_ms
            or self._flat_samples > _LEAST_FLAT_SHARE * self._traced_samples
        ):
            return
        step_ms = next((step for step in _OTHER_STEPS_MS if abs(count * step - length_ms) <= slack_ms), None)
        if step_ms or (count * STEP_MS > length_ms and self._traced_samples):
            hint = f", as if its steps were {step_ms:g} ms" if step_ms else ""
            raise ValueError(
                f"the trace does not fit the recording: its {count} flags of {STEP_MS} ms last "
                f"{count * STEP_MS / 1000:g} s, and the recording {length_ms / 1000:.2f} s{hint}; "
                "give it a column of times, such as time_ms"
            )

    def _samples(self, duration_ms: float) -> int:
        return round(duration_ms * self._rate / 1000)


def _take(blocks: deque[Doubles], count: int) -> Doubles:
    """A copy of up to `count` samples from the start, which are removed."""
    taken = []
    while blocks and count:
        taken.append((block := blocks.popleft())[:count])
        if len(block) > count:
            blocks.appendleft(block[count:])
        count -= len(taken[-1])
    return np.concatenate(taken)
