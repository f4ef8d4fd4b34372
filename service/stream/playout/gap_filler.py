"""Packet loss concealment: filling what is missing, and cross-fading back into the audio that arrived."""

from collections.abc import Callable

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import fade_in_over
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.methods.method import Segment
from voxmend.service.stream.playout.methods.table import METHODS

JOIN_MS = 5
# Further back than this, the audio after a gap says nothing useful.
LONGEST_BRIDGE_MS = 40
# After a short gap the estimate is still close to the truth, and a quicker cross-fade keeps more of what arrived.
_SHORT_GAP_MS, _SHORT_JOIN_MS = 30, 2.5
_HISTORY_MS = 64


class GapFiller:
    """All output passes through here. Each method returns the next stretch of it; the Player chooses which."""

    def __init__(self, sample_rate: int, method: str) -> None:
        self._rate = sample_rate
        self._method = METHODS[method](sample_rate)
        # What arrived is kept as it came, before any cross-fade.
        self._history = History(self.samples(_HISTORY_MS))
        self.filled = 0  # samples since the last that arrived
        self._extrapolated = 0  # samples in the present run of extrapolation
        self._needs_join = False  # the output does not lead into the next real sample
        self._last_share = 0.0  # the share of the previous frame's packets that arrived
        self._replacement: Samples | None = None  # for the start of the next frame, which will decode badly
        # The codec's own, while the stream is in a codec that has it.
        self.comfort_noise: Callable[[int], Samples] | None = None

    @property
    def past(self) -> Samples:
        """The recent output, as a view that is valid until the next call."""
        return self._history.last(self._history.length)

    def play(self, samples: Samples) -> Samples:
        """Pass on audio that arrived. Its start is cross-faded, in place, if it follows an extrapolation."""
        if self._replacement is not None:
            samples[: len(self._replacement)], self._replacement = self._replacement[: len(samples)], None
        outgoing = self._run_on(self._join_length()) if self._needs_join else None
        self._history.append(samples)
        self._method.listen(samples)
        if outgoing is not None:
            fade_in_over(samples, outgoing)
        self.filled = self._extrapolated = 0
        self._needs_join, self._last_share = False, 1.0
        return samples

    def interpolate(self, frame: Frame, following: Frame | None, horizon: int) -> Samples:
        """Complete an interleave group, with the help of the next one's packets that are stamped up to `horizon`."""
        past = self.past
        pieces, flags = [past, frame.samples], [np.zeros(len(past), np.bool_), frame.missing(horizon)]
        if following is not None and not following.is_coded and not (unusable := following.missing(horizon)).all():
            pieces.append(following.samples)
            flags.append(unusable)
        x, missing = np.concatenate(pieces, dtype=np.float64), np.concatenate(flags)
        x[missing] = 0
        start, end = len(past), len(past) + len(frame.samples)
        share = 1 - frame.absent.bit_count() / frame.packets
        self._method.interpolate(
            Segment(x, missing, start, end, frame.packets, frame.model, self._last_share > share, self._rate)
        )
        output = self.play(np.clip(x[start:end], -1, 1).astype(np.float32))
        self._last_share = share
        return output

    def extrapolate(self, count: int) -> Samples:
        """Conceal `count` samples from the past alone."""
        output = self._method.extrapolate(self._history, self._extrapolated, count, self.filled)
        self._extrapolated += count
        return self._record(output, needs_join=True)

    def bridge(self, count: int, distance: int, future: Samples, *, is_exact: bool) -> Samples:
        """Conceal the first `count` of the `distance` samples that lead to `future`, which may be only an estimate."""
        filled = self._method.bridge(self._history, count, distance, future, self.filled)
        self._extrapolated = 0
        return self._record(filled, needs_join=count < distance or not is_exact)

    def bridge_into(self, count: int, distance: int, frame: Samples, recovery: int) -> Samples:
        """As `bridge`, to a frame that is decoded already. Its first `recovery` samples will be replaced as well."""
        if count < distance:
            return self.bridge(count, distance + recovery, frame[recovery:], is_exact=True)
        whole = distance + recovery
        filled = self._method.bridge(self._history, whole, whole, frame[recovery:], self.filled)
        self._extrapolated = 0
        output = self._record(filled[:distance], needs_join=False)
        self._replacement = filled[distance:] if self._method.fills_gaps else None
        return output

    def silence(self, count: int) -> Samples:
        """The sender's silence, reached without a click."""
        from_codec = self.comfort_noise if self._method.fills_gaps else None
        output = (from_codec or self._method.background)(count)
        if self._needs_join or (self._last_share and not from_codec):
            fade_in_over(output, self._run_on(self.samples(JOIN_MS)))
        self._extrapolated = 0
        return self._record(output, needs_join=False)

    def restart(self) -> None:
        """Begin another timeline. The history carries over, so that the join has no click."""
        self.filled, self.comfort_noise, self._replacement = 0, None, None

    def samples(self, duration_ms: float) -> int:
        """A duration in samples, rounded down, so that a cross-fade or a look-ahead never exceeds its time."""
        return int(duration_ms * self._rate / 1000)

    def _run_on(self, count: int) -> Samples:
        return self._method.run_on(self._history, self._extrapolated, count)

    def _record(self, samples: Samples, *, needs_join: bool) -> Samples:
        self._replacement = None
        self._history.append(samples)
        self.filled += len(samples)
        self._needs_join, self._last_share = needs_join and self._method.fills_gaps, 0.0
        return samples

    def _join_length(self) -> int:
        return self.samples(_SHORT_JOIN_MS if self._extrapolated <= self.samples(_SHORT_GAP_MS) else JOIN_MS)


def fill_between(past: Samples, count: int, future: Samples, sample_rate: int) -> Samples:
    """The `count` samples between two stretches of audio, by the default method. Neither stretch is changed."""
    filler = GapFiller(sample_rate, "auto")
    filler.play(past)
    two_sided = min(count, filler.samples(LONGEST_BRIDGE_MS))
    lead = filler.extrapolate(count - two_sided) if count > two_sided else past[:0]
    return np.concatenate((lead, filler.bridge(two_sided, two_sided, future, is_exact=True)))
