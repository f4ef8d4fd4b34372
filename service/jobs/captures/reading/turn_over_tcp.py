"""The datagrams that TURN relays over TCP, as it does for a caller whose firewall lets no UDP through."""

from collections.abc import Iterator

from voxmend.service.wire import turn

_MOST_CONNECTIONS = 1024
_LEAST_MESSAGE_BYTES = 8
_SEQUENCE_MODULUS = 1 << 32


class TurnOverTcp:
    """After a segment that the capture lacks, it goes on at the next segment that starts with a message."""

    def __init__(self) -> None:
        # By the connection and the sequence number that comes next: the start of a message that a segment cut.
        self._unfinished: dict[tuple[bytes, int], bytes] = {}

    def add(self, connection: bytes, sequence: int, segment: bytes) -> Iterator[bytes]:
        stream = self._unfinished.pop((connection, sequence), b"") + segment
        while len(stream) >= _LEAST_MESSAGE_BYTES:
            if (size := turn.size_in_tcp(stream)) is None:
                return
            if size > len(stream):
                break
            if data := turn.relayed_data(stream[:size], size):
                yield data
            stream = stream[size:]
        if stream:
            self._unfinished[connection, (sequence + len(segment)) % _SEQUENCE_MODULUS] = stream
            if len(self._unfinished) > _MOST_CONNECTIONS:
                del self._unfinished[next(iter(self._unfinished))]
