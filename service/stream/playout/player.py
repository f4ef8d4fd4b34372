"""Making the output: each step takes a frame from the jitter buffer and decodes it, or conceals a missing one."""

from functools import cached_property

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.plc.bridge import CONTEXT_MS
from voxmend.service.stream.playout.decoding import CodedFrame, StreamDecoder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS, LONGEST_BRIDGE_MS, GapFiller
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.time_stretch import TimeStretcher

# A gap longer than this for each missing packet holds the sender's silence as well as loss.
_LONGEST_LIKELY_PACKET_MS = 60
_SHORTEST_BRIDGE_MS = 2.5


class Player:
    """Carries out what a clock decides. It has no notion of time; all lengths are in samples."""

    def __init__(self, buffer: JitterBuffer, log: PlayoutLog, sample_rate: int, method: str, *, may_slip: bool) -> None:
        self._buffer, self._log, self._rate, self._may_slip = buffer, log, sample_rate, may_slip
        self._decoder = StreamDecoder()
        self._filler = GapFiller(sample_rate, method)

    @cached_property
    def _stretcher(self) -> TimeStretcher:
        """The time stretcher, which only the live clock needs."""
        return TimeStretcher(self._rate, may_slip=self._may_slip)

    @property
    def filled(self) -> int:
        """The samples of concealment or silence with which the output ends."""
        return self._filler.filled

    def pass_through(self, frame: Frame) -> Samples:
        """Play a frame that the jitter buffer has passed over, at a third of the cost of a `step`."""
        self._log.note_passed(len(frame.samples))
        if isinstance(frame, CodedFrame):
            decoder = self._decoder.decoder_for(frame)
            self._filler.comfort_noise = decoder.comfort_noise
            return self._filler.play(decoder.decode(frame, None, 0))
        self._filler.comfort_noise = None
        return self._filler.play(frame.samples)

    def step(self) -> Samples:
        """Play the next frame, or fill about a frame of the gap before it."""
        samples = self._fill() if self._buffer.is_in_gap() else self._play()
        self._log.note_output(len(samples))
        return samples

    def step_unstretched(self, skip: int = 0) -> Samples:
        """A `step` on the live clock. A gap is first made `skip` samples shorter, or longer if that is negative."""
        if skip:
            self._buffer.skip(skip)
        return self._stretcher.note(self.step())

    def prolong_gap(self, count: int) -> Samples:
        """Go on filling a gap, although the next frame is there. The cursor stays, so the delay grows."""
        is_silent = self._buffer.is_sender_silent
        samples = self._filler.silence(count) if is_silent else self._counted(self._filler.extrapolate(count))
        self._log.note_output(count)
        return self._stretcher.note(samples)

    def step_stretched(self, excess: int, overshoot: int, *, only_in_pause: bool) -> Samples:
        """Play the next frame up to `excess` samples shorter, or longer if that is negative, by time stretch."""
        buffer, samples = self._buffer, self.step()
        span = self._stretcher.span_to_shorten if excess > 0 else 0
        while len(samples) < span and not buffer.is_in_gap() and buffer.is_ready():
            samples = np.concatenate((samples, self.step()))
        stretched = self._stretcher.stretch(samples, excess, overshoot, only_in_pause=only_in_pause)
        if stretched is not samples:
            self._log.note_stretch(len(stretched) - len(samples))
        return stretched

    def restart(self, packets_lost: int) -> None:
        """Forget the timeline, once the jitter buffer is empty."""
        self._log.close_gap(packets_lost)
        self._buffer.reset()
        self._decoder = StreamDecoder()
        self._filler.restart()

    def _play(self) -> Samples:
        buffer, filler = self._buffer, self._filler
        if self._log.gap_concealed or buffer.cursor > buffer.played_until or buffer.frames[0].is_copy:
            self._log.close_gap(buffer.packets_missing())
        overlap = buffer.cursor - buffer.frames[0].start
        frame = buffer.pop()
        samples = frame.samples
        self._log.note_wait(frame, ((buffer.newest or 0) - frame.start) / self._rate)
        if frame.absent or frame.is_coded:
            self._log.note_group(frame)
            following, horizon = buffer.following(frame, 0), frame.last_stamp + buffer.delay
            if isinstance(frame, CodedFrame):
                samples = self._decoder.decode(frame, following, horizon, filler.past, filler.filled)
                filler.comfort_noise = self._decoder.decoder_for(frame).comfort_noise
                samples = filler.play(samples)
            else:
                samples = filler.interpolate(frame, following, horizon)
        elif len(samples):
            self._log.losses.note_arrival()
            filler.comfort_noise = None
            return filler.play(samples[overlap:] if overlap else samples)
        return samples[overlap:]

    def _fill(self) -> Samples:
        buffer = self._buffer
        count = max(buffer.frame_length, self._filler.samples(JOIN_MS))
        if buffer.frames:
            samples = self._fill_before_frame(count)
        elif buffer.is_sender_silent:
            samples = self._filler.silence(count)
        else:
            samples = self._counted(self._filler.extrapolate(count))
        buffer.skip(len(samples))
        return samples

    def _fill_before_frame(self, count: int) -> Samples:
        """Fill with concealment or with silence. The next frame's sequence number tells which the gap needs."""
        buffer, filler = self._buffer, self._filler
        distance, missing = buffer.frames[0].start - buffer.cursor, buffer.packets_missing()
        whole_gap = buffer.frames[0].start - buffer.played_until
        is_all_loss = whole_gap <= missing * max(buffer.frame_length, filler.samples(_LONGEST_LIKELY_PACKET_MS))
        count = distance if is_all_loss and missing == 1 else min(count, distance)
        if is_all_loss or self._log.gap_concealed < missing * buffer.frame_length:
            return self._counted(self._conceal(count, distance))
        if whole_gap <= filler.samples(JOIN_MS):  # Too short for silence: the timestamps are a little off.
            return self._conceal(count, distance)
        return filler.silence(count)

    def _conceal(self, count: int, distance: int) -> Samples:
        """Conceal `count` samples: from both sides where the next frame, `distance` away, is within the delay."""
        following, delay, filler = self._buffer.frames[0], self._buffer.delay, self._filler
        decoder = self._decoder.decoder_for(following) if isinstance(following, CodedFrame) else None
        recovery = filler.samples(decoder.recovery_ms) if decoder else 0
        # A group's deadline is one for all its samples, so its look-ahead is all or nothing.
        reach = delay if following.packets == 1 or distance <= delay else 0
        two_sided = min(distance, reach, filler.samples(LONGEST_BRIDGE_MS) - recovery)
        one_sided, shortest = distance - two_sided, filler.samples(_SHORTEST_BRIDGE_MS)
        if one_sided >= count or two_sided < min(distance, shortest):
            return filler.extrapolate(count)
        horizon = following.start - two_sided + delay
        if decoder and isinstance(following, CodedFrame):
            horizon += following.last_stamp - following.start
            future = decoder.preview(following, horizon)
        else:
            future = self._buffer.unbroken_audio(horizon, filler.samples(CONTEXT_MS))
        if len(future) < shortest + recovery:
            return filler.extrapolate(count)
        lead = filler.extrapolate(one_sided) if one_sided else None
        if recovery:
            bridged = filler.bridge_into(count - one_sided, two_sided, future, recovery)
        else:
            bridged = filler.bridge(count - one_sided, two_sided, future, is_exact=not following.is_coded)
        return bridged if lead is None else np.concatenate((lead, bridged))

    def _counted(self, concealed: Samples) -> Samples:
        self._log.note_concealed(len(concealed))
        return concealed
