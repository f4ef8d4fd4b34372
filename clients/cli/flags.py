"""Flags that several commands have."""

import argparse

from voxmend.service.stream import checks
from voxmend.service.stream.playout.playout import Delay
from voxmend.service.wire.files.audio_sources import RAW_SUBTYPES, RawFormat


def add_raw_flags(parser: argparse.ArgumentParser, what: str = "mono samples with no header") -> None:
    parser.add_argument("--rate", type=int, metavar="HZ", help=f"the sample rate of {what}")
    parser.add_argument("--encoding", choices=list(RAW_SUBTYPES), default="linear16", help="(default: %(default)s)")


def raw_format(arguments: argparse.Namespace) -> RawFormat | None:
    if arguments.rate is None:
        return None
    return RawFormat(checks.integer("--rate", arguments.rate, *checks.SAMPLE_RATES), arguments.encoding)


def number_or_auto(text: str) -> Delay:
    return "auto" if text == "auto" else float(text)
