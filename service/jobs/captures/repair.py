"""The streams and the calls in a packet capture, each repaired and measured."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from tempfile import TemporaryFile
from typing import BinaryIO

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import noting_needs
from voxmend.service.files.audio_sources import MOST_SILENCE_H
from voxmend.service.files.repair_plot import Timeline
from voxmend.service.files.stereo_scratch import open_stereo_scratch
from voxmend.service.jobs.captures.calls import Call, find_calls
from voxmend.service.jobs.captures.channel_writer import ChannelWriter
from voxmend.service.jobs.captures.formats import Formats, identify
from voxmend.service.jobs.captures.reading.datagrams import describe
from voxmend.service.jobs.captures.reports import CallReport, CaptureReport, StreamReport
from voxmend.service.jobs.captures.spool import open_spool
from voxmend.service.jobs.captures.stream_repair import StreamRepair
from voxmend.service.jobs.captures.streams import Stream
from voxmend.service.jobs.captures.survey import survey
from voxmend.service.stream.settings import ReceiverSettings

# Beside its silence, a call may span this much for each of its packets.
_MOST_S_FOR_A_PACKET = 1
# Finding the streams takes about this share of the time, and repairing them takes the rest.
_SURVEY_SHARE = 0.3

# Takes a name, a sample rate and a number of channels.
OpenWriter = Callable[[str, int, int], AbstractContextManager[Callable[[Samples], None]]]


def repair_capture(
    file: BinaryIO,
    open_writer: OpenWriter | None,
    settings: ReceiverSettings,
    progress: Callable[[float], object],
    timelines: list[Timeline] | None = None,
) -> CaptureReport:
    """Write each RTP stream's repaired audio, and each call's in stereo. With no `open_writer`, only report.

    Of the `settings`, `encoding` and `pcm_rate` are for the streams that no SDP names.
    `progress` is often given the share of the work that is done. `timelines` gets what is needed to plot each stream.
    """
    report = CaptureReport()
    size = max(file.seek(0, 2), 1)
    # A report alone conceals nothing, so the kernels that a playout asks for are not loaded.
    with open_spool() as spool, nullcontext() if open_writer else noting_needs():
        streams, offers = survey(file, spool, report.warnings, lambda: progress(_SURVEY_SHARE * file.tell() / size))
        formats = {stream: identify(stream, offers, settings) for stream in streams}
        call_ids = {stream: offers.call_id(stream.ends, stream.start) for stream in streams}
        job = _Job(formats, call_ids, open_writer, progress, timelines, report)
        for call in find_calls({stream: call_ids[stream] for stream in streams if formats[stream].codecs}):
            job.repair_call(call)
        for stream in streams:
            job.repair_stream(stream)
    if timelines:
        timelines.sort(key=lambda timeline: timeline.start)
    return report


class _Job:
    def __init__(
        self,
        formats: dict[Stream, Formats],
        call_ids: dict[Stream, str | None],
        open_writer: OpenWriter | None,
        progress: Callable[[float], object],
        timelines: list[Timeline] | None,
        report: CaptureReport,
    ) -> None:
        self._formats = formats
        self._call_ids = call_ids
        self._open_writer = open_writer
        self._progress = progress
        self._timelines = timelines
        self._report = report
        self._origin = min((stream.start for stream in formats), default=0.0)
        seen = Counter[int]()
        self._unrepaired = {stream: self._new_report(stream, seen) for stream in formats}
        report.streams += self._unrepaired.values()
        self._all_packets = sum(stream.types.total() for stream in formats)
        self._packets_done = 0

    def repair_call(self, call: Call) -> None:
        streams = call.streams
        start = call.left[0].start
        span_s = max(stream.end for stream in streams) - start
        left, right = ([self._unrepaired[stream].name for stream in side] for side in (call.left, call.right))
        if span_s > 3600 * MOST_SILENCE_H + _MOST_S_FOR_A_PACKET * sum(stream.types.total() for stream in streams):
            self._report.warnings.append(f"streams {left[0]} and {right[0]} span {span_s:.0f} s, so have no call file")
            return
        name = f"call-{len(self._report.calls) + 1}" if self._report.calls else "call"
        self._report.calls.append(CallReport(name, round(start - self._origin, 3), left, right))
        if not self._open_writer:
            return
        rate = max(self._formats[stream].sample_rate for stream in streams)
        with open_stereo_scratch() as recording, TemporaryFile() as scratch:
            for stream in streams:
                rates = rate, self._formats[stream].sample_rate
                self.repair_stream(stream, ChannelWriter(recording, int(stream in call.right), start, *rates, scratch))
            with self._open_writer(name, rate, 2) as write:
                for block in recording.blocks():
                    write(block)

    def repair_stream(self, stream: Stream, channel: ChannelWriter | None = None) -> None:
        """Repair a stream, unless that has been done as part of a call."""
        if (report := self._unrepaired.pop(stream, None)) is None:
            return
        timeline = None
        if self._timelines is not None:
            title = f"{report.name}: {report.source} → {report.destination}, {report.codec or report.skipped}"
            timeline = Timeline(title, stream.start, stream.end, self._origin)
            self._timelines.append(timeline)
        rate = self._formats[stream].sample_rate
        with self._open_writer(report.name, rate, 1) if rate and self._open_writer else nullcontext() as write:
            repair = StreamRepair(stream, self._formats[stream], report, write, channel, timeline)
            self._report.warnings += repair.run(self._origin, self._count_done)
        if not rate and not report.skipped:
            report.skipped = "it holds no audio" + (", only key presses" if report.keys else "")

    def _count_done(self, packets: int) -> None:
        self._packets_done += packets
        self._progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * min(self._packets_done / self._all_packets, 1))

    def _new_report(self, stream: Stream, seen: Counter[int]) -> StreamReport:
        leg = stream.legs[0]
        formats = self._formats[stream]
        seen[leg.ssrc] += 1
        name = f"{leg.ssrc:08x}" + (f"-{seen[leg.ssrc]}" if seen[leg.ssrc] > 1 else "")
        report = StreamReport(name, describe(leg.source), describe(leg.destination), encrypted=formats.is_encrypted)
        report.start_s = round(stream.start - self._origin, 3)
        report.call_id = self._call_ids[stream]
        report.start_time = round(stream.start, 6)
        report.codecs = list(dict.fromkeys(codec.name for codec in formats.codecs.values()))
        if formats.codecs:
            report.codec = report.codecs[0]
        elif 2 * sum(leg.cut for leg in stream.legs) > stream.types.total():
            report.skipped = "the capture kept only the start of its packets; capture again with no snapshot length"
        else:
            report.skipped = str(next(iter(formats.unplayable.values()), ""))
        return report
