"""The Pacer: plays a speech synthesiser's replies without breaks, however late their pieces arrive."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import fade_in_over
from voxmend.kernels.loading import loading_together, need
from voxmend.service.stream import checks
from voxmend.service.stream.pacing.editor import METHOD
from voxmend.service.stream.pacing.lateness import LatenessEstimator
from voxmend.service.stream.pacing.output import Output
from voxmend.service.stream.pacing.reply import Reply, lead_to_next_pause_s
from voxmend.service.stream.pacing.reply_audio import Loudness, ReplyAudio, warm_up_reply_audio
from voxmend.service.stream.pacing.reports import MOST_PLAYED_REPLIES, PacerStats, PlayedReply, Tally
from voxmend.service.stream.playout.needs import need_for_gaps
from voxmend.service.stream.playout.time_stretch import TimeStretcher, warm_up_stretching
from voxmend.service.wire.errors import StreamError

MAX_WAITS_MS = (0, 5000)
DEFAULT_MAX_WAIT_MS = 500
MOST_QUEUED_S = 900

_FADE_MS = 8
_CLICK_LEVEL = 0.005
# `take` keeps the sink this far ahead, and is due again when this share of that is left.
_SINK_LEAD_MS, _DUE_SHARE = 40, 0.6
# While a reply's first sound is held back, `take` is due this often.
_POLL_S = 0.01
_FLOAT32 = np.dtype(np.float32)


class Pacer:
    """Takes a reply in pieces as they come, and gives it back evenly. Use either `read` or `take`, not both.

    It waits in pauses, slows speech a little when it must, and conceals when it runs dry. A source that has never been
    late is played exactly as it came. `max_wait_ms` is the longest that a reply's first sound may be held back.
    Times are in seconds on any monotonic clock.
    """

    def __init__(self, sample_rate: int, *, max_wait_ms: float = DEFAULT_MAX_WAIT_MS) -> None:
        self.sample_rate = checks.sample_rate(sample_rate)
        self._max_wait_s = checks.number("max_wait_ms", max_wait_ms, *MAX_WAITS_MS) / 1000
        with loading_together():
            need_for_gaps(METHOD)
            need((warm_up_stretching,), (warm_up_reply_audio,))
        self.read_had_audio = False  # whether the last `read` held any of a reply, and not only zeros around one
        self._source, self._loudness, self._tally = LatenessEstimator(), Loudness(), Tally()
        self._stretcher = TimeStretcher(self.sample_rate, may_slip=False)
        self._output = Output()
        self._replies: deque[Reply] = deque()  # that have not been played to their ends, oldest first
        self._unmade: deque[Reply] = deque()  # those of them whose output has not all been made
        self._records: deque[PlayedReply] = deque(maxlen=MOST_PLAYED_REPLIES)
        self._last_played = 0  # of the last reply that ended
        self._queued = 0  # samples received, in all of _replies
        self._unended: Reply | None = None  # the latest reply, unless the caller has ended or interrupted it
        self._now = -math.inf  # the latest time given
        # Only `take` uses these: the time up to which the sink has played, and how much it has been given beyond that.
        self._sink_time: float | None = None
        self._handed = 0
        self._has_news = False  # there has been a push, an end or an interruption since the last `take`
        self._full_lead = _SINK_LEAD_MS * self.sample_rate // 1000

    @property
    def stats(self) -> PacerStats:
        return self._tally.stats(self.sample_rate)

    @property
    def is_playing(self) -> bool:
        """Whether a reply is under way or queued, or the fade of an interrupted one has yet to be given out."""
        return bool(self._replies) or self._output.ahead > self._handed

    @property
    def queued_s(self) -> float:
        """The seconds of the replies' own audio that have been pushed and not yet played."""
        return (self._queued - (self._replies[0].played if self._replies else 0)) / self.sample_rate

    @property
    def wanted_s(self) -> float:
        """The lead that the source needs. A caller that holds the source back must let this much be queued."""
        return 0.0 if self._source.is_trusted else lead_to_next_pause_s(self._source, self._source.last_arrival)

    @property
    def played_s(self) -> float:
        """The seconds of the current or last reply's own audio that have been played."""
        return (self._replies[0].played if self._replies else self._last_played) / self.sample_rate

    @property
    def next_due(self) -> float | None:
        """When `take` will next have audio, or a reply will have been played to its end. None if idle."""
        if not self.is_playing:
            return None
        if self._has_news or self._sink_time is None:
            return self._now
        left = math.inf
        if self._unmade:
            left = self._handed - _DUE_SHARE * self._sink_lead()
            left = left if left > 0 else _POLL_S * self.sample_rate
        if self._replies and self._replies[0].is_done:
            left = min(left, self._output.until_end_of(self._replies[0]))
        return self._sink_time + max(left, 1) / self.sample_rate

    def push(self, samples: ArrayLike, now: float) -> None:
        """Queue a piece of the reply, of any size. The first piece after a reply's end starts the next."""
        if type(samples) is np.ndarray and samples.dtype is _FLOAT32 and samples.ndim == 1 and samples.flags.carray:
            piece = samples
        else:
            piece = checks.mono_floats(samples)
        self._set_time(now)
        if not (count := len(piece)):
            return
        most = MOST_QUEUED_S * self.sample_rate
        if self._queued + count > most and round(self.queued_s * self.sample_rate) + count > most:
            raise StreamError(
                f"a Pacer queues at most {MOST_QUEUED_S} s of audio; push this piece again when queued_s has fallen"
            )
        if not self._unmade or self._unmade[-1].is_complete:
            self._start_reply(piece)
        self._unmade[-1].push(piece, self._now)
        self._queued += count
        self._has_news = True

    def end(self) -> None:
        """Say that the reply is complete. Without this, a reply is over once it has been dry for two seconds."""
        self._unended = None
        if self._unmade:
            reply = self._unmade[-1]
            reply.is_complete = self._has_news = True
            if reply.is_used_up:
                self._unmade.pop().is_done = True
                self._retire_replies()

    def read(self, count: int, now: float) -> Samples:
        """Exactly `count` samples, to be played from `now`. They are zeros between replies."""
        if type(count) is not int or count < 0:
            count = checks.integer("count", count, 0, 2**31)
        self._sink_time, self._handed = None, 0
        self._set_time(now)
        output = self._output
        while output.ahead < count and self._make_step(count - output.ahead) is not None:
            pass
        pieces = output.play(count)
        self.read_had_audio = bool(pieces)
        if len(self._replies) > len(self._unmade):
            self._retire_replies()
        if len(pieces) == 1 and len(pieces[0]) == count:
            return pieces[0].copy()
        return np.concatenate((*pieces, np.zeros(count - sum(map(len, pieces)), np.float32)))

    def read_early(self, unit: int, most_units: int) -> Samples | None:
        """As `read`, for whole units of audio that nothing but an interruption could change, if there are any."""
        # No more is read than has been played, so that many replies can start at once.
        played = self._replies[0].played if self._replies else 0
        count = unit * min(min(self._output.left_of_step - 1, played) // unit, most_units)
        if count <= 0 or not (self._source.is_trusted or self._unended is None):
            return None
        return self._output.play(count)[0]

    def unread(self, count: int) -> None:
        """Undo `read_early`, if nothing has been read since."""
        self._output.go_back(count)

    def take(self, now: float) -> Samples:
        """All the audio that is settled, for a sink that has its own buffer and plays what it gets in real time."""
        self._set_time(now)
        if self._sink_time is None:
            self._sink_time = self._now
        if not self._has_news and self._handed >= self._full_lead and (self._source.is_trusted or not self._unmade):
            return np.zeros(0, np.float32)
        output = self._output
        pieces = [output.peek(output.ahead)[self._handed :]] if output.ahead > self._handed else []
        while self._unmade and (step := self._make_step(max(self._sink_lead() - output.ahead, 0))) is not None:
            pieces.append(step)
        self._handed, self._has_news = output.ahead, False
        self._retire_replies()
        return np.concatenate(pieces) if pieces else np.zeros(0, np.float32)

    def interrupt(self, now: float | None = None) -> float:
        """Drop every reply, and return the seconds of the current one's own audio that were played, or 0 if none.

        The next `read` or `take` starts with a short fade. With `take`, give `now`, and empty the sink's buffer first.
        """
        if now is not None:
            self._set_time(now)
        self._unended = None
        if not self._replies:
            return 0.0
        output, current = self._output, self._replies[0]
        fade = np.zeros(_FADE_MS * self.sample_rate // 1000, np.float32)
        if current.played:
            while output.ahead < len(fade) and self._make_step(len(fade) - output.ahead) is not None:
                pass
        is_sounding = current.played or (output.ahead and not output.starts_with(current))
        if is_sounding:
            fade_in_over(fade, output.peek(len(fade)))
        output.clear()
        if is_sounding:
            output.add(fade, None, 0, 0)
        self._records += (PlayedReply(reply.played / self.sample_rate, True) for reply in self._replies)
        self._replies.clear()
        self._unmade.clear()
        self._last_played, self._queued, self._handed, self._has_news = current.played, 0, 0, True
        return self.played_s

    def take_replies(self) -> list[PlayedReply]:
        """A record of each reply that has ended since the last call. The latest 128 are kept."""
        records = list(self._records)
        self._records.clear()
        return records

    def _set_time(self, now: float) -> None:
        if not -math.inf < now < math.inf:
            raise ValueError(f"now must be a finite time in seconds, such as time.monotonic(), not {now!r}")
        if now > self._now:
            self._now = now
            if self._sink_time is not None:
                self._follow_sink(self._sink_time)

    def _follow_sink(self, sink_time: float) -> None:
        """Count as played what the sink has had time for."""
        count = round((self._now - sink_time) * self.sample_rate)
        if count >= self._handed:
            count, self._sink_time = self._handed, self._now
        elif count > 0:
            self._sink_time = sink_time + count / self.sample_rate
        if count > 0:
            self._output.play(count)
            self._handed -= count
            if len(self._replies) > len(self._unmade):
                self._retire_replies()

    def _sink_lead(self) -> int:
        lead = self._full_lead
        # A quick source's first piece may be shorter than the lead, and must not be taken for a dry queue.
        return min(lead, max(self._unmade[0].audio.received // 4, 1)) if self._source.is_trusted else lead

    def _start_reply(self, piece: Samples) -> None:
        audio = ReplyAudio(self.sample_rate, self._loudness)
        start_by = self._now + self._max_wait_s
        reply = Reply(audio, self.sample_rate, self._source, self._stretcher, self._tally, start_by)
        if self._unended:
            # The source may only have stalled, perhaps within a word, and now send all that it owes.
            reply.possible_lag = round((self._now - self._source.last_arrival) * self.sample_rate)
            if abs(piece[0]) > _CLICK_LEVEL and not self._unended.audio.is_quiet():
                audio.fade_in()
        self._unended = reply
        self._source.restart()
        self._tally.replies += 1
        self._replies.append(reply)
        self._unmade.append(reply)

    def _make_step(self, needed: int) -> Samples | None:
        while self._unmade:
            reply = self._unmade[0]
            audio = reply.audio
            start = audio.position
            samples = reply.step(self._now, self._output.ahead, needed)
            if samples is not None:
                self._output.add(samples, reply, start, audio.position)
            if reply.is_complete and reply.is_used_up:
                reply.is_done = True
                self._unmade.popleft()
            elif samples is None:
                break
            if samples is not None:
                return samples
        return None

    def _retire_replies(self) -> None:
        replies = self._replies
        while replies and replies[0].is_done and not self._output.holds(replies[0]):
            reply = replies.popleft()
            self._queued -= reply.audio.received
            self._last_played = reply.played
            self._records.append(PlayedReply(reply.played / self.sample_rate, False))
