"""/v1/pace: a synthesiser's replies as they come, and the same in even frames."""

from dataclasses import asdict

from voxmend.kernels.arrays import Samples
from voxmend.service.api.refusal import BAD_SETTINGS, Refusal
from voxmend.service.api.ws.bare_samples import BareSamples
from voxmend.service.api.ws.connection import Replies, Report
from voxmend.service.api.ws.control import Instruction, ReplyControl, misplaced
from voxmend.service.api.ws.schema import reply_message
from voxmend.service.api.ws.settings import PaceSettings, Query, parse_query
from voxmend.service.api.ws.stream_loop import Stream
from voxmend.service.stream import checks
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.pacing.reports import PlayedReply
from voxmend.service.stream.telephony.even_frames import FRAME_MS, EvenFrames
from voxmend.service.wire import pcm

# A client that is further ahead gets an error. If we only stopped reading, its `interrupt` and its answers to our pings
# would wait behind its audio.
MOST_QUEUED_S, MOST_QUEUED_REPLIES = 300, 100


def open_pace(query: Query) -> Stream:
    return PaceStream(parse_query(PaceSettings, query))


class PaceStream:
    def __init__(self, settings: PaceSettings) -> None:
        self._settings = settings
        self._pacer = Pacer(settings.sample_rate, max_wait_ms=settings.max_wait_ms)
        output_rate = settings.sample_rate if settings.output_sample_rate is None else settings.output_sample_rate
        self._output_rate = checks.integer("output_sample_rate", output_rate, *checks.SAMPLE_RATES)
        self._frames = EvenFrames(self._pacer, self._output_rate)
        self._decoder = BareSamples(settings.encoding, settings.sample_rate)
        self._replies_played = 0
        self.audio_s = 0.0

    @property
    def next_due(self) -> float | None:
        return self._frames.next_due

    @property
    def is_speaking(self) -> bool:
        return self._frames.next_due is not None

    def ready(self) -> Report:
        in_force = self._settings.model_dump() | {"output_sample_rate": self._output_rate}
        limits = {"latency_ms": self._settings.max_wait_ms, "max_queued_s": MOST_QUEUED_S}
        return {**in_force, "framing": "raw", "frame_ms": FRAME_MS, **limits}

    def push(self, data: bytes, now: float) -> Replies:
        samples, warnings = self._decoder.push(data)
        self._pacer.push(samples, now)
        if self._pacer.queued_s > MOST_QUEUED_S:
            raise Refusal(f"over {MOST_QUEUED_S} s of audio is waiting; send more as queued_s falls", BAD_SETTINGS)
        if self._pacer.stats.replies - self._replies_played > MOST_QUEUED_REPLIES:
            raise Refusal(f"over {MOST_QUEUED_REPLIES} replies are waiting; send more as they end", BAD_SETTINGS)
        return warnings + self.advance(now)

    def instruct(self, instruction: Instruction, now: float) -> Replies:
        if not isinstance(instruction, ReplyControl):
            raise misplaced(instruction)
        self._decoder.restart()
        if instruction.type == "interrupt":
            self._pacer.interrupt(now)
        else:
            self._pacer.end()
        return self.advance(now)

    def advance(self, now: float) -> Replies:
        return self._replies(self._frames.advance(now))

    def flush(self) -> Replies:
        self._decoder.restart()
        return self._replies(self._frames.flush())

    def summary(self) -> Report:
        return {**asdict(self._pacer.stats), "queued_s": self._pacer.queued_s}

    def _replies(self, output: list[Samples | PlayedReply]) -> Replies:
        replies: Replies = []
        before_s = self.audio_s
        for item in output:
            if isinstance(item, PlayedReply):
                self._replies_played += 1
                replies.append(reply_message(item))
            else:
                self.audio_s += len(item) / self._output_rate
                replies.append(pcm.encode(item, self._settings.output_encoding))
        return replies + ([{"type": "stats", **self.summary()}] if int(self.audio_s) > int(before_s) else [])
