"""`voxmend repair`."""

import argparse
import json
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

from voxmend.clients.cli.files import printable, progress_bar, refuse_overwriting
from voxmend.clients.cli.flags import add_raw_flags, raw_format
from voxmend.service.stream import checks
from voxmend.service.stream.recordings.capture_repair import REPORT_VERSION, StreamReport, repair_capture
from voxmend.service.stream.recordings.dropouts import DropoutRepair
from voxmend.service.wire.files import capture, trace
from voxmend.service.wire.files.audio_file import Write, audio_writer, open_audio

_HEADINGS = "ssrc", "from", "to", "codec", "seconds", "packets", "lost", "bursts", "longest", "jitter ms", "keys"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="an audio file, or a pcap or pcapng capture")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="for a capture, out.wav gives out-<ssrc>.wav"
    )
    parser.add_argument("--trace", type=Path, metavar="FILE", help="what was lost: a line each 20 ms, 1 for lost")
    parser.add_argument("--json", action="store_true", help="report in JSON")
    add_raw_flags(parser, "mono samples with no header, or of a captured stream that no SDP names")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    with arguments.input.open("rb") as file:
        if file.seekable() and capture.is_capture(file):
            return _repair_capture(file, arguments)
    return _repair_recording(arguments)


def _repair_recording(arguments: argparse.Namespace) -> None:
    refuse_overwriting((arguments.input, arguments.trace), (arguments.output,))
    flags = trace.read(arguments.trace) if arguments.trace else None
    with (
        open_audio(arguments.input, checks.SAMPLE_RATES, raw_format(arguments)) as reader,
        audio_writer(arguments.output, reader.sample_rate, reader) as write,
        progress_bar(reader.length) as progress,
    ):
        repair = DropoutRepair(reader.sample_rate, reader.subtype, flags)
        for block in repair.run(reader.blocks()):
            write(block)
            progress.update(len(block))
    if arguments.json:
        print(
            json.dumps(
                {"version": REPORT_VERSION, "dropouts": repair.dropouts, "filled_ms": round(repair.filled_ms, 3)}
            )
        )
    else:
        found = f"Filled {repair.dropouts} dropout{'s' * (repair.dropouts != 1)}, {repair.filled_ms:.0f} ms in all"
        print(f"{found if repair.dropouts else 'Found no dropouts'}, and wrote {str(arguments.output)!r}.")


def _repair_capture(file: BinaryIO, arguments: argparse.Namespace) -> None:
    if arguments.trace:
        raise ValueError("a capture shows its own losses; leave --trace out")
    output: Path = arguments.output
    paths: dict[str, str] = {}

    def open_writer(name: str, sample_rate: int) -> AbstractContextManager[Write]:
        path = output.with_name(f"{output.stem}-{name}{output.suffix}")
        refuse_overwriting((arguments.input,), (path,))
        paths[name] = str(path)
        return audio_writer(path, sample_rate)

    size = arguments.input.stat().st_size
    with progress_bar(2 * size) as bar:  # The file is read twice.
        reports = repair_capture(file, open_writer, raw_format(arguments), lambda at: bar.update((at - bar.n) % size))
    if arguments.json:
        streams = [{**asdict(report), "file": paths.get(report.name)} for report in reports]
        print(json.dumps({"version": REPORT_VERSION, "streams": streams}))
    elif reports:
        _print_table(reports, paths)
    if not paths:
        reason = printable(reports[0].skipped) if reports else "it has no RTP stream"
        keys = f" ({reports[0].keys})" if reports and reports[0].keys else ""
        raise ValueError(f"{str(arguments.input)!r} gave no audio: {reason}{keys}")


def _print_table(reports: list[StreamReport], paths: dict[str, str]) -> None:
    rows = [_HEADINGS, *(_row(report) for report in reports if not report.skipped)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if paths else ():
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    for report in reports:
        outcome = (
            f"Wrote {paths[report.name]!r}" if report.name in paths else f"Skipped {report.name}: {report.skipped}"
        )
        print(f"{printable(outcome)}.")


def _row(report: StreamReport) -> tuple[str, ...]:
    sent = report.packets_received + report.packets_lost
    lost = f"{report.packets_lost} ({report.packets_lost / max(sent, 1):.1%})"
    figures = f"{report.seconds:.1f}", sent, lost, report.bursts, report.longest_burst, f"{report.jitter_ms:.1f}"
    return report.name, report.source, report.destination, report.codec, *map(str, figures), report.keys
