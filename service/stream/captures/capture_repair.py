"""The streams and the calls in a packet capture, each repaired and measured."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from tempfile import TemporaryFile
from typing import BinaryIO

from voxmend.service.stream.captures.calls import Call, CallMix, find_calls
from voxmend.service.stream.captures.formats import Formats, identify
from voxmend.service.stream.captures.reports import CallReport, CaptureReport, StreamReport
from voxmend.service.stream.captures.spool import Spool
from voxmend.service.stream.captures.stream_repair import StreamRepair
from voxmend.service.stream.captures.survey import Stream, survey
from voxmend.service.stream.rtp.codec_detection import Hint
from voxmend.service.wire.captures.datagrams import describe
from voxmend.service.wire.files.audio_file import Write
from voxmend.service.wire.files.repair_plot import Timeline

# A call that spans far more time than it has packets for has a wrong time in it.
_FREE_CALL_S, _MOST_S_FOR_A_PACKET = 3600, 1

# Takes a name, a sample rate and a number of channels.
OpenWriter = Callable[[str, int, int], AbstractContextManager[Write]]


def repair_capture(
    file: BinaryIO,
    open_writer: OpenWriter,
    hint: Hint | None,
    progress: Callable[[float], object],
    timelines: list[Timeline] | None = None,
) -> CaptureReport:
    """Write each RTP stream's repaired audio, and each call's in stereo.

    `progress` is often given the share of the work that is done. `timelines` gets what is needed to plot each stream.
    """
    report, size = CaptureReport(), max(file.seek(0, 2), 1)
    with TemporaryFile() as scratch:
        streams, offers = survey(file, Spool(scratch), report.warnings, lambda: progress(0.3 * file.tell() / size))
        formats = {stream: identify(stream, offers, hint) for stream in streams}
        job = _Job(formats, open_writer, progress, timelines, report)
        for call in find_calls([stream for stream in streams if formats[stream].codecs]):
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
        open_writer: OpenWriter,
        progress: Callable[[float], object],
        timelines: list[Timeline] | None,
        report: CaptureReport,
    ) -> None:
        self._formats, self._open_writer, self._progress = formats, open_writer, progress
        self._timelines, self._report = timelines, report
        self._origin = min((stream.start for stream in formats), default=0.0)
        seen = Counter[bytes]()
        self._waiting = {stream: self._new_report(stream, seen) for stream in formats}
        report.streams += self._waiting.values()
        self._packets, self._turns = sum(stream.types.total() for stream in formats), 0

    def repair_call(self, call: Call) -> None:
        streams, number = [*call.left, *call.right], len(self._report.calls) + 1
        start, end = call.left[0].start, max(stream.end for stream in streams)
        left, right = ([self._waiting[stream].name for stream in side] for side in call)
        if end - start > _FREE_CALL_S + _MOST_S_FOR_A_PACKET * sum(stream.types.total() for stream in streams):
            self._report.warnings.append(
                f"streams {left[0]} and {right[0]} span {end - start:.0f} s, so have no call file"
            )
            return
        name = "call" if number == 1 else f"call-{number}"
        rate = max(codec.sample_rate for stream in streams for codec in self._formats[stream].codecs.values())
        with TemporaryFile() as scratch:
            mix = CallMix(scratch, start, rate)
            for stream in streams:
                self.repair_stream(stream, mix, int(stream in call.right))
            with self._open_writer(name, rate, 2) as write:
                for block in mix.blocks():
                    write(block)
        self._report.calls.append(CallReport(name, round(start - self._origin, 3), left, right))

    def repair_stream(self, stream: Stream, mix: CallMix | None = None, channel: int = 0) -> None:
        """Do nothing if it has been repaired already."""
        if (report := self._waiting.pop(stream, None)) is None:
            return
        timeline = None
        if self._timelines is not None:
            title = f"{report.name}: {report.source} → {report.destination}, {report.codec or report.skipped}"
            self._timelines.append(timeline := Timeline(title, stream.start, stream.end, self._origin))
        repair = StreamRepair(stream, self._formats[stream], report, timeline, self._origin)
        rate = repair.sample_rate
        with self._open_writer(report.name, rate, 1) if rate else nullcontext(lambda _: None) as write:
            self._report.warnings += repair.run(write, mix.sink(channel, rate) if mix else None, self._take_turn)
        if not rate and not report.skipped:
            report.skipped = "it holds no audio" + (", only key presses" if report.keys else "")

    def _take_turn(self, packets: int) -> None:
        self._turns += packets
        self._progress(0.3 + 0.7 * min(self._turns / self._packets, 1))

    def _new_report(self, stream: Stream, seen: Counter[bytes]) -> StreamReport:
        leg, formats = stream.legs[0], self._formats[stream]
        seen[leg.ssrc] += 1
        name = leg.ssrc.hex() + (f"-{seen[leg.ssrc]}" if seen[leg.ssrc] > 1 else "")
        report = StreamReport(name, describe(leg.source), describe(leg.destination), encrypted=formats.is_encrypted)
        report.start_s, report.start_time = round(stream.start - self._origin, 3), round(stream.start, 6)
        report.codecs = list(dict.fromkeys(codec.name for codec in formats.codecs.values()))
        if formats.codecs:
            report.codec = report.codecs[0]
        elif 2 * sum(leg.cut for leg in stream.legs) > stream.types.total():
            report.skipped = "the capture kept only the start of its packets; capture again with no snapshot length"
        else:
            report.skipped = next(iter(formats.unplayable.values()), "")
        return report
