"""Running the application under uvicorn."""

import logging
import logging.config
import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import uvicorn

from voxmend.service.api.config import ServerConfig, is_loopback, variable_of
from voxmend.service.api.logs import log, logging_config
from voxmend.service.api.sockets import UvicornSocket

# uvicorn closes without a word at its limit. It is above ours, so that most mistakes get an explanation.
_MOST_MESSAGE_BYTES = 4 << 20
_SWITCH_INTERVAL_S = 0.001
_LAST_REQUESTS_S = 1


def create_worker() -> Any:
    from voxmend.service.api.app import create_app  # After serve has said where the metrics go.

    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # So that a thread at work on an upload soon gives way.
    return create_app()


def serve(host: str, port: int, workers: int) -> None:
    """The other settings come from the environment."""
    run({"host": host, "port": str(port), "workers": str(workers)})


def run(flags: dict[str, str]) -> None:
    config = ServerConfig.load(flags)
    os.environ.update({variable_of(name): value for name, value in flags.items()})  # For the workers.
    as_json = config.log_format == "json" or (config.log_format == "auto" and not sys.stderr.isatty())
    logging.config.dictConfig(logs := logging_config(as_json=as_json))
    _allow_many_files()
    _find_scratch_space()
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
            ws=UvicornSocket,
            ws_max_size=_MOST_MESSAGE_BYTES,
            # Compression gains little on audio, and doubles the cost of a packet.
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=_LAST_REQUESTS_S,
            log_config=logs,
            access_log=False,
            server_header=False,
        )


def _allow_many_files() -> None:
    """Each stream is a socket, and the usual limit is 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _find_scratch_space() -> None:
    """A container with a read-only root still has shared memory."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        if Path("/dev/shm").is_dir():
            os.environ["TMPDIR"] = "/dev/shm"
