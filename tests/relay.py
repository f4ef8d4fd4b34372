"""A real `voxmend relay` on loopback, and sockets to stand for phones."""

import re
import socket
import time
import urllib.request

from benchmarks.calls.stage import FULL
from tests.server import free_port
from voxmend.service.wire import bencode


def port_pair(stack, host="127.0.0.1"):
    port, pair = free_port(), [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
    for offset, one in enumerate(pair):
        one.bind((host, port + offset))
        one.settimeout(20)
    return port, pair


def metric(port, name):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics") as response:
        return float(re.search(rf"^voxmend_relay_{re.escape(name)} (.*)", response.read().decode(), re.M)[1])


def sdp(port, *lines, host="127.0.0.1", profile="RTP/AVP"):
    head = "v=0", f"o=- 1 1 IN IP4 {host}", "s=-", f"c=IN IP4 {host}", "t=0 0", f"m=audio {port} {profile} 0"
    return "\r\n".join([*head, *lines, ""])


class Proxy:
    """Sends ng commands, as a SIP proxy does."""

    def __init__(self, stack, port):
        self.socket, self.port, self._cookies = port_pair(stack)[1][0], port, 0

    def exchange(self, datagram):
        self.socket.sendto(datagram, ("127.0.0.1", self.port))
        return self.socket.recv(65_535)

    def ask(self, command, call="call", **fields):
        self._cookies += 1
        fields = {"command": command, "call-id": call, "from-tag": "a"} | {
            name.replace("_", "-"): value for name, value in fields.items()
        }
        return bencode.decode(self.exchange(b"%d %b" % (self._cookies, bencode.encode(fields))).partition(b" ")[2])

    def negotiate(self, command, description, call="call", **fields):
        """The address in the rewritten description. On a busy machine the relay may be full for a while."""
        deadline = time.monotonic() + 30
        while (reply := self.ask(command, call, sdp=description, **fields)).get(b"error-reason") == FULL:
            assert time.monotonic() < deadline, "the relay stayed full"
            time.sleep(0.1)
        assert reply[b"result"] == b"ok", reply
        return "127.0.0.1", int(re.search(rb"m=audio (\d+)", reply[b"sdp"])[1])
