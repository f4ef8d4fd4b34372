"""Making the output: each step takes a frame from the jitter buffer and decodes it, or conceals a missing one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from voxmend.kernels.arrays import Samples
from voxmend.kernels.plc.bridge import CONTEXT_MS
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder, StreamDecoder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS, LONGEST_BRIDGE_MS, SHORTEST_BRIDGE_MS, GapFiller
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.reports import Gap
from voxmend.service.stream.playout.splices import RESAMPLER_DELAY_MS, SMEAR_MS, SpliceFinder
from voxmend.service.stream.register.loss_map import LossMap

USUAL_PACKET_MS = 20


@dataclass(slots=True)
class _OpenGap:
    """What has been concealed since the last frame. It counts as damage only once a later packet shows that it was."""

    start: int  # in the output
    concealed: int = 0
    counted: int = 0  # the part that is in the log already
    packets_late: int = 0
    is_pause: bool = False  # the sender was silent, although its timestamps do not show it


class Player:
    """Owns the jitter buffer and the position in it, and carries out what a clock decides. Lengths are in samples.

    With `frame_length`, gaps are concealed in blocks of that many samples, whatever the length of the frames.
    """

    def __init__(self, sample_rate: int, method: str, log: PlayoutLog, frame_length: int | None) -> None:
        self.sample_rate = sample_rate
        usual_length = USUAL_PACKET_MS * sample_rate // 1000
        self.buffer = JitterBuffer(sample_rate, frame_length or usual_length, is_fixed=bool(frame_length))
        self._method = method
        self._log = log
        self._decoder = StreamDecoder()
        self._filler = GapFiller(sample_rate, method)
        self._splices = SpliceFinder()
        self._gap: _OpenGap | None = None
        self._noise_power: float | None = None  # that the last frame played has stated
        self._filled_before_stop = 0
        self._lost_until: int | None = None  # the caller has said that audio before this position will not come

    @property
    def filled(self) -> int:
        """The samples of concealment or silence with which the output ends."""
        return self._filler.filled

    @property
    def open_gap(self) -> Gap | None:
        if self._gap is None or not self._gap.concealed:
            return None
        return Gap(self._log.milliseconds(self._gap.start), self._log.milliseconds(self._gap.concealed), 0)

    def add(self, frames: Sequence[Frame], stamp: int, copies_reach: float) -> int | None:
        """Buffer a packet's frames, and its copies of missing ones that start within `copies_reach` of it.

        Returns how long a gap before it must wait to be helped by this packet, or None if it came too late.
        """
        if len(frames) == 1 and frames[0].start == stamp and self.buffer.append(frames[0]):
            return 0
        is_in_time = False
        for frame in frames:
            is_in_time |= self.buffer.add(frame, stamp)
        if is_in_time:
            return self.buffer.add_copies(frames[-1], copies_reach) if copies_reach else 0
        if self._gap and frames[-1].sequence >= self.buffer.next_number:
            self._gap.packets_late += 1
        return None

    def set_delay(self, delay: int) -> None:
        self.buffer.delay = delay

    def start(self) -> None:
        """Stop waiting for a frame before the first."""
        self.buffer.has_started = True

    def rewind_to(self, frame: Frame) -> None:
        """Go back to a frame in the gap that is being filled. What was filled past its start becomes added delay."""
        self.buffer.cursor = frame.start

    def note_loss(self, until: int) -> None:
        """Record that the audio before this position is known to be missing, so the sender is not silent."""
        self.buffer.is_sender_silent = False
        self._lost_until = until

    def note_time(self, stamp: int) -> None:
        """Move the packet clock on, as a packet with this timestamp would."""
        self.buffer.newest = stamp if self.buffer.newest is None else max(self.buffer.newest, stamp)

    def note_pause(self) -> None:
        """Record that the gap in progress is a pause of the sender's, which its timestamps leave out."""
        if self._gap:
            self._gap.is_pause = True

    def play_ordinary(self, time: float) -> Samples | None:
        """Do `step` if an ordinary frame is next, with no gap before it. Returns None otherwise.

        With the jitter buffer's `append`, it saves over a quarter of a receiver's time.
        """
        if not self.buffer.frames or self._filler.filled or self._gap or not (frame := self.buffer.pop_ordinary()):
            return None
        if time > frame.arrival:
            self._log.waited_s += len(frame.samples) * (time - frame.arrival)
        return self._play_whole(frame, 1)

    def play_at_once(self, frame: Frame, packets: int = 1) -> Samples | None:
        """Do `add` and `step` for the audio of this many ordinary packets, if it is next. Returns None otherwise."""
        if self._filler.filled or self._gap or not self.buffer.pass_through(frame, packets):
            return None
        return self._play_whole(frame, packets)

    def is_next(self, number: int, start: int) -> bool:
        """Whether this packet's audio would be played as it is, straight after that of the packet before."""
        return not self._gap and self._filler.only_listens and self.buffer.is_next(number, start)

    def catch_up(self, samples: Samples, packets: int) -> None:
        """Take note of ordinary packets that were played by a Bypass. It has moved the cursor past them."""
        self.buffer.pass_to_cursor(packets)
        self._count_whole(len(samples), packets)
        self._filler.hear(samples)

    def decoder_for(self, frame: CodedFrame) -> FrameDecoder:
        return self._decoder.decoder_for(frame)

    def step(self, time: float | None = None, skip: int = 0) -> Samples:
        """Play the next frame, or fill about a frame of the gap before it.

        `time` is when that plays, if the clock knows. A gap is first made `skip` samples shorter, or else longer.
        """
        if skip:
            self.buffer.skip(skip)
        samples = self._fill() if self.buffer.is_in_gap() else self._play(time)
        self._log.emitted += len(samples)
        return samples

    def prolong_gap(self, count: int) -> Samples:
        """Go on filling a gap, although the next frame is there. The cursor stays, so the delay grows."""
        samples = self._fill_blindly(count)
        self._log.emitted += count
        return samples

    def stop(self) -> None:
        """Forget the position, once the jitter buffer is empty. The next frame plays wherever it lies."""
        if self._gap and self._gap.packets_late:
            self._close_gap(self._gap.packets_late, self._gap.concealed)
        self.note_pause()
        self.buffer.reset(self.buffer.loss_map)
        self._lost_until = None
        self._decoder = StreamDecoder()
        self._filled_before_stop += self._filler.filled
        self._filler.restart()

    def take_filled_s(self) -> float:
        """The seconds that were filled after the last frame, once the Player has stopped."""
        filled, self._filled_before_stop = self._filled_before_stop, 0
        return filled / self.sample_rate

    def start_timeline(self, loss_map: LossMap) -> None:
        """Go on with another timeline, once the jitter buffer is empty."""
        self.stop()
        self._close_gap(loss_map.lost_before, self._gap.concealed if self._gap and loss_map.lost_before else 0)
        self.buffer.reset(loss_map)

    def change_rate(self, sample_rate: int) -> None:
        """Go on with frames at another rate. No audio may be waiting."""
        self.buffer.longest_packet = 0
        self.buffer.frame_length = max(self.buffer.frame_length * sample_rate // self.sample_rate, 1)
        self.sample_rate = sample_rate
        self._filler = GapFiller(sample_rate, self._method)

    def _count_whole(self, length: int, packets: int) -> None:
        log = self._log
        log.emitted += length
        log.dequeued += length
        log.losses.run_of_arrivals += packets

    def _play_whole(self, frame: Frame, packets: int) -> Samples:
        self._count_whole(len(frame.samples), packets)
        self._noise_power = None
        if isinstance(frame, CodedFrame):
            decoder = self._decoder.decoder_for(frame)
            self._filler.comfort_noise = decoder.comfort_noise
            return self._filler.hear(decoder.decode(frame, None, 0))
        self._filler.comfort_noise = None
        return self._filler.hear(frame.samples)

    def _play(self, time: float | None) -> Samples:
        buffer = self.buffer
        if self._gap or buffer.cursor > buffer.played_until:
            self._end_gap_at_frame()
        overlap = buffer.cursor - buffer.frames[0].start
        frame = buffer.pop()
        self._count(frame, time)
        self._noise_power = frame.noise_power
        if isinstance(frame, CodedFrame) or frame.absent:
            samples = self._complete(frame)
            return samples[overlap:] if overlap else samples
        if not len(frame.samples):
            return frame.samples
        self._filler.comfort_noise = None
        return self._filler.hear(frame.samples[overlap:] if overlap else frame.samples)

    def _complete(self, frame: Frame) -> Samples:
        """Decode a frame, or fill the holes in it, with the help of the next as far as the delay allows."""
        filler = self._filler
        following = self.buffer.following(frame, 0)
        horizon = frame.last_stamp + self.buffer.delay
        if not isinstance(frame, CodedFrame):
            return filler.interpolate(frame, following, horizon)
        decoder = self._decoder.decoder_for(frame)
        if filler.filled:
            decoder.resume(filler.past, filler.filled)
        is_same_codec = isinstance(following, CodedFrame) and following.codec == frame.codec
        samples = decoder.decode(frame, cast(CodedFrame, following) if is_same_codec else None, horizon)
        filler.comfort_noise = decoder.comfort_noise
        return filler.hear(samples)

    def _fill(self) -> Samples:
        frames = self.buffer.frames
        if frames and frames[0].hidden_losses and (late := self._move_gap_to_splice()) is not None:
            return late
        count = max(self.buffer.frame_length, self._filler.samples(JOIN_MS))
        samples = self._fill_before_frame(count) if self.buffer.frames else self._fill_blindly(count)
        self.buffer.skip(len(samples))
        return samples

    def _move_gap_to_splice(self) -> Samples | None:
        """If a gateway has resampled across the gap, cut the next frame at the splice, and play what belongs before."""
        buffer, filler = self.buffer, self._filler
        frame = buffer.frames[0]
        if frame.start - buffer.cursor > buffer.delay or frame.hidden_losses != buffer.packets_missing():
            return None
        frame.hidden_losses = 0
        samples, codec_delay = frame.samples, 0
        if isinstance(frame, CodedFrame):
            decoder = self._decoder.decoder_for(frame)
            if decoder.delay is None:
                return None
            if self._splices.is_delayed:
                decoder.stay_in_step(frame)
            samples, codec_delay = decoder.preview(frame, frame.start), decoder.delay
        is_at_start = not filler.filled and buffer.cursor == buffer.played_until
        if is_at_start:
            self._splices.weigh(filler.past, samples, self.sample_rate, codec_delay)
        splice, smear = filler.samples(RESAMPLER_DELAY_MS) + codec_delay, filler.samples(SMEAR_MS)
        cut = splice + smear
        if not self._splices.is_delayed or frame.packets > 1 or len(samples) < cut + filler.samples(SHORTEST_BRIDGE_MS):
            return None
        late = samples[: splice - smear if is_at_start else 0]
        rest = Frame(frame.sequence, frame.start + cut, samples[cut:], frame.sample_rate, arrival=frame.arrival)
        buffer.move_gap(len(late), rest)
        return filler.hear(late) if is_at_start else None

    def _fill_blindly(self, count: int) -> Samples:
        if self.buffer.is_sender_silent:
            return self._filler.silence(count, self._noise_power)
        return self._note_concealed(self._filler.extrapolate(count))

    def _fill_before_frame(self, count: int) -> Samples:
        """Fill with concealment or with silence. The next frame's sequence number tells which the gap needs."""
        buffer = self.buffer
        distance = buffer.frames[0].start - buffer.cursor
        missing = buffer.packets_missing()
        if buffer.is_all_loss(missing):
            return self._note_concealed(self._conceal(distance if missing == 1 else min(count, distance), distance))
        # A missing packet may yet come, to start the next talk spurt. So no step runs over its start.
        to_missing = buffer.latest_start_of(missing) - buffer.cursor
        count = min(count, to_missing if to_missing > 0 else distance)
        if (self._gap.concealed if self._gap else 0) < missing * buffer.frame_length:
            return self._note_concealed(self._conceal(count, distance))
        if self._is_slip():
            return self._conceal(count, distance)
        return self._filler.silence(count, self._noise_power)

    def _conceal(self, count: int, distance: int) -> Samples:
        """Conceal `count` samples: from both sides where the next frame, `distance` away, is within the delay."""
        filler = self._filler
        following = self.buffer.frames[0]
        delay = self.buffer.delay
        decoder = self._decoder.decoder_for(following) if isinstance(following, CodedFrame) else None
        recovery = filler.samples(decoder.recovery_ms) if decoder else 0
        # An interleave group has one deadline for all its samples, so it gives look-ahead to the whole gap or to none.
        reach = delay if following.packets == 1 or distance <= delay else 0
        two_sided = min(distance, reach, filler.samples(LONGEST_BRIDGE_MS) - recovery)
        shortest = filler.samples(SHORTEST_BRIDGE_MS)
        if distance - two_sided >= count or two_sided < min(distance, shortest):
            return filler.extrapolate(count)
        horizon = following.start - two_sided + delay
        if decoder and isinstance(following, CodedFrame):
            future = decoder.preview(following, horizon + following.last_stamp - following.start)
        else:
            future = self.buffer.unbroken_audio(horizon, filler.samples(CONTEXT_MS))
        is_exact = bool(recovery) or not following.is_coded
        return filler.fill_towards(future, count, distance, two_sided, recovery, is_exact=is_exact)

    def _is_slip(self) -> bool:
        """Whether the gap before the first frame is too short for silence: its timestamp is just a little off."""
        return self.buffer.frames[0].start - self.buffer.played_until <= self._filler.samples(JOIN_MS)

    def _note_concealed(self, samples: Samples) -> Samples:
        gap = self._gap = self._gap or _OpenGap(self._log.emitted)
        gap.concealed += len(samples)
        if self._lost_until is not None and self.buffer.cursor < self._lost_until:
            self._count_damage(gap, gap.concealed)
        return samples

    def _end_gap_at_frame(self) -> None:
        """The next frame shows what the gap was: loss, a stall of the network, the sender's silence, or a mix."""
        buffer = self.buffer
        missing = buffer.packets_missing()
        damage = 0
        if gap := self._gap:
            has_silence = gap.is_pause or not (buffer.is_all_loss(missing) or self._is_slip())
            damage = min(gap.concealed, missing * buffer.frame_length) if has_silence else gap.concealed
        self._close_gap(missing, damage)

    def _close_gap(self, packets_lost: int, damage: int) -> None:
        gap, self._gap = self._gap, None
        self._log.note_lost(packets_lost)
        if gap and (damage or gap.counted):
            self._count_damage(gap, max(damage, gap.counted))
            self._log.note_gap(gap.start, gap.counted, packets_lost)

    def _count_damage(self, gap: _OpenGap, total: int) -> None:
        self._log.gaps += not gap.counted
        self._log.concealed += total - gap.counted
        gap.counted = total

    def _count(self, frame: Frame, time: float | None) -> None:
        """Log a frame that is played. On the packet clock, its wait is how far it is behind the newest."""
        log = self._log
        length = len(frame.samples)
        wait_s = ((self.buffer.newest or 0) - frame.start) / self.sample_rate if time is None else time - frame.arrival
        log.dequeued += length
        if wait_s > 0:
            log.waited_s += length * wait_s
        if frame.is_copy:
            log.note_lost(1)
            log.packets_recovered += 1
        elif frame.absent:
            losses = frame.losses(self.buffer.loss_map.first_number)
            for is_lost in losses:
                if is_lost:
                    log.note_lost(1)
                else:
                    log.losses.run_of_arrivals += 1
            log.gaps += 1
            log.concealed += frame.missing_count()
            log.note_gap(log.emitted, length, sum(losses))
        elif length:
            log.losses.run_of_arrivals += frame.own_packets
