"""Putting IP fragments back together, in bounded memory."""

from collections import OrderedDict

_MOST_DATAGRAMS, _MOST_PIECES, _MOST_BYTES = 256, 64, 1 << 16
# An IPv4 identifier is soon used again.
_PATIENCE_S = 15


class Reassembler:
    def __init__(self) -> None:
        # For each datagram: when it began, and by offset each piece with whether more follow it.
        self._waiting: OrderedDict[bytes, tuple[float, dict[int, tuple[bytes, bool]]]] = OrderedDict()
        self._given_up = 0

    @property
    def incomplete(self) -> int:
        return self._given_up + len(self._waiting)

    def add(self, identity: bytes, offset: int, has_more: bool, piece: bytes, time: float) -> bytes | None:
        """The whole payload, if this piece completes it."""
        waiting = self._waiting
        while waiting and (len(waiting) >= _MOST_DATAGRAMS or next(iter(waiting.values()))[0] < time - _PATIENCE_S):
            waiting.popitem(last=False)
            self._given_up += 1
        pieces = waiting.setdefault(identity, (time, {}))[1]
        if len(pieces) < _MOST_PIECES and sum(len(held) for held, _ in pieces.values()) + len(piece) <= _MOST_BYTES:
            pieces[offset] = piece, has_more
        whole = b""
        for start, (held, more_follow) in sorted(pieces.items()):
            if start > len(whole):
                break
            whole += held[len(whole) - start :]
            if not more_follow:
                del waiting[identity]
                return whole
        return None
