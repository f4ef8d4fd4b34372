"""`voxmend simulate --late-source`."""

import argparse
import json
from pathlib import Path

from voxmend.clients.cli.files import warn
from voxmend.clients.cli.flags import raw_format
from voxmend.service.files.audio_file import audio_writer, open_audio
from voxmend.service.stream import checks
from voxmend.service.stream.checks import SAMPLE_RATES
from voxmend.service.stream.simulation.late_reply import DEFAULT_BUFFER_MS, gather_reply, play_both_ways, report_on
from voxmend.service.stream.simulation.late_source import SOURCES
from voxmend.service.stream.simulation.playback import Playback

# The other flags are about packets.
_OWN_FLAGS = {"input", "sample", "output", "damaged", "rate", "channel", "json", "seed", "late_source", "buffer_ms"}


def add_late_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a speech synthesiser that is late, instead of a network")
    group.add_argument(
        "--late-source",
        choices=list(SOURCES),
        help="how IN arrives. OUT is the reply as a Pacer plays it, and --damaged as a plain buffer does",
    )
    group.add_argument("--buffer-ms", type=float, help=f"the length of the plain buffer (default: {DEFAULT_BUFFER_MS})")


def run_late(arguments: argparse.Namespace, source: Path, defaults: dict[str, object]) -> None:
    """`defaults` has the value of each of the command's flags when it is not given."""
    for name, default in defaults.items():
        is_used = name in _OWN_FLAGS or (name == "encoding" and arguments.rate)
        if not is_used and getattr(arguments, name) != default:
            raise ValueError(f"--{name.replace('_', '-')} has no effect with --late-source; leave it out")
    given_ms = DEFAULT_BUFFER_MS if arguments.buffer_ms is None else arguments.buffer_ms
    buffer_ms = checks.number("--buffer-ms", given_ms, *checks.DELAYS_MS)
    seed = checks.integer("--seed", arguments.seed, 0, 2**32 - 1)
    with open_audio(source, SAMPLE_RATES, raw_format(arguments), arguments.channel) as reader:
        rate, reply = reader.sample_rate, gather_reply(reader, reader.sample_rate)
    playbacks = play_both_ways(reply, rate, arguments.late_source, buffer_ms, seed)
    for name, path in (("paced", arguments.output), ("plain", arguments.damaged)):
        if path:
            with audio_writer(path, rate) as write:
                write(playbacks[name].audio)
    warn(reader.warnings)
    if arguments.json:
        print(json.dumps({name: report_on(playback, rate) for name, playback in playbacks.items()}))
    else:
        print(f"A plain {buffer_ms:g} ms buffer {_describe(playbacks['plain'])}.")
        print(f"voxmend {_describe(playbacks['paced'])}, and wrote {str(arguments.output)!r}.")


def _describe(playback: Playback) -> str:
    count = len(playback.breaks)
    return f"waited {1000 * playback.wait_s:.0f} ms, made {count} break{'s' * (count != 1)} inside speech"
