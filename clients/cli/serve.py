"""`voxmend serve` and `voxmend warm-up`."""

import argparse
import json
import time

from voxmend.kernels.loading import loading_together
from voxmend.service.api.config import ServerConfig, flag_of, variable_of
from voxmend.service.stream.formants.smoother import FormantSmoother
from voxmend.service.warm_up import warm_up


def configure_serve(parser: argparse.ArgumentParser) -> None:
    for name, field in ServerConfig.model_fields.items():
        if field.annotation is bool:
            words = f"{field.description} ({variable_of(name)}=1)"
            parser.add_argument(flag_of(name), action="store_const", const="1", help=words)
            continue
        default = "" if field.default in (None, ()) else f"; default: {field.default}"
        parser.add_argument(flag_of(name), metavar="VALUE", help=f"{field.description} ({variable_of(name)}{default})")
    parser.set_defaults(run=_serve)


def configure_warm_up(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="report in JSON")
    parser.set_defaults(run=_warm_up)


def _serve(arguments: argparse.Namespace) -> None:
    from voxmend.service.api.server import run  # The other commands need not wait for FastAPI to load.

    run({name: value for name in ServerConfig.model_fields if (value := getattr(arguments, name)) is not None})


def _warm_up(arguments: argparse.Namespace) -> None:
    started = time.monotonic()
    with loading_together():
        FormantSmoother(16_000)  # No stream needs these kernels, but `voxmend vowels` does.
        warm_up()
    seconds = round(time.monotonic() - started, 1)
    print(json.dumps({"seconds": seconds}) if arguments.json else f"The kernels are ready; it took {seconds} s.")
