"""The `voxmend` command. It imports only what the chosen command needs, and only once Ctrl-C can be handled."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from typing import NoReturn

from voxmend.service import interrupts

# Each command's module, the function there that adds its flags, and its summary.
_COMMANDS = {
    "serve": ("serve", "configure_serve", "run the server"),
    "warm-up": ("serve", "configure_warm_up", "compile the kernels into Numba's cache"),
    "simulate": ("simulate", "configure", "send a file through a bad network, and repair it"),
    "repair": ("repair", "configure", "fill the dropouts in a recording, or recover the calls in a packet capture"),
    "mic": ("mic", "configure", "hear and see it on your own voice"),
    "relay": ("relay", "configure", "repair RTP calls on their way through"),
    "formants": ("formants", "configure", "track the formants in audio files"),
    "vowels": ("vowels", "configure", "measure each vowel of recordings that have TextGrids"),
}
# The others run until they are stopped, and that is no failure.
_FILE_COMMANDS = "simulate", "repair", "formants", "vowels"
# Imports make many objects that live on, and collecting at Python's usual pace costs a tenth of a short command's time.
_FILE_COMMANDS_GC_THRESHOLD = 200_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


class _PrintVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from voxmend.service.version import VERSION  # It is slow to look up.

        print(f"voxmend {VERSION}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv`, it reads the command line, and takes it that the process ends when it returns."""
    try:
        return _run(sys.argv[1:] if argv is None else argv, ends_process=argv is None)
    except KeyboardInterrupt as interrupt:
        return interrupt.exit_code if isinstance(interrupt, interrupts.Stopped) else 130
    finally:
        if argv is None:
            gc.freeze()  # Otherwise Python searches all of Numba for garbage as it exits.


def _run(words: Sequence[str], *, ends_process: bool) -> int:
    command = next((word for word in words if not word.startswith("-")), None)
    if command in _FILE_COMMANDS and ends_process:
        gc.set_threshold(_FILE_COMMANDS_GC_THRESHOLD)
    # A library may turn an interrupt of its import into another error.
    with interrupts.stopping_on_signals(ends_process=False):
        from voxmend.clients.cli.files import describe_error
        from voxmend.clients.sdk.replies import ClientError
        from voxmend.kernels.loading import on_compiling, say_compiling
        from voxmend.service.files.whole_file import put_in_place, together

        arguments = _parser_for(command).parse_args(words)
        interrupts.check()
    try:
        # Work on a file compiles some kernels only when it reaches them.
        with on_compiling(say_compiling), ExitStack() as stack:
            if command in _FILE_COMMANDS:
                stack.enter_context(interrupts.stopping_on_signals(ends_process=ends_process))
                named = (value for value in vars(arguments).values() if isinstance(value, str | os.PathLike))
                stack.enter_context(together(map(str, named)))
            arguments.run(arguments)
            put_in_place(is_last=True)
    except BrokenPipeError:  # The reader, such as head, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ClientError) as error:
        print(f"voxmend: {describe_error(error)}", file=sys.stderr)
        return 1
    return 0


def _parser_for(chosen: str | None) -> argparse.ArgumentParser:
    """It lists every command, and knows the flags of the chosen one."""
    parser = _Parser(prog="voxmend", description="Repairs and measures speech while it streams.")
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module, configure, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            getattr(import_module(f"voxmend.clients.cli.{module}"), configure)(command)
    return parser
