"""Ports on loopback for programs that are told where to listen."""

import random
import socket
from collections import deque
from contextlib import ExitStack, suppress

PORTS_IN_A_ROW = 8

# Linux gives none of these to a socket that asks for any port, so none is taken before its program has started.
_FIRST_PORTS = range(61_000, 65_520, PORTS_IN_A_ROW + 2)
_MOST_CLAIMS = 32
_claims: deque[socket.socket] = deque()


def free_port() -> int:
    """The first of `PORTS_IN_A_ROW` that are free for both UDP and TCP, as SIP needs. It is even, as RTP needs.

    This process holds the port after the row, as a claim that keeps other processes from choosing the same.
    """
    for port in random.SystemRandom().sample(_FIRST_PORTS, len(_FIRST_PORTS)):
        with suppress(OSError), ExitStack() as attempt:
            claim = attempt.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            claim.bind(("127.0.0.1", port + PORTS_IN_A_ROW))
            for offset in range(PORTS_IN_A_ROW):
                for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", port + offset))
            attempt.pop_all()
            _claims.append(claim)
            if len(_claims) > _MOST_CLAIMS:
                _claims.popleft().close()
            return port
    raise OSError(f"no port from {_FIRST_PORTS[0]} up is free")
