"""The `voxmend` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from voxmend.clients import serve, simulate
from voxmend.service.version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="voxmend", description="Fills the gaps that lost packets leave in speech.")
    parser.add_argument("--version", action="version", version=f"voxmend {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary, configure in (
        ("serve", "run the server", serve.configure_serve),
        ("warm-up", "compile the kernels into Numba's cache", serve.configure_warm_up),
        ("simulate", "send a file through a bad network, and repair it", simulate.configure),
    ):
        configure(commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."))
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except ValueError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename!r}: {error.strerror}; check the path" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str) -> int:
    print(f"voxmend: {message}", file=sys.stderr)
    return 1
