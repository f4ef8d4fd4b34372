"""`voxmend formants`."""

import argparse
import os
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from voxmend.clients.cli.files import describe_error, progress_bar, refuse_overwriting, warn
from voxmend.clients.cli.flags import add_channel_flag, add_pitch_flags, add_raw_flags, pitch_range_hz, raw_format
from voxmend.clients.sample import SAMPLE_PATH
from voxmend.service.files.audio_file import open_audio
from voxmend.service.files.whole_file import put_in_place, whole_file
from voxmend.service.jobs.formant_analysis import FormantAnalysis, check_format
from voxmend.service.stream import checks
from voxmend.service.stream.formants.tracker import MOST_LOOK_AHEAD_MS

_SUFFIXES = {"csv": ".csv", "json": ".json", "praat": ".Formant"}


class _Job(NamedTuple):
    source: Path
    table: Path | None  # None for standard output
    plot: Path | None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", type=Path, metavar="IN", help="audio files, from 8 to 96 kHz")
    parser.add_argument("--sample", action="store_true", help="use the built-in synthetic speech")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="a .csv, .json or .Formant file, or a folder (default: standard output; for several inputs, this folder)",
    )
    parser.add_argument("--format", choices=list(_SUFFIXES), help="(default: by OUT's name, or csv)")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="",
        metavar="PNG",
        help="draw the tracks on a spectrogram (default: beside the output)",
    )
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument(
        "--smooth",
        action=argparse.BooleanOptionalAction,
        help="judge each frame from both sides (the default), or give what the live tracker would",
    )
    sides.add_argument("--look-ahead-ms", type=float, metavar="MS", help="as a live tracker that waits up to 100 ms")
    parser.add_argument("--voice-quality", action="store_true", help="add cpp_db, hnr_db, h1_h2_db and tract_cm")
    add_pitch_flags(parser)
    parser.add_argument("--whisper", action="store_true", help="also give the formants of unvoiced sound")
    add_channel_flag(parser)
    add_raw_flags(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    sources = arguments.inputs + [SAMPLE_PATH] * arguments.sample
    if not sources:
        raise ValueError("name an audio file, or try --sample")
    pitch_range_hz(arguments)
    checks.number("--look-ahead-ms", arguments.look_ahead_ms or 0, 0, MOST_LOOK_AHEAD_MS)
    folder = _output_folder(arguments.output, len(sources))
    table = None if folder or arguments.output in (None, "-") else Path(arguments.output)
    file_format = arguments.format or _format_of(table)
    check_format(file_format, arguments.voice_quality)
    jobs = []
    for source in sources:
        named = folder / f"{source.stem}{_SUFFIXES[file_format]}" if folder else table
        jobs.append(_Job(source, named, _plot_path(arguments.plot, source, named, len(sources))))
    refuse_overwriting(sources, [path for job in jobs for path in (job.table, job.plot)])
    if folder:
        folder.mkdir(parents=True, exist_ok=True)

    failures = 0
    for job in jobs:
        put_in_place()
        try:
            _analyse(job, file_format, arguments)
        except (ValueError, OSError) as error:
            if len(jobs) == 1:
                raise
            failures += 1
            print(f"voxmend: {describe_error(error)}", file=sys.stderr)
    if failures:
        raise ValueError(f"{failures} of {len(jobs)} files failed; the others were written")


def _output_folder(output: str | None, inputs: int) -> Path | None:
    if output is None:
        return Path() if inputs > 1 else None
    path = Path(output)
    if path.is_dir() or output.endswith(("/", os.sep)):
        return path
    if inputs > 1 and (output == "-" or path.suffix.lower() in map(str.lower, _SUFFIXES.values())):
        raise ValueError("several inputs give a file each; name a folder with -o, and choose the kind with --format")
    return path if inputs > 1 else None


def _format_of(table: Path | None) -> str:
    if table is None:
        return "csv"
    for name, suffix in _SUFFIXES.items():
        if table.suffix.lower() == suffix.lower():
            return name
    raise ValueError(f"end {str(table)!r} with one of {', '.join(_SUFFIXES.values())}, or give --format")


def _plot_path(requested: str | None, source: Path, table: Path | None, inputs: int) -> Path | None:
    if requested is None:
        return None
    if not requested:
        return (table or Path(source.name)).with_suffix(".png")
    if inputs > 1 or not requested.lower().endswith(".png"):
        raise ValueError("--plot takes the name of one .png file, for one input; or put it last, with no name")
    return Path(requested)


def _analyse(job: _Job, file_format: str, arguments: argparse.Namespace) -> None:
    raw = raw_format(arguments)
    options = {name: getattr(arguments, name) for name in ("whisper", "voice_quality")}
    options["smooth"] = arguments.smooth is not False and arguments.look_ahead_ms is None
    options["look_ahead_ms"] = arguments.look_ahead_ms or 0
    options["pitch_range_hz"] = pitch_range_hz(arguments)
    with open_audio(job.source, checks.SAMPLE_RATES, raw, arguments.channel) as reader, TemporaryFile() as store:
        with progress_bar(reader.length) as bar:
            analysis = FormantAnalysis(reader, reader.sample_rate, store, bar.update, **options)
        warn(reader.warnings)
        if not analysis.is_any_voiced and not arguments.whisper:
            warn([f"{str(job.source)!r} has no voiced frame; if it is whispered, add --whisper"])
        if job.plot:
            with whole_file(job.plot) as target:
                analysis.plot(os.fsencode(job.source.name).decode(errors="replace"), target)
        if job.table:
            with whole_file(job.table) as target:
                analysis.write(file_format, target)
        else:
            analysis.write(file_format, sys.stdout.buffer)
            sys.stdout.flush()
