"""`voxmend repair`."""

import argparse
import json
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

import soundfile

from voxmend.clients.cli import flags
from voxmend.clients.cli.files import printable, progress_bar, refuse_overwriting, warn
from voxmend.service import interrupts
from voxmend.service.files import repair_plot
from voxmend.service.files.audio_file import Write, audio_writer, open_audio
from voxmend.service.files.repair_plot import MOST_IN_A_PLOT, Timeline
from voxmend.service.files.whole_file import where_is, whole_file
from voxmend.service.jobs.captures.records import is_capture
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.jobs.captures.reports import REPORT_VERSION, CaptureReport, StreamReport
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.stream import checks
from voxmend.service.stream.register.quality import MOS_MEANING
from voxmend.service.stream.settings import ReceiverSettings

_HEADINGS = (
    "ssrc",
    "from",
    "to",
    "codec",
    "start",
    "seconds",
    "packets",
    "lost",
    "bursts",
    "longest",
    "jitter ms",
    "keys",
    "burst density",
    "gap density",
    "MOS est.",
    "Call-ID",
)
_PROGRESS_STEPS = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="an audio file, or a pcap, pcapng or rtpdump capture")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="for a capture, out.wav gives out-<ssrc>.wav, and out-call.wav in stereo; without it, only report",
    )
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="PNG", help="draw the audio, gaps, jitter and loss (default: beside OUT)"
    )
    parser.add_argument("--json", action="store_true", help="report in JSON")
    flags.add_trace_flags(parser, "what was lost")
    flags.add_channel_flag(parser)
    flags.add_raw_flags(parser, "mono samples with no header, or of captured PCM that no SDP names", takes_codecs=True)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    if arguments.plot and not arguments.plot.lower().endswith(".png"):
        raise ValueError("--plot takes the name of a .png file; or put it last, with no name")
    if arguments.plot is not None and not arguments.output:
        raise ValueError("--plot draws the repaired audio; add -o OUT")
    plot = None if arguments.plot is None else Path(arguments.plot or arguments.output.with_suffix(".png"))
    with arguments.input.open("rb") as file:
        if file.seekable() and is_capture(file):
            return _repair_capture(file, arguments, plot)
    if not arguments.output:
        raise ValueError(f"{str(arguments.input)!r} is no capture, so name the repaired file with -o")
    return _repair_recording(arguments, plot)


def _repair_recording(arguments: argparse.Namespace, plot: Path | None) -> None:
    refuse_overwriting((arguments.input, arguments.trace), (arguments.output, plot))
    trace, gaps = flags.read_trace(arguments), list[tuple[float, float]]()
    with (
        open_audio(arguments.input, checks.SAMPLE_RATES, flags.raw_format(arguments), arguments.channel) as reader,
        audio_writer(arguments.output, reader.sample_rate, reader) as write,
        progress_bar(reader.length) as progress,
    ):
        on_gap = (lambda *gap: gaps.append(gap)) if plot else None
        repair = DropoutRepair(reader.sample_rate, reader.subtype, trace, reader.gaps, on_gap)
        for block in repair.run(reader.blocks()):
            write(block)
            progress.update(len(block))
    warn(reader.warnings)
    if plot:
        _draw([_timeline_of(where_is(arguments.output), arguments.input.name, gaps)], plot, arguments.input)
    if arguments.json:
        figures = {"version": REPORT_VERSION, "dropouts": repair.dropouts, "filled_ms": round(repair.filled_ms, 3)}
        print(json.dumps(figures | ({"warnings": reader.warnings} if reader.warnings else {})))
    else:
        found = f"Filled {repair.dropouts} dropout{'s' * (repair.dropouts != 1)}, {repair.filled_ms:.0f} ms in all"
        print(f"{found if repair.dropouts else 'Found no dropouts'}, and wrote {str(arguments.output)!r}.")


def _timeline_of(path: Path, title: str, gaps: list[tuple[float, float]]) -> Timeline:
    """From the repaired file, since only now is its length known for sure."""
    with path.open("rb") as file, soundfile.SoundFile(file) as audio:
        rate = audio.samplerate
        timeline = Timeline(os.fsencode(title).decode(errors="replace"), 0, audio.frames / rate)
        for second, block in enumerate(audio.blocks(rate, always_2d=True)):
            for channel in block.T:
                timeline.add_audio(channel, second, rate)
    for gap in gaps:
        timeline.add_gap(*gap)
    return timeline


