"""Playing a call flow to a relay on loopback: a proxy's ng requests, and phones' packets."""

import asyncio
import itertools
import re
import secrets
import socket
from contextlib import ExitStack, suppress
from typing import Any

from voxmend.service.wire import bencode, rtp

Address = tuple[str, int]

FULL = b"Parallel session limit reached"

_MOST_OFFERS = 150
_PACKET_S = 0.02
_PACKETS = 40
_SETTLING_S = 0.2
# Behind NAT, a phone's SDP names the first host, where nobody reads, and its packets come from the second.
_INSIDE_HOST, _NAT_HOST, _PUBLIC_HOST = "127.0.0.3", "127.0.0.2", "127.0.0.1"


class Phone:
    def __init__(self, stack: ExitStack, tag: str, *, is_behind_nat: bool = False) -> None:
        self.tag = tag
        self.is_behind_nat = is_behind_nat
        self.host = _NAT_HOST if is_behind_nat else _PUBLIC_HOST
        self.far_end: Address | None = None  # from the SDP that it got
        self._stack = stack
        self.move()

    def move(self, *, in_sdp: bool = True) -> None:
        """Take a new port and SSRC. Behind NAT, the SDP may stay as it was."""
        self.socket = self._bound(self.host)
        if in_sdp:
            self.signalled = (self._bound(_INSIDE_HOST) if self.is_behind_nat else self.socket).getsockname()
        self.ssrc = secrets.randbits(32)
        self.sequence = 1000
        self._timestamp = 0

    def sdp(self, *lines: str, address: Address | None = None, media: str = "audio {} RTP/AVP 0") -> str:
        host, port = address or self.signalled
        head = "v=0", f"o=- 1 1 IN IP4 {self.host}", "s=-", f"c=IN IP4 {host}", "t=0 0", f"m={media.format(port)}"
        return "\r\n".join([*head, *lines, ""])

    def packet(self) -> bytes:
        self.sequence += 1
        self._timestamp += 160
        payload = secrets.token_hex(4).encode() + b"\xff" * 152
        return rtp.serialize(rtp.RtpPacket(rtp.PCMU, self.sequence, self._timestamp, self.ssrc, payload))

    def send(self) -> bytes:
        packet = self.packet()
        if self.far_end:
            self.socket.sendto(packet, self.far_end)
        return packet[rtp.HEADER_BYTES :]

    def payloads(self) -> set[bytes]:
        heard = set()
        with suppress(BlockingIOError):
            while True:
                heard.add(self.socket.recv(2000)[rtp.HEADER_BYTES :])
        return heard

    def _bound(self, host: str) -> socket.socket:
        listener = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        listener.bind((host, 0))
        listener.setblocking(False)
        return listener


class Stage:
    """`shares` collects, for each `talk`, the share of each direction's packets that arrived."""

    def __init__(self, stack: ExitStack, control_port: int) -> None:
        self.call_id = secrets.token_hex(8)
        self.shares: list[float] = []
        self.call_ids = {self.call_id}
        self._stack = stack
        self._control = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._control.connect(("127.0.0.1", control_port))
        self._control.setblocking(False)
        self._cookies = itertools.count()

    def phone(self, tag: str, *, is_behind_nat: bool = False) -> Phone:
        return Phone(self._stack, tag, is_behind_nat=is_behind_nat)

    async def ask(self, command: str, **fields: Any) -> Any:
        request = {"command": command, "call-id": self.call_id}
        request |= {name.replace("_", "-"): value for name, value in fields.items() if value != ""}
        self.call_ids.add(request["call-id"])
        self._control.send(f"{self.call_id}{next(self._cookies)} ".encode() + bencode.encode(request))
        reply = await asyncio.wait_for(asyncio.get_running_loop().sock_recv(self._control, 65_535), 10)
        return bencode.decode(reply.partition(b" ")[2])

    async def offer(self, offerer: Phone, other: Phone, sdp: str = "", *, is_new: bool = False, **fields: Any) -> None:
        tags = {"from_tag": offerer.tag, "to_tag": "" if is_new else other.tag}
        await self._negotiate("offer", offerer, other, sdp, tags | fields)

    async def answer(self, offerer: Phone, answerer: Phone, sdp: str = "", **fields: Any) -> None:
        tags = {"from_tag": offerer.tag, "to_tag": answerer.tag}
        await self._negotiate("answer", answerer, offerer, sdp, tags | fields)

    async def connect(self, caller: Phone, callee: Phone, **fields: Any) -> None:
        await self.offer(caller, callee, is_new=True, **fields)
        await self.answer(caller, callee, **fields)

    async def renegotiate(self, offerer: Phone, other: Phone, offered: str = "", answered: str = "") -> None:
        await self.offer(offerer, other, offered)
        await self.answer(offerer, other, answered)

    async def talk(self, *directions: tuple[Phone, Phone], beside: Phone | None = None) -> None:
        """Each pair is a speaker and its listener. A phone `beside` them sends too."""
        sent: list[set[bytes]] = [set() for _ in directions]
        loop = asyncio.get_running_loop()
        started = loop.time()
        for index in range(_PACKETS):
            await asyncio.sleep(started + index * _PACKET_S - loop.time())
            for payloads, (speaker, _) in zip(sent, directions, strict=True):
                payloads.add(speaker.send())
            if beside:
                beside.send()
        # A relay that the machine has stalled is still catching up for as long as missing packets keep coming.
        missing, last_count = sent, 0
        while (count := sum(map(len, missing))) not in (0, last_count):
            await self._settle()
            missing = [one - listener.payloads() for one, (_, listener) in zip(missing, directions, strict=True)]
            last_count = count
        self.shares += [(_PACKETS - len(one)) / _PACKETS for one in missing]

    async def converse(self, one: Phone, other: Phone, beside: Phone | None = None) -> None:
        await self.talk((one, other), (other, one), beside=beside)

    async def _settle(self) -> None:
        """Give the relay time to send what it holds. Time before its first answer does not count."""
        await self.ask("ping")
        await asyncio.sleep(_SETTLING_S)
        for _ in range(2):  # Its timers have run between two answers.
            await self.ask("ping")

    async def _negotiate(self, command: str, sender: Phone, receiver: Phone, sdp: str, fields: dict[str, Any]) -> None:
        # Flows are about where packets go. On a busy machine the relay may be full for a while.
        for _ in range(_MOST_OFFERS):
            reply = await self.ask(command, sdp=sdp or sender.sdp(), received_from=["IP4", sender.host], **fields)
            if reply.get(b"error-reason") != FULL:
                break
            await asyncio.sleep(_SETTLING_S)
        if found := re.search(rb"m=audio (\d+)", reply.get(b"sdp", b"")):
            receiver.far_end = "127.0.0.1", int(found[1])
