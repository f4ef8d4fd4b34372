"""A Pipecat processor that plays the bot's voice without breaks."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

from pipecat.frames.frames import (
    CancelFrame,
    EndFrame,
    Frame,
    InterruptionFrame,
    OutputAudioRawFrame,
    SpeechOutputAudioRawFrame,
    StopFrame,
    SystemFrame,
    TTSAudioRawFrame,
    TTSStoppedFrame,
)
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.transports.base_output import BaseOutputTransport

from voxmend.clients.integrations.pacing.driver import BUSY_LOOP_S, PacerDriver, Voice
from voxmend.service.stream.pacing.pacer import DEFAULT_MAX_WAIT_MS
from voxmend.service.stream.pacing.reports import PacerStats

# An output transport writes only whole chunks. This is their usual length.
_CHUNK_S = 0.04


class Pace(FrameProcessor):
    """Put it just before `transport.output()`. `max_wait_ms` is the Pacer's, and other arguments are a processor's.

    It paces mono speech. Every other frame keeps its place among the audio.
    """

    def __init__(self, *, max_wait_ms: float = DEFAULT_MAX_WAIT_MS, **options: Any) -> None:
        super().__init__(**options)
        self._driver: PacerDriver[Frame] = PacerDriver(self.push_frame, max_wait_ms)
        self._reply_key: object = None  # what the audio frames of the present reply have in common
        self._word_lag_ns = 0
        self._last_pts = self._last_delayed_pts = -math.inf

    @property
    def stats(self) -> PacerStats:
        return self._driver.stats

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        if isinstance(frame, InterruptionFrame | CancelFrame):
            self._interrupt()  # First, so that no audio is sent while Pipecat cancels this processor's task.
        await super().process_frame(frame, direction)
        if isinstance(frame, SystemFrame) or direction is FrameDirection.UPSTREAM:
            await self.push_frame(frame, direction)
        elif isinstance(frame, TTSAudioRawFrame | SpeechOutputAudioRawFrame):
            self._speak(frame)
        else:
            self._delay_if_timed(frame)
            if isinstance(frame, TTSStoppedFrame | EndFrame | StopFrame):
                self._driver.end_reply()
                self._reply_key = None
            self._driver.pass_on(frame)

    async def cleanup(self) -> None:
        self._driver.interrupt()
        await super().cleanup()  # type: ignore[no-untyped-call]

    def _interrupt(self) -> None:
        self._driver.interrupt(keeps=lambda frame: not frame.interruptible)
        self._reply_key, self._word_lag_ns = None, 0
        self._last_pts = self._last_delayed_pts = -math.inf

    def _speak(self, frame: OutputAudioRawFrame) -> None:
        # Uninterruptible speech must outlive an interruption, which empties the Pacer.
        is_paced = frame.num_channels == 1 and frame.interruptible
        key = type(frame), frame.sample_rate, frame.transport_destination, getattr(frame, "context_id", None), is_paced
        # A speech-to-speech model's stream has no end, so its pacing starts whenever the kernels have been loaded.
        if key != self._reply_key or self._driver.reply is None:
            self._reply_key, self._word_lag_ns = key, 0
            if is_paced:
                self._driver.start_reply(self._voice_of(frame))
            else:
                self._driver.end_reply()
        self._driver.push(frame, frame.audio)

    def _voice_of(self, frame: OutputAudioRawFrame) -> Voice[Frame]:
        rate, chunk_s = frame.sample_rate, _CHUNK_S
        if isinstance(output := self.next, BaseOutputTransport) and output.sample_rate:
            # The transport's own resampler holds up to 150 ms back, and lets it go in bursts. So we resample instead.
            rate, chunk_s = output.sample_rate, output.audio_chunk_size / 2 / output.sample_rate
        return Voice(frame.sample_rate, rate, chunk_s + BUSY_LOOP_S, partial(_frame_like, frame))

    def _delay_if_timed(self, frame: Frame) -> None:
        """The transport releases a word at its `pts`, which supposes that the audio was never held up."""
        if not (pts := frame.pts):
            return
        if self._driver.reply:
            self._word_lag_ns = round(1e9 * self._driver.reply.lag_s(time.monotonic()))
        frame.pts = pts + self._word_lag_ns
        if pts >= self._last_pts:  # The lag may have fallen, and the transport sorts by `pts`.
            frame.pts = int(max(frame.pts, self._last_delayed_pts))
            self._last_pts, self._last_delayed_pts = pts, frame.pts


def _frame_like(first: OutputAudioRawFrame, audio: bytes, sample_rate: int) -> Frame:
    frame = replace(first, audio=audio, sample_rate=sample_rate)
    frame.transport_destination, frame.metadata = first.transport_destination, dict(first.metadata)
    return frame
