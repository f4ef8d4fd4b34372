"""Deciding how to play one reply: when to wait, when to slow down, and when to catch up."""

import math

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.editor import Editor
from voxmend.service.stream.pacing.lateness import LatenessEstimator
from voxmend.service.stream.pacing.reply_audio import ReplyAudio
from voxmend.service.stream.pacing.reports import Tally
from voxmend.service.stream.playout.time_stretch import TimeStretcher

# A reply that has been dry for this long is over.
OVER_AFTER_S = 2.0
# A wait this long is taken for the source's own silence, and not for lateness.
_OWN_SILENCE_S = 1.0
# Concealment that lasts this long is heard as a break.
_BREAK_S = 0.06

# Waiting. It starts this long before a pause ends, so that the next word keeps its onset.
_BEFORE_ONSET_S = 0.04
_LEAST_AFTER_PAUSE_S = 0.2
_LONGEST_HOLD_S = 0.7
# The first sound waits only for what slowing and concealing by this much could not make up.
_SLOWING_AT_START, _CONCEALING_AT_START_S = 0.35, 0.07

# Slowing, as a share of the audio played. The higher limit holds when the queue is about to run dry.
_MOST_SLOWING, _MOST_URGENT_SLOWING = 0.25, 0.5
_URGENT_S, _URGENT_TIMES = 0.1, 1.5
_SLOWING_MARGIN_S = 0.07
_LEAST_RESERVE_S = 0.1
# Slowing earns credit, which a repeated period spends. The more is unspent, the worse a match will do.
_MOST_CREDIT_S = 0.025
_WORST_MATCH, _WORST_URGENT_MATCH = 0.7, 0.3

# Catching up. A pause keeps this much at each end, and loses at most a share of the rest.
_PAUSE_EDGE_S = 0.06
_CUT_SHARE, _URGENT_CUT_SHARE = 0.5, 0.8
_BEHIND_S = 0.06
_LEAST_CUT_S, _LONGEST_CUT_S = 0.01, 0.25
_SURPLUS_MARGIN_S = 0.02
# Sound is also sped up, by whole periods, if it has no pauses or is live and behind.
_NO_PAUSE_FOR_S = 4.0
_LEAST_SURPLUS_TO_SPEED_S = 0.03
_SPEEDING, _SPEEDING_MATCH = 0.12, 0.88

_LONGEST_STEP_S = 0.25


def lead_to_next_pause_s(source: LatenessEstimator, now: float) -> float:
    return max(source.leads_s(now)[1], _LEAST_AFTER_PAUSE_S)


