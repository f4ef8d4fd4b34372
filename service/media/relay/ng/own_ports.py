"""SDP that names the relay's own ports. A PBX does that to join two calls, but it may also make a loop."""

from collections.abc import Iterable
from ipaddress import ip_address

from voxmend.service.media.ports import Ports
from voxmend.service.media.relay.call import Call, Leg
from voxmend.service.media.scheduler import Address


class OwnPorts:
    def __init__(self, ports: Ports, advertised: str, control: Address) -> None:
        self._numbers = ports.numbers or range(0)
        self._control = control
        self._is_everywhere = ip_address(ports.host).is_unspecified
        self._local_host = ("::1" if ":" in ports.host else "127.0.0.1") if self._is_everywhere else ports.host
        self._hosts = {advertised, self._local_host}

    def is_media(self, address: Address | None) -> bool:
        return address is not None and address[1] in self._numbers and self._is_own(address[0])

    def is_control(self, address: Address | None) -> bool:
        if address is None or address[1] != self._control[1]:
            return False
        is_reached_on_loopback = ip_address(self._control[0]).is_unspecified and ip_address(address[0]).is_loopback
        return address[0] == self._control[0] or self._is_own(address[0]) or is_reached_on_loopback

    def shortest_way_to(self, address: tuple[str, int]) -> tuple[str, int]:
        """A NAT may not turn packets for the relay's advertised address back to it."""
        return (self._local_host, address[1]) if self.is_media(address) and address[0] in self._hosts else address

    def closes_loop(self, calls: Iterable[Call], leg: Leg, port: int) -> bool:
        """Whether what `leg` sent to this port of the relay could come round to be sent by it again."""
        legs = {one.port: one for call in calls for both in call.media.values() for one in both}
        joined: dict[Leg, set[Leg]] = {one: set() for one in legs.values()}
        for one in legs.values():
            for address in (address for latch in one.latches for address in latch.addresses()):
                if one is not leg and self.is_media(address) and (named := legs.get(_even(address[1]))):
                    # Latching makes a join work both ways.
                    joined[one].add(named)
                    joined[named].add(one)
        reached = {legs[_even(port)]} if _even(port) in legs else set()
        unexplored = list(reached)
        while unexplored:
            if (sender := unexplored.pop().other) is leg:
                return True
            unexplored += joined[sender] - reached
            reached |= joined[sender]
        return False

    def _is_own(self, host: str) -> bool:
        return host in self._hosts or (self._is_everywhere and ip_address(host).is_loopback)


def _even(port: int) -> int:
    return port - port % 2
