"""Which address is the caller's, and so where a call's RTP and RTCP go. It has no I/O."""

from voxmend.service.media.latch import QUIET_S, Claim, Latch
from voxmend.service.media.ports import RTCP, RTP
from voxmend.service.media.scheduler import Address

# A source that was not signalled is spoken to only after this many packets. Fewer may be a scanner's, or the last
# of an earlier call on this port.
_PACKETS_OF_A_CALLER = 10


class Peer:
    """Unless it `follows`, all goes to `remote` and the port after it."""

    def __init__(self, remote: tuple[str, int] | None, *, follows: bool) -> None:
        self.target: Address | None = remote
        self._follows = follows
        self._latch = Latch(remote, follows=follows)
        self._rtcp_latch = self._new_rtcp_latch(remote)
        self._rtcp_port: int | None = None  # ours, to which the caller has sent RTCP
        self._packets_to_prove = 0  # that the latch's source has yet to send
        self._ssrc: int | None = None  # of the last source that was proven
        self._has_said_bye = False

    def rtcp_routes(self, *, is_urgent: bool) -> list[tuple[int, Address | None]]:
        """Our port and the address. Until the caller's own RTCP shows which it uses, an urgent packet takes both."""
        shared, apart = (RTP, self.target), (RTCP, self._rtcp_latch.target)
        if self.target is None or self._packets_to_prove:
            return []
        if self._rtcp_port is None and is_urgent:
            return [shared, apart]
        return [shared if self._rtcp_port == RTP else apart]

    def signal(self, remote: tuple[str, int] | None, now: float) -> None:
        """Follow a re-INVITE. With no address the caller is on hold, and nothing is sent."""
        self._latch.signal(Claim(remote, follows=self._follows and remote is not None), now)
        if self._packets_to_prove:
            self._latch, self._packets_to_prove = Latch.of(self._latch.claim), 0
        self._send_to(self._latch.target if remote else None)

    def note_bye(self) -> None:
        self._has_said_bye = True

    def is_at(self, source: Address) -> bool:
        return source in (self._latch.source, self.target, self._rtcp_latch.source)

    def may_be_at(self, source: Address) -> bool:
        """Whether this is the caller's address, or could be that of a caller who has not been heard yet."""
        return self.is_at(source) or (self._latch.source is None and self._latch.claim.rank_of(source) > 0)

    def is_caller(self, source: Address) -> bool:
        """Whether RTP from this address would be accepted, and change nothing but when it was last heard."""
        return source == self._latch.source and not self._packets_to_prove

    def note_caller(self, now: float) -> None:
        self._latch.note_source(now)

    def accepts_rtp(self, source: Address, ssrc: int, now: float) -> bool:
        before = self._latch.source
        if before and source != before and now > self._latch.heard_at + QUIET_S:
            self._make_way_for(source, before, ssrc, now)
        if not self._latch.accepts(source, ssrc, now):
            return False
        if self._latch.source != before:
            is_known = source[:2] == self._latch.claim.address or ssrc == self._ssrc
            self._packets_to_prove = 1 if is_known else _PACKETS_OF_A_CALLER
            self._rtcp_latch = self._new_rtcp_latch(source) if self._follows else self._rtcp_latch
            self._rtcp_port = None
        if self._packets_to_prove:
            self._packets_to_prove -= 1
            if not self._packets_to_prove:
                self._ssrc, self._has_said_bye, self.target = ssrc, False, self._latch.target
        return True

    def accepts_rtcp(self, port: int, source: Address, ssrc: int, now: float) -> bool:
        is_shared = port == RTP and source in (self._latch.source, self.target)  # RFC 5761
        if not is_shared and not self._rtcp_latch.accepts(source, ssrc, now):
            return False
        self._rtcp_port = RTP if is_shared else RTCP
        return True

    def _make_way_for(self, source: Address, quiet: Address, ssrc: int, now: float) -> None:
        """Let a new source take the place of one that has gone quiet, unless that is a caller who only pauses."""
        if self._packets_to_prove:
            if (latch := Latch.of(self._latch.claim)).accepts(source, ssrc, now):
                self._latch = latch
        # After early media or a BYE, a PBX may go on from another of its ports.
        elif source[0] == quiet[0] and (self._has_said_bye or quiet[:2] == self._latch.claim.address):
            self._latch.reopen(now)

    def _send_to(self, target: Address | None) -> None:
        if target and target != self.target:
            self._rtcp_latch, self._rtcp_port = self._new_rtcp_latch(target), None
        self.target = target

    def _new_rtcp_latch(self, peer: Address | None) -> Latch:
        """Only the host that sends the audio may end the call."""
        return Latch(peer and (peer[0], peer[1] + 1), is_strict=True, follows=self._follows)
