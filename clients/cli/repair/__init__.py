"""`voxmend repair`. Captures and recordings share little, so each has a file that is imported only if it is needed."""

import argparse
from pathlib import Path

from voxmend.clients.cli import flags
from voxmend.service.jobs.captures.reading.records import is_capture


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
            from voxmend.clients.cli.repair import capture

            return capture.run(file, arguments, plot)
    if not arguments.output:
        raise ValueError(f"{str(arguments.input)!r} is no capture, so name the repaired file with -o")
    from voxmend.clients.cli.repair import recording

    return recording.run(arguments, plot)
