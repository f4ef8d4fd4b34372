"""What a server asks of the operating system before it starts."""

import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path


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


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket, with the options that its connections inherit. Raise ValueError if that fails."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        is_dual = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server((host, port), family=family, dualstack_ipv6=is_dual)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ValueError(f"cannot listen on {host}:{port}: {reason}; choose another --port or --host") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
