"""A link in LiveKit Agents' chain of audio outputs that plays the agent's voice without breaks."""

from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from livekit import rtc
from livekit.agents.voice.io import AudioOutput, AudioOutputCapabilities, PlaybackFinishedEvent

from voxmend.clients.integrations.pacing.driver import BUSY_LOOP_S, PacedReply, PacerDriver, Voice
from voxmend.service.stream.pacing.pacer import DEFAULT_MAX_WAIT_MS
from voxmend.service.stream.pacing.reports import PacerStats

# A room's output sends a part of a frame only 20 ms before it would run out.
_MARGIN_S = 0.02 + BUSY_LOOP_S


@dataclass(eq=False)
class _Segment:
    """LiveKit's word for a reply: the audio up to a `flush` or a `clear_buffer`."""

    reply: "PacedReply[_Step] | None" = None  # None while it passes untouched
    received_s: float = 0.0
    untouched_s: float = 0.0  # at its start, before the kernels were loaded
    # Whether the next output has had some of its audio, and its `flush`.
    is_sent: bool = False
    is_flushed: bool = False
    ending: PlaybackFinishedEvent | None = None

    def own_position_s(self, output_s: float) -> float:
        if self.reply is None or output_s < self.untouched_s:
            return output_s
        return min(self.untouched_s + self.reply.own_position_s(output_s - self.untouched_s), self.received_s)


class _Step(NamedTuple):
    segment: _Segment
    frame: rtc.AudioFrame | None  # None stands for a flush


def _audio_step(segment: _Segment, audio: bytes, sample_rate: int) -> _Step:
    return _Step(segment, rtc.AudioFrame(audio, sample_rate, 1, len(audio) // 2))


class PacedOutput(AudioOutput):
    """Once the session has started: `session.output.audio = PacedOutput(session.output.audio)`.

    It reports positions in the reply's own time, whatever waiting it has added. `max_wait_ms` is the Pacer's.
    """

    def __init__(self, next_in_chain: AudioOutput | None, *, max_wait_ms: float = DEFAULT_MAX_WAIT_MS) -> None:
        if next_in_chain is None:
            raise ValueError("the session has no audio output yet; add PacedOutput after `await session.start(...)`")
        self._driver: PacerDriver[_Step] = PacerDriver(self._deliver, max_wait_ms)
        super().__init__(label="voxmend", capabilities=AudioOutputCapabilities(pause=True), next_in_chain=next_in_chain)
        assert self.next_in_chain
        self._output = self.next_in_chain
        self._segments: deque[_Segment] = deque()  # that have not been reported as finished, oldest first
        self._arriving: _Segment | None = None

    @property
    def stats(self) -> PacerStats:
        return self._driver.stats

    @property
    def sample_rate(self) -> int | None:
        return self._output.sample_rate

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        if (segment := self._arriving) is None:
            segment = self._arriving = _Segment()
            self._segments.append(segment)
        if segment.reply is None and frame.num_channels == 1:
            voice = Voice(frame.sample_rate, frame.sample_rate, _MARGIN_S, partial(_audio_step, segment))
            segment.reply, segment.untouched_s = self._driver.start_reply(voice), segment.received_s
        segment.received_s += frame.duration
        self._driver.push(_Step(segment, frame), bytes(frame.data))

    def flush(self) -> None:
        super().flush()
        if segment := self._arriving:
            self._arriving = None
            self._driver.end_reply()
            self._driver.pass_on(_Step(segment, None))
        elif not self._segments:  # The transcript's synchroniser needs to hear of a reply that had no audio.
            self._output.flush()

    def clear_buffer(self) -> None:
        super().flush()
        self._arriving = None
        self._driver.interrupt()
        segments = list(self._segments)
        for segment in segments:
            if not segment.is_sent:
                segment.ending = PlaybackFinishedEvent(playback_position=0, interrupted=True)
        if any(not segment.is_flushed for segment in segments):  # An output finishes only what has been flushed.
            for segment in segments:
                segment.is_flushed = True
            self._output.flush()
        self._output.clear_buffer()
        self._report_finished()

    def on_playback_progressed(self, *, started_at: float, offset: float, duration: float) -> None:
        if segment := self._playing():
            start_s, end_s = segment.own_position_s(offset), segment.own_position_s(offset + duration)
            super().on_playback_progressed(started_at=started_at, offset=start_s, duration=end_s - start_s)

    def on_playback_finished(
        self, *, playback_position: float, interrupted: bool, synchronized_transcript: str | None = None
    ) -> None:
        if segment := self._playing():
            position_s = segment.own_position_s(playback_position) if interrupted else segment.received_s
            segment.ending = PlaybackFinishedEvent(position_s, interrupted, synchronized_transcript)
            self._report_finished()

    def _playing(self) -> _Segment | None:
        return next((segment for segment in self._segments if segment.ending is None), None)

    def _report_finished(self) -> None:
        while self._segments and (ending := self._segments[0].ending):
            self._segments.popleft()
            super().on_playback_finished(
                playback_position=ending.playback_position,
                interrupted=ending.interrupted,
                synchronized_transcript=ending.synchronized_transcript,
            )

    async def _deliver(self, step: _Step) -> None:
        segment, frame = step
        if frame is not None:
            await self._output.capture_frame(frame)
            segment.is_sent = True
            return
        segment.is_flushed = True
        self._output.flush()
        if not segment.is_sent:  # The output has had no audio, so it will report nothing.
            segment.ending = segment.ending or PlaybackFinishedEvent(playback_position=0, interrupted=False)
            self._report_finished()
