"""Pairs of UDP ports: an even one for RTP, and the next for RTCP."""

import errno
import socket
import sys
from contextlib import ExitStack, suppress
from typing import Any

Pair = tuple[socket.socket, socket.socket]
RTP, RTCP = 0, 1  # their places in a pair

_TRIES_FOR_ANY_PORT = 64
# Linux's options, which Python names only from 3.14.
_IP_RECVERR, _IPV6_RECVERR = 11, 25
_ERROR_BYTES = 128


class OutOfPorts(OSError):
    pass


def holds_pairs(first: int, last: int, pairs: int) -> bool:
    """Whether the ports from `first` to `last` exist, and hold this many even ports, each with the next."""
    return first > 0 and first + first % 2 + 2 * pairs - 1 <= last <= 65_535


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def set_tos(listener: socket.socket, tos: int) -> None:
    """Mark what a socket sends with this type of service, whose upper six bits are the DSCP."""
    with suppress(OSError):
        if listener.family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, tos)
        else:
            listener.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)


def report_unreachable(listener: socket.socket) -> None:
    """Have ICMP's answers to what a socket sends reported. Windows always does, and macOS cannot."""
    if sys.platform == "linux":
        listener.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
        if listener.family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)


def take_unreachable(listener: socket.socket, error: OSError) -> list[tuple[Any, ...] | None]:
    """After a read has failed, the addresses at which ICMP says that nobody listens. None is an unknown one."""
    if sys.platform != "linux":
        return [None] if isinstance(error, ConnectionResetError) else []
    refused: list[tuple[Any, ...] | None] = []
    with suppress(OSError):
        while True:
            _, details, _, destination = listener.recvmsg(0, _ERROR_BYTES, socket.MSG_ERRQUEUE)
            if any(int.from_bytes(detail[:4], sys.byteorder) == errno.ECONNREFUSED for _, _, detail in details):
                refused.append(destination)
    return refused


class Ports:
    """Takes from `numbers` in turn, so that a port rests before it is used again. With none, the system chooses."""

    def __init__(self, host: str, numbers: range | None) -> None:
        self.host, self.numbers = host, numbers
        self._evens = range(numbers.start + numbers.start % 2, numbers.stop - 1, 2) if numbers else None
        self._turn = 0

    def open_pair(self) -> Pair:
        for _ in range(_TRIES_FOR_ANY_PORT if self._evens is None else len(self._evens)):
            self._turn += 1
            with ExitStack() as stack:
                try:
                    first, second = (
                        stack.enter_context(socket.socket(family_of(self.host), socket.SOCK_DGRAM)) for _ in range(2)
                    )
                except OSError as error:
                    raise OutOfPorts(error.strerror) from None
                with suppress(OSError):
                    first.bind((self.host, self._evens[(self._turn - 1) % len(self._evens)] if self._evens else 0))
                    if not (port := first.getsockname()[1]) % 2:
                        second.bind((self.host, port + 1))
                        stack.pop_all()
                        return first, second
        raise OutOfPorts("every pair of ports is in use")
