"""/v1/conceal: a receiver's audio and reports, as websocket messages."""

from typing import Generic, TypeVar

from voxmend.kernels.arrays import Samples
from voxmend.service.api.refusal import BAD_MESSAGE, Refusal
from voxmend.service.api.ws.bare_samples import BareSamples
from voxmend.service.api.ws.connection import Replies, Report
from voxmend.service.api.ws.control import Instruction, Lost, misplaced
from voxmend.service.api.ws.schema import event_message
from voxmend.service.api.ws.settings import ConcealSettings, DecodeSettings, Query, parse_query
from voxmend.service.api.ws.stream_loop import Stream
from voxmend.service.stream import checks
from voxmend.service.stream.playout.raw_concealer import RawConcealer
from voxmend.service.stream.playout.reports import Event, figures_of
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.settings import RTP_SETTINGS
from voxmend.service.wire import pcm

AnyReceiver = TypeVar("AnyReceiver", bound=RtpReceiver | RawConcealer)


def open_conceal(query: Query) -> Stream:
    settings = parse_query(ConcealSettings, query)
    if settings.framing == "raw":
        shared = settings.model_dump(exclude={"framing", *RTP_SETTINGS})
        return RawStream(RawConcealer(**shared), settings)
    return RtpStream(Concealer(**settings.model_dump(exclude={"framing"})), settings)


class ReceiverStream(Generic[AnyReceiver]):
    def __init__(self, receiver: AnyReceiver, settings: ConcealSettings | DecodeSettings) -> None:
        self._receiver = receiver
        self._settings = settings
        self._samples_since_stats = 0
        self.audio_s = 0.0

    @property
    def next_due(self) -> float | None:
        return self._receiver.next_due

    def ready(self) -> Report:
        in_force = self._settings.model_dump()
        if self._settings.clock == "packets":
            in_force["delay_ms"] = self._receiver.delay_ms
        return {**in_force, "latency_ms": self._receiver.latency_ms}

    def advance(self, now: float) -> Replies:
        return self._replies(self._receiver.advance(now)) if self._settings.clock != "packets" else []

    def flush(self) -> Replies:
        return self._replies(self._receiver.flush())

    def summary(self) -> Report:
        return {**figures_of(self._receiver.stats), "delay_ms": self._receiver.delay_ms}

    def _time(self, now: float) -> float | None:
        return None if self._settings.clock == "packets" else now

    def _output(self, samples: Samples, events: list[Event]) -> Replies:
        """What the client gets for the receiver's audio."""
        return [pcm.encode(samples)] if len(samples) else []

    def _replies(self, samples: Samples) -> Replies:
        events = self._receiver.take_events()
        if not len(samples) and not events:
            return []
        replies = self._output(samples, events)
        replies += map(event_message, events)
        self.audio_s += len(samples) / self._receiver.sample_rate
        self._samples_since_stats += len(samples)
        if self._samples_since_stats >= self._receiver.sample_rate:
            self._samples_since_stats %= self._receiver.sample_rate
            replies.append({"type": "stats", **self.summary()})
        return replies


class RtpStream(ReceiverStream[RtpReceiver]):
    def push(self, data: bytes, now: float) -> Replies:
        if self._receiver.hold(data, now):
            return []
        # After the server has stalled, more may be waiting. The loop calls `advance` once it has read them all.
        return self._replies(self._receiver.push(data, self._time(now), more_waiting=True))

    def instruct(self, instruction: Instruction, now: float) -> Replies:
        raise misplaced(instruction, "RTP packets show their own gaps; leave the lost message out, or use framing=raw")

    def _replies(self, samples: Samples) -> Replies:
        replies = super()._replies(samples)
        if self._settings.nack:
            for ssrc, sequences in self._receiver.take_nacks():
                replies.insert(0, {"type": "nack", "ssrc": ssrc, "sequences": list(sequences)})
        return replies


class RawStream(ReceiverStream[RawConcealer]):
    def __init__(self, receiver: RawConcealer, settings: ConcealSettings) -> None:
        super().__init__(receiver, settings)
        self._decoder = BareSamples(
            checks.choice("encoding", settings.encoding or "linear16", pcm.ENCODINGS), settings.sample_rate
        )

    def ready(self) -> Report:
        return {**super().ready(), "encoding": self._decoder.encoding}

    def push(self, data: bytes, now: float) -> Replies:
        samples, warnings = self._decoder.push(data)
        return warnings + self._replies(self._receiver.push(samples, self._time(now), more_waiting=True))

    def instruct(self, instruction: Instruction, now: float) -> Replies:
        if not isinstance(instruction, Lost):
            raise misplaced(instruction)
        try:
            return self._replies(self._receiver.lost(instruction.ms, self._time(now)))
        except ValueError as error:
            raise Refusal(str(error), BAD_MESSAGE) from None
