"""`voxmend repair` on a recording."""

import argparse
import json
import os
from pathlib import Path

import soundfile

from voxmend.clients.cli import flags
from voxmend.clients.cli.files import progress_bar, refuse_overwriting, warn
from voxmend.clients.cli.repair.plots import draw
from voxmend.service.files.audio_file import audio_writer, open_audio
from voxmend.service.files.repair_plot import Timeline
from voxmend.service.files.whole_file import where_is
from voxmend.service.jobs.captures.reports import REPORT_VERSION
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.stream import checks


def run(arguments: argparse.Namespace, plot: Path | None) -> None:
    refuse_overwriting((arguments.input, arguments.trace), (arguments.output, plot))
    trace, gaps = flags.read_timed_trace(arguments), list[tuple[float, float]]()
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
        draw([_timeline_of(where_is(arguments.output), arguments.input.name, gaps)], plot, arguments.input)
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
