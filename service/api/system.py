"""What a server asks of the operating system before it starts."""

import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

# All that one read brings is parsed at once, while every other stream waits.
_RECEIVE_BUFFER_BYTES = 32 << 10
# The server itself ends an idle stream, with a reason, before the system drops its connection.
_DROP_MARGIN_S = 1
_LONGEST_TIMEOUT_MS = 2**31 - 1


def allow_many_files() -> None:
    """Raise the limit on open files. Each stream is a socket, and the usual limit is 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def find_scratch_space() -> None:
    """Use shared memory for temporary files, if the root is read-only."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        if Path("/dev/shm").is_dir():
            os.environ["TMPDIR"] = "/dev/shm"


def listen(host: str, port: int, idle_s: float) -> socket.socket:
    """Return a listening socket, with the options that its connections inherit. Raise ValueError if that fails."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        is_dual = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server((host, port), family=family, dualstack_ipv6=is_dual)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ValueError(f"cannot listen on {host}:{port}: {reason}; choose another --port or --host") from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # ASGI cannot abort a connection, and closing one waits for as long as its client does not read.
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        timeout_ms = round(min(1000 * (idle_s + _DROP_MARGIN_S), _LONGEST_TIMEOUT_MS))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
    return listener
