"""Running the application under uvicorn."""

import logging
import logging.config
import os
import sys
import tempfile
from contextlib import suppress
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from voxmend.service.api import system
from voxmend.service.api.config import ServerConfig, is_loopback, variable_of
from voxmend.service.api.logs import log, logging_config

# At this size uvicorn closes with no error message. Our own limit is lower, so that most clients get one.
_MOST_MESSAGE_BYTES = 4 << 20
_SWITCH_INTERVAL_S = 0.001
_LAST_REQUESTS_S = 1


def create_worker() -> Any:
    from voxmend.service.api.app import create_app  # After `run` has said where the metrics go.

    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # An upload's thread must soon release the GIL to the streams.
    return create_app()


def run(flags: dict[str, str]) -> None:
    """Run the server. Settings that are not among `flags` come from the environment."""
    config = ServerConfig.load(flags)
    os.environ.update({variable_of(name): value for name, value in flags.items()})  # For the workers.
    as_json = config.log_format == "json" or (config.log_format == "auto" and not sys.stderr.isatty())
    logging.config.dictConfig(logs := logging_config(as_json=as_json))
    system.allow_many_files()
    system.find_scratch_space()
    listener = system.listen(config.host, config.port, config.idle_s)
    if not is_loopback(config.host) and not config.api_keys:
        log("This address is public, and no key is needed. Set VOXMEND_API_KEYS.", logging.WARNING, host=config.host)
    log(f"The demo is at http://{f'[{config.host}]' if ':' in config.host else config.host}:{config.port}/")
    settings = uvicorn.Config(
        f"{__name__}:create_worker",
        factory=True,
        workers=config.workers,
        ws="websockets-sansio",
        ws_ping_interval=config.ping_s or None,
        ws_ping_timeout=config.ping_s or None,
        ws_max_size=_MOST_MESSAGE_BYTES,
        # Compression gains little on audio, and doubles the cost of a packet.
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=_LAST_REQUESTS_S,
        log_config=logs,
        access_log=False,
        server_header=False,
    )
    with listener, suppress(KeyboardInterrupt):
        if config.workers == 1:
            uvicorn.Server(settings).run([listener])
            return
        with tempfile.TemporaryDirectory(prefix="voxmend-") as folder:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
            Multiprocess(settings, [listener]).run()
