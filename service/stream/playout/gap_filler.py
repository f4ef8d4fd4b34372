"""Packet loss concealment: filling what is missing, and cross-fading back into the audio that arrived."""

from collections.abc import Callable

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import fade_in_over
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.keys.cut_key import CutKey
from voxmend.service.stream.playout.keys.detection import PAST_MS, key_before
from voxmend.service.stream.playout.methods.method import Segment
from voxmend.service.stream.playout.methods.table import METHODS

JOIN_MS = 5
# Further back than this, the audio after a gap says nothing useful.
LONGEST_BRIDGE_MS = 40
# With less than this of the audio after a gap, the gap is filled from the past alone.
SHORTEST_BRIDGE_MS = 2.5
# After a short gap the estimate is still close to the truth, and a quicker cross-fade keeps more of what arrived.
_SHORT_GAP_MS = 30
_SHORT_JOIN_MS = 2.5


class GapFiller:
    """One stream's concealment. All its output passes through here, and each method returns the next stretch of it.

    `hear` and `fill` are all that a caller needs who knows where its gaps are. The Player uses the finer steps.
    """

    def __init__(self, sample_rate: int, method: str) -> None:
        self._rate = sample_rate
        self._method = METHODS[method](sample_rate)
        # What arrived is kept as it came, before any cross-fade.
        self._history = History(self.samples(PAST_MS))
        self.filled = 0  # samples since the last that arrived
        self._extrapolated = 0  # samples in the present run of extrapolation
        self._needs_join = False  # the output does not lead into the next real sample
        self._last_share = 0.0  # the share of the previous frame's packets that arrived
        self._replacement: Samples | None = None  # for the start of the next frame, which will decode badly
        self._key: CutKey | None = None  # the in-band key that the latest gap cut into
        # The codec's own, while the stream is in a codec that has it.
        self.comfort_noise: Callable[[int], Samples] | None = None

    @property
    def past(self) -> Samples:
        """The recent output."""
        return self._history.last(self._history.length)

    @property
    def only_listens(self) -> bool:
        """Whether `hear` would pass audio on unchanged, however it is cut up."""
        return not (self.filled or self._needs_join or self._key) and self._replacement is None

    def hear(self, samples: Samples) -> Samples:
        """Pass on audio that arrived. Its start is cross-faded, in place, if it follows an extrapolation."""
        if self._replacement is not None:
            samples[: len(self._replacement)] = self._replacement[: len(samples)]
            self._replacement = None
        outgoing = self._run_on(self._join_length()) if self._needs_join else None
        if self._key and len(samples):
            self._key.hear(samples)
            self._key = None if self._key.is_over else self._key
        self._history.append(samples)
        self._method.listen(samples)
        if outgoing is not None:
            fade_in_over(samples, outgoing)
        self.filled = self._extrapolated = 0
        self._needs_join = False
        self._last_share = 1.0
        return samples

    def fill(self, count: int, following: Samples) -> Samples:
        """Conceal a whole gap of `count` samples. `following` is the audio after it, which the caller then `hear`s."""
        return self.fill_towards(following, count, count, min(count, self.samples(LONGEST_BRIDGE_MS)))

    def fill_towards(
        self, future: Samples, count: int, distance: int, two_sided: int, recovery: int = 0, *, is_exact: bool = True
    ) -> Samples:
        """Conceal the first `count` of the `distance` samples before `future`. The last `two_sided` lead into it.

        Unless `future` `is_exact`, it is only an estimate. Its first `recovery` samples decoded badly.
        """
        if len(future) < self.samples(SHORTEST_BRIDGE_MS) + recovery:
            return self.extrapolate(count)
        if key := self._cut_key():
            key.foresee(future[recovery:], distance + recovery)
            return self._fill_key(key, count)
        one_sided = distance - two_sided
        lead = self.extrapolate(one_sided) if one_sided else None
        bridged = self._bridge(count - one_sided, two_sided, future, recovery, is_exact)
        return bridged if lead is None else np.concatenate((lead, bridged))

    def interpolate(self, frame: Frame, following: Frame | None, horizon: int) -> Samples:
        """Complete an interleave group, with the help of the next one's packets that are stamped up to `horizon`."""
        past = self.past
        pieces = [past, frame.samples]
        flags = [np.zeros(len(past), np.bool_), frame.missing(horizon)]
        if following is not None and not following.is_coded and not (unusable := following.missing(horizon)).all():
            pieces.append(following.samples)
            flags.append(unusable)
        x = np.concatenate(pieces, dtype=np.float64)
        missing = np.concatenate(flags)
        x[missing] = 0
        start = len(past)
        end = start + len(frame.samples)
        share = 1 - frame.absent.bit_count() / frame.packets
        self._method.interpolate(
            Segment(x, missing, start, end, frame.packets, frame.model, self._last_share > share, self._rate)
        )
        output = self.hear(np.clip(x[start:end], -1, 1).astype(np.float32))
        self._last_share = share
        return output

    def extrapolate(self, count: int) -> Samples:
        """Conceal `count` samples from the past alone."""
        if key := self._cut_key():
            return self._fill_key(key, count)
        output = self._method.extrapolate(self._history, self._extrapolated, count, self.filled)
        self._extrapolated += count
        return self._record(output, needs_join=True)

    def silence(self, count: int, noise_power: float | None) -> Samples:
        """The sender's silence, reached without a click. `noise_power` is what its comfort noise packet states."""
        from_codec = self.comfort_noise if self._method.fills_gaps else None
        output = from_codec(count) if from_codec else self._method.background(count, noise_power)
        if self._needs_join or (self._last_share and not from_codec and self._method.fills_gaps):
            fade_in_over(output, self._run_on(self.samples(JOIN_MS)))
        self._key = None
        self._extrapolated = 0
        return self._record(output, needs_join=False)

    def restart(self) -> None:
        """Begin another timeline. The history carries over, so that the join has no click."""
        self.filled = 0
        self.comfort_noise = None
        self._replacement = None

    def samples(self, duration_ms: float) -> int:
        """A duration in samples, rounded down, so that a cross-fade or a look-ahead never exceeds its time."""
        return int(duration_ms * self._rate / 1000)

    def _bridge(self, count: int, distance: int, future: Samples, recovery: int, is_exact: bool) -> Samples:
        """The step that reaches `future` also makes what will replace its first `recovery` samples."""
        is_last_step = count >= distance
        made = count + recovery if is_last_step else count
        filled = self._method.bridge(self._history, made, distance + recovery, future[recovery:], self.filled)
        self._extrapolated = 0
        output = self._record(filled[:count], needs_join=not (is_last_step and is_exact))
        if recovery and is_last_step and self._method.fills_gaps:
            self._replacement = filled[count:]
        return output

    def _cut_key(self) -> CutKey | None:
        if not self.filled and not self._key and self._method.keeps_keys and (key := key_before(self.past, self._rate)):
            self._key = CutKey(key, self._rate)
        return self._key

    def _fill_key(self, key: CutKey, count: int) -> Samples:
        self._extrapolated = 0
        return self._record(key.fill(count) + self._method.background(count, None), needs_join=True).clip(-1, 1)

    def _run_on(self, count: int) -> Samples:
        if self._key:
            return self._key.run_on(count)
        return self._method.run_on(self._history, self._extrapolated, count)

    def _record(self, samples: Samples, *, needs_join: bool) -> Samples:
        self._replacement = None
        self._history.append(samples)
        self.filled += len(samples)
        self._needs_join = needs_join and self._method.fills_gaps
        self._last_share = 0.0
        return samples

    def _join_length(self) -> int:
        return self.samples(_SHORT_JOIN_MS if self._extrapolated <= self.samples(_SHORT_GAP_MS) else JOIN_MS)
