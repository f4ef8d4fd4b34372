"""Running the application under uvicorn."""

import logging
import logging.config
import os
import re
import secrets
import sys
import tempfile
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from voxmend.service.api import protocols, supervision, system
from voxmend.service.api.config import ServerConfig, variable_of
from voxmend.service.api.logs import log, logging_config

# At this size uvicorn closes with no error message. Our own limit is lower, so that most clients get one.
_MOST_MESSAGE_BYTES = 4 << 20
_SWITCH_INTERVAL_S = 0.001
_LAST_REQUESTS_S = 1
_KEY_BYTES = 24
_EVERY_ADDRESS = "", "0.0.0.0", "::"


def create_worker() -> ASGIApp:
    from voxmend.service.api.app import create_app  # After `run` has said where the metrics go.

    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # An upload's thread must soon release the GIL to the streams.
    supervision.stop_with_parent()
    return protocols.watched(create_app())


def _demo_address(config: ServerConfig, port: int) -> str:
    if config.public_url:
        return re.sub("^ws", "http", config.public_url).rstrip("/") + "/"
    host = "localhost" if config.host in _EVERY_ADDRESS else config.host
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def run(flags: dict[str, str]) -> None:
    """Run the server. Settings that are not among `flags` come from the environment."""
    config = ServerConfig.load(flags)
    os.environ.update({variable_of(name): value for name, value in flags.items()})  # For the workers.
    as_json = config.log_format == "json" or (config.log_format == "auto" and not sys.stderr.isatty())
    logging.config.dictConfig(logs := logging_config(as_json=as_json))
    system.allow_many_files()
    system.find_scratch_space()
    listener = system.listen(config.host, config.port)
    address = _demo_address(config, listener.getsockname()[1])
    if config.is_public and not config.api_keys and not config.allow_anyone:
        key = os.environ[variable_of("api_keys")] = secrets.token_hex(_KEY_BYTES)  # Every worker inherits it.
        address += f"#key={key}"  # A browser sends no fragment, so no proxy logs it.
        log("This server is public, so it has made a key. For one that outlasts a restart, set VOXMEND_API_KEYS.")
    log(f"The demo is at {address}")
    settings = uvicorn.Config(
        f"{__name__}:create_worker",
        factory=True,
        workers=config.workers,
        http=protocols.HttpProtocol,
        ws=protocols.WebSocketProtocol,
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
            supervision.Supervisor(settings, [listener]).run()
