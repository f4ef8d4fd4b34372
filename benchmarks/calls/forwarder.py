"""A bare asyncio UDP forwarder, from the first port given to the second: what any relay in Python must cost."""

import asyncio
import sys
from typing import Any


class _Forwarder(asyncio.DatagramProtocol):
    def connection_made(self, transport: Any) -> None:
        self._send, self._target = transport.sendto, ("127.0.0.1", int(sys.argv[2]))

    def datagram_received(self, data: bytes, source: Any) -> None:
        self._send(data, self._target)


async def _serve() -> None:
    await asyncio.get_running_loop().create_datagram_endpoint(_Forwarder, ("127.0.0.1", int(sys.argv[1])))
    print("Forwarding.", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve())
