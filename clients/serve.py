"""`voxmend serve` and `voxmend warm-up`."""

import argparse
import json
import time

from voxmend.service.stream import checks
from voxmend.service.stream.warm_up import warm_up

_MAX_WORKERS = 256


def configure_serve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=int, default=8000, help="(default: %(default)s)")
    parser.add_argument("--workers", type=int, default=1, help="processes; use one for each core (default: 1)")
    parser.set_defaults(run=_serve)


def configure_warm_up(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="report in JSON")
    parser.set_defaults(run=_warm_up)


def _serve(arguments: argparse.Namespace) -> None:
    from voxmend.service.api.server import serve  # The other commands need not wait for FastAPI to load.

    port = checks.integer("--port", arguments.port, 0, 65_535)
    serve(arguments.host, port, checks.integer("--workers", arguments.workers, 1, _MAX_WORKERS))


def _warm_up(arguments: argparse.Namespace) -> None:
    started = time.monotonic()
    warm_up()
    seconds = round(time.monotonic() - started, 1)
    print(json.dumps({"seconds": seconds}) if arguments.json else f"The kernels are ready; it took {seconds} s.")
