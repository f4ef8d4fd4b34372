"""SRTP (RFC 3711) for one call, with its keys given in SDP (SDES, RFC 4568). libsrtp does the cryptography."""

import base64
import re
import secrets
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from voxmend.service.wire.errors import StreamError

if TYPE_CHECKING:
    from pylibsrtp import Session

# libsrtp's name for each suite, and the bytes of its key and salt together.
_SUITES = {
    "AES_CM_128_HMAC_SHA1_80": ("SRTP_PROFILE_AES128_CM_SHA1_80", 30),
    "AES_CM_128_HMAC_SHA1_32": ("SRTP_PROFILE_AES128_CM_SHA1_32", 30),
    "AEAD_AES_128_GCM": ("SRTP_PROFILE_AEAD_AES_128_GCM", 28),
    "AEAD_AES_256_GCM": ("SRTP_PROFILE_AEAD_AES_256_GCM", 44),
}
# One key, perhaps with a lifetime. A line with a key index (MKI), or that turns protection off, does not match.
_CRYPTO = re.compile(
    r"^\s*(?:a=)?(?:crypto:)?(?:(\d{1,9}) +)?(\w+) +inline:([A-Za-z0-9+/]+)=*(?:\|[\d^]+)?(?: +WSH=\d+)?\s*$",
    re.MULTILINE,
)
_OTHER_MEDIA = re.compile(r"^m=(?!audio).*?(?=^m=|\Z)", re.MULTILINE | re.DOTALL)
# A resent packet may be this far behind the newest.
_REPLAY_WINDOW = 1024
# The key is wrong once this many packets in a row have failed. Later, a new key may be on its way in a re-INVITE.
_FAILURES_AT_START, _FAILURES = 20, 150


class _Crypto(NamedTuple):
    tag: str
    suite: str
    key: bytes

    def __repr__(self) -> str:  # A traceback must not show the key.
        return self.suite


class Srtp:
    """`keys` is the caller's SDP or its `a=crypto` line. Ours is made to match, unless a pair gives it second."""

    def __init__(self, keys: str | tuple[str, str]) -> None:
        self._ours: _Crypto | None = None
        self._theirs: _Crypto | None = None
        self.set_keys(keys)

    def set_keys(self, keys: str | tuple[str, str]) -> None:
        """A key that has not changed keeps its session, and so its count of the sequence numbers' wraps."""
        offered, given = keys if isinstance(keys, tuple) else (keys, None)
        theirs = _parse(offered)[0]
        if given is not None:
            ours = next((one for one in _parse(given) if one.suite == theirs.suite), None)
            if ours is None:
                raise ValueError(f"srtp's own key is not for the caller's suite, {theirs.suite}; give one that is")
        elif self._ours and self._ours.suite == theirs.suite:
            ours = self._ours._replace(tag=theirs.tag)
        else:
            ours = theirs._replace(key=secrets.token_bytes(len(theirs.key)))
        if not self._theirs or self._theirs[1:] != theirs[1:]:
            self._inbound = _session(theirs, is_inbound=True)
            self._failures_left = _FAILURES_AT_START if self._theirs is None else _FAILURES
        if not self._ours or self._ours[1:] != ours[1:]:
            self._outbound = _session(ours, is_inbound=False)
        self._theirs, self._ours = theirs, ours
        self.crypto = f"a=crypto:{ours.tag} {ours.suite} inline:{base64.b64encode(ours.key).decode()}"

    def protect(self, data: bytes, kind: str) -> bytes:
        return self._outbound.protect(data) if kind == "rtp" else self._outbound.protect_rtcp(data)

    def unprotect(self, data: bytes, kind: str) -> bytes | None:
        """None if the packet is forged or repeated, or was made with another key."""
        from pylibsrtp import Error

        with suppress(Error, ValueError):
            clear = self._inbound.unprotect(data) if kind == "rtp" else self._inbound.unprotect_rtcp(data)
            self._failures_left = _FAILURES
            return clear
        return None

    def count_failure(self) -> StreamError | None:
        """Count a packet of the caller's that could not be unprotected. Returns an error once the key must be wrong."""
        self._failures_left -= 1
        if self._failures_left > 0:
            return None
        return StreamError(
            "the caller's packets fail SRTP's authentication, so the key is wrong or they are plain RTP; "
            "give srtp the a=crypto line of the caller's latest SDP"
        )


def _parse(text: str) -> list[_Crypto]:
    """The lines that can be used, in the order of their sender's preference. No error shows a key."""
    if not isinstance(text, str):
        raise ValueError("srtp must be the caller's SDP or its a=crypto line, as text")
    found = []
    for tag, suite, digits in _CRYPTO.findall(_OTHER_MEDIA.sub("", text)):
        if suite.upper() in _SUITES and len(digits) * 3 // 4 == _SUITES[suite.upper()][1]:
            found.append(_Crypto(tag or "1", suite.upper(), base64.b64decode(digits + "=" * (-len(digits) % 4))))
    if not found:
        raise ValueError(
            "srtp has no a=crypto line that voxmend can use; "
            f"it needs one whole key, with no MKI, for {', '.join(_SUITES)}"
        )
    return found


def _session(crypto: _Crypto, *, is_inbound: bool) -> "Session":
    try:
        from pylibsrtp import Policy, Session
    except ImportError:
        raise ImportError("SRTP needs pylibsrtp; run pip install 'voxmend[srtp]'") from None
    policy = Policy(
        key=crypto.key,
        ssrc_type=Policy.SSRC_ANY_INBOUND if is_inbound else Policy.SSRC_ANY_OUTBOUND,
        srtp_profile=getattr(Policy, _SUITES[crypto.suite][0]),
    )
    policy.window_size = _REPLAY_WINDOW
    return Session(policy)
