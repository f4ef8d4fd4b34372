"""The report on a capture. Fields are only ever added to it."""

from dataclasses import dataclass, field

from voxmend.service.stream.playout.reports import Stats, figures_of
from voxmend.service.stream.register.quality import Quality

REPORT_VERSION = 1

_NO_STATS = Stats()


@dataclass
class StreamReport:
    name: str  # its SSRC, with a number after it if that was seen before
    source: str
    destination: str
    codec: str = ""  # the commonest
    skipped: str = ""  # why it has no audio
    seconds: float = 0.0
    stats: Stats = _NO_STATS  # its `jitter_ms` is the mean over the stream
    bursts: int = 0
    longest_burst: int = 0
    keys: str = ""
    start_s: float = 0.0  # after the first stream's start
    start_time: float = 0.0  # by the capture's clock, in seconds since 1970
    packets: int = 0  # of every kind, duplicates too
    max_jitter_ms: float = 0.0
    codecs: list[str] = field(default_factory=list)
    encrypted: bool = False
    # Each `digit`, with its `time_s` as for `start_s`.
    key_presses: list[dict[str, object]] = field(default_factory=list)
    call_id: str | None = None  # SIP's
    packets_encrypted: int = 0
    drift_s: float = 0.0  # how much longer it took to arrive than its timestamps say, if its clock was wrong
    quality: Quality = field(default_factory=Quality)


@dataclass
class CallReport:
    name: str
    start_s: float
    left: list[str]  # the streams in each channel
    right: list[str]


@dataclass
class CaptureReport:
    streams: list[StreamReport] = field(default_factory=list)
    calls: list[CallReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def as_json(self, files: dict[str, str] | None = None) -> dict[str, object]:
        """With `files`, each stream and call also says where its audio is. Calls and warnings are there if any are."""

        def entry(report: StreamReport | CallReport) -> dict[str, object]:
            fields = dict(vars(report))
            if isinstance(report, StreamReport):
                fields |= figures_of(fields.pop("stats")) | fields.pop("quality")._asdict()
            return fields | ({} if files is None else {"file": files.get(report.name)})

        optional = {"calls": list(map(entry, self.calls)), "warnings": self.warnings}
        present = {name: entries for name, entries in optional.items() if entries}
        return {"version": REPORT_VERSION, "streams": list(map(entry, self.streams)), **present}