def _draw(timelines: list[Timeline], plot: Path, source: Path) -> None:
    for page, first in enumerate(range(0, len(timelines), MOST_IN_A_PLOT), 1):
        path = plot.with_stem(f"{plot.stem}-{page}") if first else plot
        refuse_overwriting((source,), (path,))
        with whole_file(path) as target:
            repair_plot.draw(timelines[first : first + MOST_IN_A_PLOT], target)


def _repair_capture(file: BinaryIO, arguments: argparse.Namespace, plot: Path | None) -> None:
    if arguments.trace:
        raise ValueError("a capture shows its own losses; leave --trace out")
    if arguments.channel is not None:
        raise ValueError("each stream of a capture has a file of its own; leave --channel out")
    settings = ReceiverSettings(encoding=flags.packet_encoding(arguments), pcm_rate=flags.pcm_rate(arguments))
    output: Path = arguments.output  # or None
    paths: dict[str, str] = {}

    def open_writer(name: str, sample_rate: int, channels: int) -> AbstractContextManager[Write]:
        path = output.with_name(f"{output.stem}-{name}{output.suffix}")
        refuse_overwriting((arguments.input,), (path,))
        paths[name] = str(path)
        return audio_writer(path, sample_rate, channels=channels)

    timelines: list[Timeline] | None = [] if plot else None
    with progress_bar(_PROGRESS_STEPS) as bar:

        def progress(share: float) -> None:
            interrupts.check()
            bar.update(int(share * _PROGRESS_STEPS) - bar.n)

        report = repair_capture(file, open_writer if output else None, settings, progress, timelines)
    if plot and timelines:
        _draw(timelines, plot, arguments.input)
    if arguments.json:
        print(json.dumps(report.as_json(paths)))
    elif report.streams:
        _print_table(report, paths)
    if not (paths if output else report.streams):
        first = report.streams[0] if report.streams else None
        reason = (first.skipped + f" ({first.keys})" * bool(first.keys)) if first else "it has no RTP stream"
        wanted = "audio" if output else "report"
        raise ValueError(f"{str(arguments.input)!r} gave no {wanted}: {'; '.join([reason, *report.warnings])}")
    skipped = [stream for stream in report.streams if stream.skipped and stream.stats.packets_received]
    warn(
        report.warnings + [f"stream {s.name}: none of its {s.packets} packets was played: {s.skipped}" for s in skipped]
    )


def _print_table(report: CaptureReport, paths: dict[str, str]) -> None:
    rows = [_HEADINGS, *map(_row, report.streams)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    if any(stream.quality.mos_estimate for stream in report.streams):
        print(f"The MOS is {MOS_MEANING}.")
    for stream in report.streams:
        if stream.name in paths:
            print(printable(f"Wrote {paths[stream.name]!r}."))
        elif stream.skipped:
            print(printable(f"Skipped {stream.name}: {stream.skipped}."))
    for call in report.calls:
        if call.name in paths:
            print(f"Wrote {paths[call.name]!r}, with {', '.join(call.left)} left and {', '.join(call.right)} right.")


def _row(report: StreamReport) -> tuple[str, ...]:
    lost = f"{report.stats.packets_lost} ({report.stats.loss:.1%})"
    codec = ", ".join(report.codecs + ["encrypted"] * report.encrypted) or "none"
    times = f"{report.start_s:.2f}", f"{report.seconds:.1f}"
    figures = report.packets, lost, report.bursts, report.longest_burst, f"{report.stats.jitter_ms:.1f}"
    quality = report.quality
    densities = f"{quality.burst_density:.1%}", f"{quality.gap_density:.1%}"
    mos = f"{quality.mos_estimate:.2f}" if quality.mos_estimate else "-"
    ends = report.source, report.destination
    return report.name, *ends, codec, *times, *map(str, figures), report.keys, *densities, mos, report.call_id or "-"
