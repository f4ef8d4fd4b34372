"""The websocket /v1/formants: the tracker's frames, as messages."""

import math
from collections import deque

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.tracking import Frames
from voxmend.service.api.routes.conceal import RtpStream
from voxmend.service.api.ws.bare_samples import BareSamples
from voxmend.service.api.ws.connection import Replies, Report
from voxmend.service.api.ws.control import Instruction, misplaced
from voxmend.service.api.ws.settings import TRACKER_SETTINGS, FormantSettings, Query, parse_query
from voxmend.service.api.ws.stream_loop import Stream
from voxmend.service.files.formant_files import STEP_S, WHISPER_SHARE, as_records
from voxmend.service.stream.formants.tracker import FormantTracker
from voxmend.service.stream.playout.reports import Event, Gap, Jump
from voxmend.service.stream.rtp.concealer import Concealer

# About 50 kB of JSON.
_MOST_FRAMES_IN_MESSAGE = 150
# Two decibels a second.
_FADE = 10 ** (-2 * STEP_S / 20)


def open_formants(query: Query) -> Stream:
    settings = parse_query(FormantSettings, query)
    return RtpFormantStream(settings) if settings.framing == "rtp" else FormantStream(settings)


class _Tracking:
    """A tracker, and the messages that its frames make."""

    def __init__(self, settings: FormantSettings) -> None:
        self.in_force = settings.model_dump(include=TRACKER_SETTINGS)
        options = {name: value for name, value in self.in_force.items() if name != "whisper"}
        self.tracker = FormantTracker(settings.sample_rate, **options)
        self.frames = 0
        self._whisper = settings.whisper
        self._loudest = 0.0

    def messages(self, frames: Frames, is_concealed: list[bool]) -> Replies:
        self.frames += len(frames)
        plain = as_records(frames, self._whisper_amplitudes(frames) if self._whisper else math.inf)
        records = [{**record, "concealed": flag} for record, flag in zip(plain, is_concealed, strict=True)]
        size = _MOST_FRAMES_IN_MESSAGE
        return [{"type": "frames", "frames": records[first : first + size]} for first in range(0, len(records), size)]

    def _whisper_amplitudes(self, frames: Frames) -> Doubles:
        """Live, a frame is held against the loudest so far. That fades, so that a knock does not hide what follows."""
        thresholds = []
        for amplitude in frames["amplitude"].max(axis=1).tolist():
            self._loudest = max(self._loudest * _FADE, amplitude)
            thresholds.append(WHISPER_SHARE * self._loudest if amplitude else math.inf)
        return np.array(thresholds)


class FormantStream:
    next_due = None

    def __init__(self, settings: FormantSettings) -> None:
        self._settings = settings
        self._tracking = _Tracking(settings)
        self._tracker = self._tracking.tracker
        self._decoder = BareSamples(settings.encoding or "linear16", settings.sample_rate)
        self._messages = 0

    @property
    def audio_s(self) -> float:
        return self._tracking.frames * STEP_S

    def ready(self) -> Report:
        in_force = self._settings.model_dump(include={"sample_rate", "framing"}) | {"encoding": self._decoder.encoding}
        return {**in_force, **self._tracking.in_force, "latency_ms": self._tracker.latency_ms}

    def push(self, data: bytes, now: float) -> Replies:
        self._messages += 1
        samples, warnings = self._decoder.push(data)
        return warnings + self._replies(self._tracker.push(samples))

    def instruct(self, instruction: Instruction, now: float) -> Replies:
        raise misplaced(
            instruction, "/v1/formants fills gaps only with framing=rtp; use that, or send silence for the gap"
        )

    def advance(self, now: float) -> Replies:
        return []

    def flush(self) -> Replies:
        return self._replies(self._tracker.flush())

    def summary(self) -> Report:
        return {"packets_received": self._messages, "packets_lost": 0, "frames": self._tracking.frames}

    def _replies(self, frames: Frames) -> Replies:
        return self._tracking.messages(frames, [False] * len(frames))


class RtpFormantStream(RtpStream):
    """The concealer's stream, with frames in place of its audio."""

    def __init__(self, settings: FormantSettings) -> None:
        arguments = settings.model_dump(exclude={"framing", *TRACKER_SETTINGS})
        super().__init__(Concealer(**arguments), settings)
        self._tracking = _Tracking(settings)
        self._tracker = self._tracking.tracker
        self._gaps: deque[Gap] = deque()  # those that frames to come may lie in
        self._jumps: deque[Jump] = deque()  # those that the frames have not reached
        self._left_out_s = 0.0  # by the others

    def ready(self) -> Report:
        latency_ms = self._receiver.latency_ms + self._tracker.latency_ms
        return {**super().ready(), **self._tracking.in_force, "latency_ms": latency_ms}

    def flush(self) -> Replies:
        return super().flush() + self._mark(self._tracker.flush())

    def summary(self) -> Report:
        return {**super().summary(), "frames": self._tracking.frames}

    def _output(self, samples: Samples, events: list[Event]) -> Replies:
        self._gaps.extend(event for event in events if isinstance(event, Gap))
        self._jumps.extend(event for event in events if isinstance(event, Jump))
        return self._mark(self._tracker.push(samples))

    def _mark(self, frames: Frames) -> Replies:
        """A frame is concealed if any of the 10 ms about its centre was made up."""
        centres_ms, half_ms = np.round(1000 * frames["time"]), 500 * STEP_S
        is_concealed = np.zeros(len(frames), np.bool_)
        for gap in filter(None, (*self._gaps, self._receiver.open_gap)):
            is_concealed |= np.abs(centres_ms - gap.start_ms - gap.duration_ms / 2) < half_ms + gap.duration_ms / 2
        frames["time"] += self._left_out_s
        while self._jumps and len(frames) and centres_ms[-1] >= self._jumps[0].time_ms:
            jump = self._jumps.popleft()
            frames["time"][centres_ms >= jump.time_ms] += jump.duration_ms / 1000
            self._left_out_s += jump.duration_ms / 1000
        messages = self._tracking.messages(frames, is_concealed.tolist())
        last_ms = 1000 * STEP_S * (self._tracking.frames - 1)
        while self._gaps and self._gaps[0].start_ms + self._gaps[0].duration_ms < last_ms:
            self._gaps.popleft()
        return messages