class Reply:
    """Turns the queue into output a step at a time. Lengths are in samples unless their names say otherwise."""

    def __init__(
        self,
        audio: ReplyAudio,
        sample_rate: int,
        source: LatenessEstimator,
        stretcher: TimeStretcher,
        tally: Tally,
        start_by: float,
    ) -> None:
        self.audio, self._rate, self._source, self._tally = audio, sample_rate, source, tally
        self._editor = Editor(audio, sample_rate, stretcher)
        self._start_by = start_by  # the time after which the first sound is no longer held back
        self._wait_left = 0  # how much may still be added to the leading silence
        self.is_complete = False  # no more of it will come
        self.is_done = False  # all of its output has been made
        self.played = 0  # the position that the listener has reached
        self._lag = 0  # how much has been added, and not yet taken out again
        # The source's long silences. They were stalls, and so are lag, only if it then runs on in real time.
        self.possible_lag = 0
        self._first_asked: float | None = None
        self._has_sounded = False  # the leading silence is over
        self._is_wait_in_pause = self._was_dry = False  # of the present wait
        self._dry = 0  # how long the present wait has had nothing to play
        self._credit = 0.0
        self._last_pause = self._no_cut_before = 0  # positions

    @property
    def is_used_up(self) -> bool:
        """Whether all that has arrived has been made into output, and no wait is left to fade out."""
        return self.audio.position == self.audio.received and not self._editor.filled

    def push(self, samples: Samples, now: float) -> None:
        audio = self.audio
        if self._dry and self._dry >= _OWN_SILENCE_S * self._rate and audio.received - audio.position < audio.frame:
            self._source.restart()
        before = audio.received
        audio.append(samples)
        self._source.observe(before / self._rate, audio.received / self._rate, now)

    def step(self, now: float, ahead: int, needed: int) -> Samples | None:
        """The next output, or None if there is none yet.

        `ahead` samples have been made but not played. Unless more are `needed` at once, only settled audio is given.
        """
        audio = self.audio
        queued = audio.received - audio.position
        if not audio.position and not self._may_start(now, ahead, needed):
            return None
        if self._editor.filled:
            return self._wait_or_rejoin(now, ahead, needed)
        if not queued:
            return self._begin_wait(needed) if needed and not self.is_complete else None
        if (self.is_complete or self._source.is_trusted) and not (self._lag or self.possible_lag):
            self._has_sounded = True
            return audio.advance(queued)
        return self._paced_step(now, ahead, needed)

    def _may_start(self, now: float, ahead: int, needed: int) -> bool:
        """Whether to play the first sample. Until then there is no output at all."""
        if self._first_asked is None or ahead:
            self._first_asked = now
        audio, waited = self.audio, self._count(now - self._first_asked)
        wait_left = self._count(self._start_by - now) - ahead
        if not self.is_complete and wait_left >= max(needed, 1):
            # A first piece that is shorter than one read would run dry at once.
            if max(audio.received, waited) < max(needed, audio.frame):
                return False
            # If the reply opens with silence, it is better to play that and to wait at its end.
            may_wait = not self._source.is_trusted and audio.leading_quiet() <= self._count(_BEFORE_ONSET_S)
            if may_wait and self._is_short_at_start(now, ahead):
                return False
        self._tally.waited += waited
        self._lag += 0 if self._source.is_trusted else waited
        self._first_asked, self._wait_left = now, wait_left
        return True

    def _paced_step(self, now: float, ahead: int, needed: int) -> Samples | None:
        audio = self.audio
        if not self._has_sounded:
            if audio.position < self._count(_OWN_SILENCE_S) and (quiet := audio.leading_quiet()):
                return self._step_in_leading_silence(now, ahead, needed, quiet)
            self._has_sounded = True
        queued, pause = audio.received - audio.position, audio.next_pause()
        if pause and pause[0] <= audio.position:
            return self._step_in_pause(now, ahead, needed, *pause)
        if queued > self._count(_LEAST_RESERVE_S) and self._should_speed_up(now, ahead, sees_pause=bool(pause)):
            return self._speed_up()
        if pause:
            return audio.advance(pause[0] - audio.position)
        if self.is_complete or self._source.is_trusted:
            return audio.advance(min(queued, self._count(_LONGEST_STEP_S)))
        return self._step_in_speech(now, ahead, needed)

    def _step_in_leading_silence(self, now: float, ahead: int, needed: int, quiet: int) -> Samples | None:
        audio = self.audio
        if (before_wait := quiet - self._count(_BEFORE_ONSET_S)) > 0:
            return audio.advance(min(before_wait, self._count(_LONGEST_STEP_S)))
        if audio.position and self._should_wait(now, ahead):
            return self._begin_wait(needed) if needed else None
        return audio.advance(min(audio.frame, audio.received - audio.position))

    def _step_in_speech(self, now: float, ahead: int, needed: int) -> Samples | None:
        """No pause is in sight, so the queue must last until more arrives."""
        audio = self.audio
        queued, reserve = audio.received - audio.position, self._count(_LEAST_RESERVE_S)
        wanted = max(self._count(self._source.leads_s(now)[0] + _SLOWING_MARGIN_S), reserve) - ahead
        if queued >= wanted and queued - reserve >= audio.frame:
            return audio.advance(min(queued - reserve, self._count(_LONGEST_STEP_S)))
        if not needed:
            return None
        if queued < audio.frame:
            return audio.advance(queued)
        is_urgent = queued < self._count(_URGENT_S) or wanted > _URGENT_TIMES * queued
        slowing = min(max(wanted / queued - 1, 0), _MOST_URGENT_SLOWING if is_urgent else _MOST_SLOWING)
        most_credit = self._count(_MOST_CREDIT_S)
        self._credit = min(max(self._credit, 0) + slowing * audio.frame, most_credit)
        # A longer closure would be heard as a gap in the word.
        if slowing and not audio.is_quiet():
            worst_match = _WORST_URGENT_MATCH if is_urgent else _WORST_MATCH
            least_match = 1 - (1 - worst_match) * self._credit / most_credit
            if shifted := self._editor.shift_period(-1, int(self._credit), least_match):
                samples, added = shifted
                self._credit -= added
                self._lag += added
                self._tally.stretched += added
                return samples
        return audio.advance(audio.frame)

    def _step_in_pause(self, now: float, ahead: int, needed: int, start: int, end: int) -> Samples | None:
        audio, edge = self.audio, self._count(_PAUSE_EDGE_S)
        position = self._last_pause = audio.position
        wait_at = max(end - self._count(_BEFORE_ONSET_S), (start + end) // 2)
        if position >= wait_at:
            if position < wait_at + audio.frame and self._should_wait(now, ahead):
                return self._begin_wait(needed) if needed else None
            return audio.advance(min(max(end - position, audio.frame), audio.received - position))
        cut_at = max(start + edge, self._no_cut_before)
        if position < cut_at:
            return audio.advance(min(cut_at, wait_at) - position)
        surplus, least = self._surplus(now, ahead), self._count(_LEAST_CUT_S)
        share = _URGENT_CUT_SHARE if self._is_live_and_behind(now, ahead) else _CUT_SHARE
        cut = min(surplus, int(share * (end - edge - position)), self._count(_LONGEST_CUT_S))
        if cut >= least:
            self._note_shortened(cut)
            self._no_cut_before = position + round(cut / share)
            return self._editor.cut(cut)
        if surplus >= least and not needed and not self.is_complete and audio.received - end < audio.frame:
            return None  # The pause may yet turn out long enough to cut.
        return audio.advance(min(wait_at - position, self._count(_LONGEST_STEP_S)))

    def _should_speed_up(self, now: float, ahead: int, *, sees_pause: bool) -> bool:
        has_pauses = sees_pause or self.audio.position - self._last_pause < self._count(_NO_PAUSE_FOR_S)
        if has_pauses:
            return self._is_live_and_behind(now, ahead)
        return self._surplus(now, ahead) > self._count(_LEAST_SURPLUS_TO_SPEED_S)

    def _is_live_and_behind(self, now: float, ahead: int) -> bool:
        """Whether a live source is being heard later than it need be. That matters more than the speaker's rhythm."""
        is_live = not self.is_complete and self._source.is_real_time
        return is_live and self._surplus(now, ahead) > self._count(_BEHIND_S)

    def _speed_up(self) -> Samples:
        audio, most_credit = self.audio, self._count(_MOST_CREDIT_S)
        self._credit = max(min(self._credit, 0) - _SPEEDING * 2 * audio.frame, -most_credit)
        if shifted := self._editor.shift_period(1, int(-self._credit), _SPEEDING_MATCH):
            samples, dropped = shifted
            self._credit += dropped
            self._note_shortened(dropped)
            return samples
        return audio.advance(2 * audio.frame)

    def _begin_wait(self, needed: int) -> Samples:
        audio, pause = self.audio, self.audio.next_pause()
        in_leading_silence = not self._has_sounded and audio.is_quiet()
        self._is_wait_in_pause = in_leading_silence or (pause is not None and pause[0] <= audio.position)
        self._was_dry = False
        return self._fill(needed)

    def _wait_or_rejoin(self, now: float, ahead: int, needed: int) -> Samples | None:
        audio, filled = self.audio, self._editor.filled
        queued = audio.received - audio.position
        if self._dry >= self._count(OVER_AFTER_S) and queued < audio.frame:
            self.is_complete = True
        is_break = not self._is_wait_in_pause and filled >= self._count(_BREAK_S)
        if not self.is_complete:
            if queued >= audio.frame and self._was_dry and self._dry < self._count(_OWN_SILENCE_S):
                self._source.distrust()
                self._was_dry = False
            # Once a word has broken, a longer wait does less harm than a second break.
            if queued < audio.frame or ((self._is_wait_in_pause or is_break) and self._should_wait(now, ahead)):
                return self._fill(needed) if needed else None
        if self._dry >= self._count(_OWN_SILENCE_S):
            self.possible_lag += filled
        elif queued:
            self._lag += filled
        if queued and self._is_wait_in_pause:
            self._tally.waited += filled
        elif queued:
            self._tally.concealed += filled
            self._tally.breaks += is_break
        self._wait_left -= filled
        self._dry = 0
        return self._editor.rejoin()

    def _fill(self, needed: int) -> Samples:
        audio = self.audio
        count = min(needed, audio.frame)
        if audio.received - audio.position < audio.frame:
            self._dry += count
            self._was_dry = True
        return self._editor.fill(count)

    def _should_wait(self, now: float, ahead: int) -> bool:
        """Whether to stay in this pause, because the queue may not last until the next."""
        audio, filled = self.audio, self._editor.filled
        if self.is_complete or self._source.is_trusted:
            return False
        if not self._has_sounded or (audio.position < self._count(_OWN_SILENCE_S) and audio.has_been_faint()):
            return filled + audio.frame <= self._wait_left and self._is_short_at_start(now, ahead)
        if filled - self._dry >= self._count(_LONGEST_HOLD_S):
            return False
        wanted_s = lead_to_next_pause_s(self._source, now)
        # A key cannot be slowed or concealed without changing its length, so it is not begun until it is whole.
        return (self._queued_s(ahead) < wanted_s or audio.ends_in_key()) and not audio.has_later_pause()

    def _is_short_at_start(self, now: float, ahead: int) -> bool:
        lasts_s = self._queued_s(0) * (1 + _SLOWING_AT_START) + ahead / self._rate + _CONCEALING_AT_START_S
        is_short = lasts_s < self._source.leads_s(now)[0] or self.audio.ends_in_key()
        return is_short and not self.audio.has_later_pause()

    def _surplus(self, now: float, ahead: int) -> int:
        """How much of the lag could be taken out now, and leave the lead that the source needs."""
        if self.is_complete:
            return self._lag
        lag = self._lag + (self.possible_lag if self._source.is_real_time else 0)
        if not lag:
            return 0
        wanted_s = lead_to_next_pause_s(self._source, now) + _SURPLUS_MARGIN_S
        return min(lag, math.floor((self._queued_s(ahead) - wanted_s) * self._rate))

    def _note_shortened(self, count: int) -> None:
        self._tally.shortened += count
        self.possible_lag = max(self.possible_lag - max(count - self._lag, 0), 0)
        self._lag = max(self._lag - count, 0)

    def _queued_s(self, ahead: int) -> float:
        return (self.audio.received - self.audio.position + ahead) / self._rate

    def _count(self, duration_s: float) -> int:
        return round(duration_s * self._rate)
