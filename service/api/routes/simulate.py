"""/v1/simulate: bare samples in; out, the same beside what a bad network makes of them."""

from dataclasses import asdict, fields, replace

from voxmend.kernels.arrays import Samples
from voxmend.service.api.refusal import BAD_SETTINGS, Refusal
from voxmend.service.api.ws.bare_samples import BareSamples
from voxmend.service.api.ws.connection import Replies, Report
from voxmend.service.api.ws.control import Configure, Instruction, misplaced
from voxmend.service.api.ws.settings import Query, SimulateSettings, parse_query
from voxmend.service.api.ws.stream_loop import Stream
from voxmend.service.stream.simulation.comparison import VERSIONS, Comparison, Conditions
from voxmend.service.wire import pcm


def open_simulate(query: Query) -> Stream:
    return SimulateStream(parse_query(SimulateSettings, query))


class SimulateStream:
    next_due = None

    def __init__(self, settings: SimulateSettings) -> None:
        conditions = Conditions(**settings.model_dump(include={field.name for field in fields(Conditions)}))
        self._settings, self._comparison = settings, Comparison(settings.sample_rate, conditions)
        self._decoder = BareSamples(settings.encoding, settings.sample_rate)
        self.audio_s = 0.0

    def ready(self) -> Report:
        in_force = self._settings.model_dump() | asdict(self._comparison.conditions)
        return {**in_force, "channels": VERSIONS, "latency_ms": self._comparison.latency_ms}

    def push(self, data: bytes, now: float) -> Replies:
        samples, warnings = self._decoder.push(data)
        return warnings + self._replies(self._comparison.push(samples))

    def instruct(self, instruction: Instruction, now: float) -> Replies:
        if not isinstance(instruction, Configure):
            raise misplaced(instruction)
        changes = instruction.model_dump(exclude_unset=True, exclude={"type"})
        try:
            due = self._comparison.change(replace(self._comparison.conditions, **changes))
        except ValueError as error:
            raise Refusal(str(error), BAD_SETTINGS) from None
        return [*self._replies(due), {"type": "configured", **self.ready()}]

    def advance(self, now: float) -> Replies:
        return []

    def flush(self) -> Replies:
        return self._replies(self._comparison.flush())

    def summary(self) -> Report:
        return dict(self._comparison.figures)

    def _replies(self, versions: Samples) -> Replies:
        replies: Replies = [{"type": "gap", **asdict(gap)} for gap in self._comparison.take_events()]
        replies += [{"type": "damage", **asdict(gap)} for gap in self._comparison.take_damage()]
        replies += [pcm.encode(versions)] if len(versions) else []
        before, self.audio_s = self.audio_s, self.audio_s + len(versions) / self._settings.sample_rate
        return replies + ([{"type": "stats", **self.summary()}] if int(self.audio_s) > int(before) else [])
