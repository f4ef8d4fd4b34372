"""`voxmend repair` on a packet capture."""

import argparse
import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from voxmend.clients.cli import flags
from voxmend.clients.cli.files import printable, progress_bar, refuse_overwriting, warn
from voxmend.clients.cli.repair.plots import draw
from voxmend.service import interrupts
from voxmend.service.files.audio_file import Write, audio_writer
from voxmend.service.files.repair_plot import Timeline
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.jobs.captures.reports import CaptureReport, StreamReport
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


def run(file: BinaryIO, arguments: argparse.Namespace, plot: Path | None) -> None:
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
        draw(timelines, plot, arguments.input)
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
