"""Who may use the server: API keys, carriers' signatures, and the site that a page came from."""

import base64
import hashlib
import hmac
from contextlib import suppress
from urllib.parse import unquote, urlsplit

from starlette.requests import HTTPConnection

from voxmend.service.api.config import ServerConfig, is_loopback
from voxmend.service.wire.carriers.carrier import Signature
from voxmend.service.wire.carriers.table import CARRIERS

# A browser cannot set a header on a websocket, so it offers this subprotocol and then the key.
TOKEN_PROTOCOL = "token"
# A subprotocol cannot hold every letter, so a key may follow this in URL-safe base64.
ENCODED_KEY_PREFIX = "base64url."
NEEDS_KEY = (
    "this server needs a valid API key; send it as 'Authorization: Bearer KEY', or as the subprotocols 'token' and KEY"
)
FOREIGN_ORIGIN = "pages from this site may not use this server; its operator can add the site to --allowed-origins"


def has_key(connection: HTTPConnection, config: ServerConfig) -> bool:
    if not config.api_keys:
        return True
    scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
    protocols = connection.scope.get("subprotocols", [])
    offered = protocols[1] if protocols[:1] == [TOKEN_PROTOCOL] and len(protocols) > 1 else ""
    shown = [
        bearer.strip() if scheme.lower() == "bearer" else "",
        offered,
        _decoded(offered),
        # Carriers can set neither.
        *path_segments(connection)[:1],
        *(connection.headers.get(carrier.token_header, "") for carrier in CARRIERS.values() if carrier.token_header),
    ]
    return sum(_same(one, key) for one in shown for key in config.api_keys) > 0


def path_segments(connection: HTTPConnection) -> list[str]:
    """What follows a carrier's name. A slash that was escaped, as one in a key is, does not end the first."""
    rest: str = connection.path_params.get("rest", "")
    for escaped in connection.scope.get("raw_path", b"").split(b"/"):
        segment = unquote(escaped)
        if "/" in segment and f"{rest}/".startswith(f"{segment}/"):
            return [segment, *rest[len(segment) :].split("/")[1:]]
    return rest.split("/")


def _decoded(offered: str) -> str:
    with suppress(ValueError):
        if offered.startswith(ENCODED_KEY_PREFIX):
            return base64.urlsafe_b64decode(offered.removeprefix(ENCODED_KEY_PREFIX) + "==").decode()
    return ""


def is_signed(connection: HTTPConnection, config: ServerConfig, signature: Signature, auth_token: str) -> bool:
    """Whether a carrier signed the address that it was given, which a proxy hides.

    It may add a slash to the path, and may sign with the default port or without.
    """
    base = (config.public_url or f"wss://{connection.headers.get('host', '')}").rstrip("/")
    host, slash, prefix = base.partition("://")[2].partition("/")
    path = slash + prefix + connection.scope["raw_path"].decode("latin-1").rstrip("/")
    query = "?" + text if (text := connection.scope["query_string"].decode("latin-1")) else ""
    bare = host.removesuffix(":443")
    urls = {
        f"wss://{one}{path}{end}{rest}" for one in (bare, f"{bare}:443") for end in ("", "/") for rest in ("", query)
    }
    shown = connection.headers.get(signature.header, "")
    return sum(_same(shown, signature.sign(url, auth_token)) for url in urls) > 0


def is_forwarded(connection: HTTPConnection) -> bool:
    """Whether a proxy or a tunnel says that it has passed the request on."""
    return any(name in connection.headers for name in ("forwarded", "x-forwarded-for", "x-real-ip"))


def holds_key(text: str, config: ServerConfig) -> bool:
    return sum(_same(text, key) for key in config.api_keys) > 0


def is_allowed_origin(connection: HTTPConnection, config: ServerConfig) -> bool:
    """Whether the page that made the request may use this server. Only browsers send an Origin."""
    origin = connection.headers.get("origin")
    if origin is None or "*" in config.allowed_origins:
        return True
    try:
        site = urlsplit(origin.lower())
        named = urlsplit(config.public_url.lower()).netloc if config.public_url else None
    except ValueError:
        return False
    if origin.lower() in allowed_origins(config) or site.netloc == named:
        return True
    # Any site can point its own name at 127.0.0.1, and would then seem to be this server's.
    may_be_rebound = is_loopback(config.host) and not config.api_keys and not is_loopback(site.hostname)
    return site.netloc == connection.headers.get("host", "").lower() and not may_be_rebound


def allowed_origins(config: ServerConfig) -> list[str]:
    return [origin.lower().rstrip("/") for origin in config.allowed_origins]


def _same(shown: str, secret: str) -> bool:
    """Compare in constant time. Hashing hides the length too."""
    digests = (hashlib.sha256(text.encode(errors="replace")).digest() for text in (shown, secret))
    return hmac.compare_digest(*digests)
