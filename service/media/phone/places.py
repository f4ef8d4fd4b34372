"""The forms in which a program may give an address."""

import asyncio
import socket
from contextlib import suppress
from ipaddress import ip_address

from voxmend.service.media.ports import family_of
from voxmend.service.stream import checks

Place = tuple[str, int] | str | int

_LAST_PORT = 65_535


async def resolve(name: str, place: Place, family: socket.AddressFamily) -> tuple[str, int]:
    host, port = split_place(name, place)
    checks.integer(f"{name}'s port", port, 0 if name == "local" else 1, _LAST_PORT)
    return _literal(host, family) or await asyncio.to_thread(_look_up, name, host, family), port


def signalled_address(place: Place | None, family: socket.AddressFamily) -> tuple[str, int] | None:
    """The address in an SDP, or None if it stands for a hold."""
    if place is None:
        return None
    host, port = split_place("address", place)
    if is_hold(host, checks.integer("address's port", port, 0, _LAST_PORT)):
        return None
    return _literal(host, family) or _look_up("address", host, family), port


def is_hold(host: str, port: int) -> bool:
    return not port or host in ("0.0.0.0", "::")


def split_place(name: str, place: Place) -> tuple[str, int]:
    match place:
        case (str(host), int(port), *_):
            return host, port
        case str() | int() if str(place).rpartition(":")[2].isdecimal():
            host, _, digits = str(place).rpartition(":")
            return host.strip("[]") or "127.0.0.1", int(digits)
    raise ValueError(f'{name} must be (host, port), "host:port" or a port, not {place!r}')


def _literal(host: str, family: socket.AddressFamily) -> str | None:
    with suppress(ValueError):
        address = str(ip_address(host or "0.0.0.0"))
        if family in (socket.AF_UNSPEC, family_of(address)):
            return address
    return None


def _look_up(name: str, host: str, family: socket.AddressFamily) -> str:
    try:
        found = socket.getaddrinfo(host, None, family=family, type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        raise ValueError(f"{name}'s host {host!r} cannot be found, or is of another IP version than local") from None
    return str(min((entry[0], entry[4]) for entry in found)[1][0])
