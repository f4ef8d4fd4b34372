"""The `voxmend` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NoReturn

from voxmend.clients.cli import formants, mic, relay, repair, serve, simulate, vowels
from voxmend.clients.cli.files import describe_error
from voxmend.clients.sdk.replies import ClientError
from voxmend.kernels.loading import on_compiling, say_compiling
from voxmend.service.files.whole_file import put_in_place, together
from voxmend.service.interrupts import Stopped, stopping_on_signals
from voxmend.service.version import VERSION

# The others run until they are stopped, and that is no failure.
_FILE_COMMANDS = "simulate", "repair", "formants", "vowels"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="voxmend", description="Repairs and measures speech while it streams.")
    parser.add_argument("--version", action="version", version=f"voxmend {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary, configure in (
        ("serve", "run the server", serve.configure_serve),
        ("warm-up", "compile the kernels into Numba's cache", serve.configure_warm_up),
        ("simulate", "send a file through a bad network, and repair it", simulate.configure),
        ("repair", "fill the dropouts in a recording, or recover the calls in a packet capture", repair.configure),
        ("mic", "hear and see it on your own voice", mic.configure),
        ("relay", "repair RTP calls on their way through", relay.configure),
        ("formants", "track the formants in audio files", formants.configure),
        ("vowels", "measure each vowel of recordings that have TextGrids", vowels.configure),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        command.set_defaults(command=name)
        configure(command)
    arguments = parser.parse_args(argv)
    try:
        # Work on a file compiles some kernels only when it reaches them.
        with on_compiling(say_compiling), ExitStack() as stack:
            if arguments.command in _FILE_COMMANDS:
                stack.enter_context(stopping_on_signals(ends_process=argv is None))
                stack.enter_context(together())
            arguments.run(arguments)
            put_in_place(is_last=True)
    except BrokenPipeError:  # The reader, such as head, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ClientError) as error:
        print(f"voxmend: {describe_error(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        return interrupt.exit_code if isinstance(interrupt, Stopped) else 130
    return 0
