"""Running the application under uvicorn."""

import logging
import logging.config
import os
import sys
import tempfile
from contextlib import ExitStack
from typing import Any

import uvicorn

from voxmend.service.api import system
from voxmend.service.api.config import ServerConfig, is_loopback, variable_of
from voxmend.service.api.logs import log, logging_config

# uvicorn closes without a word at its limit. It is above ours, so that most mistakes get an explanation.
_MOST_MESSAGE_BYTES = 4 << 20
_SWITCH_INTERVAL_S = 0.001
_LAST_REQUESTS_S = 1
_UVICORNS_WITH_FAST_PATH = ("0.58.",)


def create_worker() -> Any:
    from voxmend.service.api.app import create_app  # After serve has said where the metrics go.

    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # So that a thread at work on an upload soon gives way.
    return create_app()


def serve(host: str, port: int, workers: int) -> None:
    """Run the server. The other settings come from the environment."""
    run({"host": host, "port": str(port), "workers": str(workers)})


def run(flags: dict[str, str]) -> None:
    config = ServerConfig.load(flags)
    os.environ.update({variable_of(name): value for name, value in flags.items()})  # For the workers.
    as_json = config.log_format == "json" or (config.log_format == "auto" and not sys.stderr.isatty())
    logging.config.dictConfig(logs := logging_config(as_json=as_json))
    system.allow_many_files()
    system.find_scratch_space()
    system.check_port(config.host, config.port)
    if not is_loopback(config.host) and not config.api_keys:
        log("This address is public, and no key is needed. Set VOXMEND_API_KEYS.", logging.WARNING, host=config.host)
    log(f"The demo is at http://{f'[{config.host}]' if ':' in config.host else config.host}:{config.port}/")
    with ExitStack() as stack:
        if config.workers > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(tempfile.TemporaryDirectory(prefix="voxmend-"))
        uvicorn.run(
            f"{__name__}:create_worker",
            factory=True,
            host=config.host,
            port=config.port,
            workers=config.workers,
            ws=websocket_protocol(uvicorn.__version__),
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


def websocket_protocol(uvicorn_version: str) -> Any:
    """Our faster protocol class if it was tested with this uvicorn, and otherwise the name of uvicorn's own."""
    if not uvicorn_version.startswith(_UVICORNS_WITH_FAST_PATH):
        log("This uvicorn is not known, so websockets take the plain, slower path.", uvicorn=uvicorn_version)
        return "websockets-sansio"
    from voxmend.service.api.ws.uvicorn_socket import UvicornSocket

    return UvicornSocket
