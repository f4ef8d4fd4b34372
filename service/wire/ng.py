"""Requests in rtpengine's "ng" control protocol: a cookie, a space, and a bencoded dictionary."""

from dataclasses import dataclass

from voxmend.service.wire import bencode

MOST_MESSAGE_BYTES, MOST_NAME_BYTES = 16_384, 256
COMMANDS = ("ping", "offer", "answer", "delete", "query")

# These describe the SIP message, and ask for nothing.
_DESCRIPTIVE_KEYS = {
    *("command", "call-id", "from-tag", "to-tag", "via-branch", "sdp", "received-from", "supports"),
    *("sip-message-type", "sip-code", "label", "metadata"),
}
# For each key that asks for something, the values that can be honoured. None means that the SDP decides.
_OPTIONS: dict[str, set[str] | None] = {
    "flags": {
        *("trust-address", "symmetric", "asymmetric", "sip-source-address", "strict-source"),
        *("force", "fatal", "no-redis-update", "replace-origin", "replace-session-connection"),
    },
    "replace": {"origin", "session-connection"},
    "ice": {"remove", "default"},
    "delete-delay": {"0"},
    "transport-protocol": None,
    "address-family": None,
}


@dataclass(frozen=True)
class Request:
    command: str
    call_id: bytes
    from_tag: bytes
    to_tag: bytes
    sdp: bytes
    received_from: str  # the address that the SIP message came from
    options: dict[str, set[str]]  # in lower case, with hyphens for spaces
    knows_load_limit: bool  # the proxy tries its next relay if this one says that it is full

    def has(self, key: str, value: str) -> bool:
        return value in self.options.get(key, ()) or f"{key}-{value}" in self.options.get("flags", ())


def split(datagram: bytes) -> tuple[bytes, bytes] | None:
    """The cookie and the rest, or None if there is no cookie to answer with."""
    cookie, space, body = datagram.partition(b" ")
    return (cookie, body) if space and 0 < len(cookie) <= MOST_NAME_BYTES else None


def parse(body: bytes) -> Request:
    """It raises ValueError for a malformed request, and for any key or flag that cannot be honoured."""
    if len(body) > MOST_MESSAGE_BYTES:
        raise ValueError(f"the message is over {MOST_MESSAGE_BYTES} bytes")
    if not isinstance(decoded := bencode.decode(body), dict):
        raise ValueError("the message is not a dictionary")
    fields = {_word(key): value for key, value in decoded.items()}
    command = _word(_string(fields, "command"))
    if command not in COMMANDS:
        raise ValueError(f"the command {command[:40]!r} is not one of {', '.join(COMMANDS)}")
    options = {key: set(map(_word, _listed(value))) for key, value in fields.items() if key not in _DESCRIPTIVE_KEYS}
    for key, values in options.items():
        known = _OPTIONS.get(key, set())
        if known is not None and (unknown := sorted(values - known)):
            raise ValueError(f"voxmend cannot honour {key[:40]!r} with {unknown[0][:40]!r}; leave it out")
    request = Request(
        command,
        _string(fields, "call-id"),
        _string(fields, "from-tag"),
        _string(fields, "to-tag"),
        _string(fields, "sdp", MOST_MESSAGE_BYTES),
        _word((_listed(fields.get("received-from", [])) or [b""])[-1]),
        options,
        "load-limit" in map(_word, _listed(fields.get("supports", []))),
    )
    needed = {"ping": (), "delete": ("call-id",), "query": ("call-id",)}.get(command, ("call-id", "from-tag", "sdp"))
    for key in needed:
        if not fields.get(key):
            raise ValueError(f"the command {command} needs {key}")
    return request


def _string(fields: dict[str, bencode.Value], key: str, most_bytes: int = MOST_NAME_BYTES) -> bytes:
    if not isinstance(value := fields.get(key, b""), bytes) or len(value) > most_bytes:
        raise ValueError(f"{key} must be a string of at most {most_bytes} bytes")
    return value


def _listed(value: bencode.Value) -> list[bencode.Value]:
    return list(value) if isinstance(value, list | dict) else [value]


def _word(value: bencode.Value) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).lower().replace(" ", "-")
