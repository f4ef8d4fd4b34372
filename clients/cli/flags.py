"""Flags that several commands have. Each function imports its own tables, so that no command loads another's."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from voxmend.kernels.arrays import Flags
from voxmend.service.files import trace
from voxmend.service.files.audio_sources import RAW_FORMATS, RawFormat
from voxmend.service.stream import checks
from voxmend.service.stream.settings import SETTINGS, Delay, ReceiverSettings


class _Encodings:
    """Those of bare samples and of packets. The codecs are imported only if the flag is used."""

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys((*RAW_FORMATS, *_codecs())))


def add_raw_flags(
    parser: argparse.ArgumentParser, what: str = "mono samples with no header", *, takes_codecs: bool = False
) -> None:
    parser.add_argument("--rate", type=int, metavar="HZ", help=f"the sample rate of {what}")
    words = "its encoding: %(choices)s (default: linear16; packets tell their own)"
    parser.add_argument("--encoding", choices=_Encodings() if takes_codecs else RAW_FORMATS, metavar="NAME", help=words)


def raw_format(arguments: argparse.Namespace) -> RawFormat | None:
    encoding = arguments.encoding or "linear16"
    if encoding not in RAW_FORMATS:
        raise ValueError(f"--encoding {encoding} is for packets; a file in that codec needs no flag")
    rate = pcm_rate(arguments)
    return RawFormat(rate, encoding) if rate else None


def pcm_rate(arguments: argparse.Namespace) -> int | None:
    return None if arguments.rate is None else checks.integer("--rate", arguments.rate, *checks.SAMPLE_RATES)


def packet_encoding(arguments: argparse.Namespace) -> str | None:
    return checks.choice("--encoding", arguments.encoding, _codecs()) if arguments.encoding else None


def add_receiver_flags(parser: "argparse._ActionsContainer", defaults: ReceiverSettings, *names: str) -> None:
    """A flag for each of these settings of a receiver."""
    from voxmend.service.stream.rtp.concealer import CHOICES

    for name in names:
        default = getattr(defaults, name)
        words = SETTINGS[name].metadata["meaning"].replace("`", "") + f" (default: {default})" * (default is not None)
        kind = str if name in CHOICES else number_or_auto
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=kind, choices=CHOICES.get(name), default=default, help=words
        )


def add_channel_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--channel", type=int, metavar="N", help="read only this channel; the first is 1")


def add_pitch_flags(parser: argparse.ArgumentParser) -> None:
    from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ

    for name, default_hz, which in (("floor", PITCH_FLOOR_HZ, "lowest"), ("ceiling", PITCH_CEILING_HZ, "highest")):
        words = f"the {which} pitch to seek (default: %(default)s)"
        parser.add_argument(f"--pitch-{name}", type=float, default=default_hz, metavar="HZ", help=words)


def pitch_range_hz(arguments: argparse.Namespace) -> tuple[float, float]:
    from voxmend.service.stream.formants.models import checked_pitch_range

    return checked_pitch_range(arguments.pitch_floor, arguments.pitch_ceiling, ("--pitch-floor", "--pitch-ceiling"))


def add_trace_flags(parser: "argparse._ActionsContainer", purpose: str) -> None:
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help=f"{purpose}: 1 for lost, each 20 ms or at the times that it gives"
    )
    parser.add_argument("--trace-column", metavar="NAME", help="its column of flags, by name or by number from 1")
    parser.add_argument("--trace-marks", choices=trace.MARKS, help="what a 1 in it means (default: by its heading)")


def read_trace(arguments: argparse.Namespace) -> Flags | None:
    return timed.in_usual_steps() if (timed := read_timed_trace(arguments)) else None


def read_timed_trace(arguments: argparse.Namespace) -> trace.Trace | None:
    if not arguments.trace and (arguments.trace_column or arguments.trace_marks):
        raise ValueError("--trace-column and --trace-marks describe a trace; add --trace FILE")
    path, column, marks = arguments.trace, arguments.trace_column, arguments.trace_marks
    return trace.read_timed(path, column, marks) if path else None


def number_or_auto(text: str) -> Delay:
    return "auto" if text == "auto" else float(text)


def _codecs() -> tuple[str, ...]:
    from voxmend.service.stream.codecs.table import ENCODINGS

    return ENCODINGS
