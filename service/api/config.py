"""The operator's settings. Each is a flag of `voxmend serve`, and a VOXMEND_* variable."""

import os
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    IPvAnyAddress,
    IPvAnyNetwork,
    ValidationError,
    create_model,
)

from voxmend.service.media.ports import holds_pairs
from voxmend.service.wire.carriers.table import CARRIERS

PREFIX = "VOXMEND_"


def _split(value: object) -> object:
    return tuple(value.replace(",", " ").split()) if isinstance(value, str) else value


def _port_range(value: object) -> object:
    if not isinstance(value, str):
        return value
    first, _, last = value.partition("-")
    if first.isdecimal() and last.isdecimal() and holds_pairs(int(first), int(last), 1):
        return range(int(first), int(last) + 1)
    raise ValueError("should be FIRST-LAST, such as 20000-20999, and hold an even port and the next")


Words = Annotated[tuple[str, ...], BeforeValidator(_split)]
_WEBSOCKET_URL = r"^wss?://[^\s/]+\S*$"


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    host: str = Field(default="127.0.0.1", description="the address to listen on")
    port: int = Field(default=8000, ge=0, le=65_535, description="the port to listen on")
    workers: int = Field(default=1, ge=1, le=256, description="processes; use one for each core")
    api_keys: Words = Field(default=(), repr=False, description="keys that clients must show, between commas")
    allow_anyone: bool = Field(default=False, description="serve streams and uploads in public with no key")
    allowed_origins: Words = Field(default=(), description="other sites whose pages may use this server, or *")
    public_url: str | None = Field(
        default=None, pattern=r"^(https?|wss?)://[^\s/]+\S*$", description="where clients reach it, behind a proxy"
    )
    rtp_ports: Annotated[InstanceOf[range] | None, BeforeValidator(_port_range)] = Field(
        default=None, description="FIRST-LAST: the UDP ports of /v1/call, two for each call; without them it is shut"
    )
    rtp_address: IPvAnyAddress = Field(default=ip_address("127.0.0.1"), description="the address of those ports")
    rtp_public_address: IPvAnyAddress | None = Field(default=None, description="where callers reach them, behind NAT")
    rtp_remotes: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(_split)] = Field(
        default=(), description="the networks in which a client of /v1/call may name a remote, between commas"
    )
    max_streams: int = Field(default=1000, ge=1, description="for each worker")
    max_load: float = Field(
        default=0.7, ge=0, le=1, description="the share of a core up to which a worker admits streams; 0 admits all"
    )
    max_upload_mb: float = Field(default=256, gt=0, description="the size of an upload, in MiB")
    max_upload_s: float = Field(default=3600, gt=0, description="the audio in an upload")
    idle_s: float = Field(default=300, gt=0, description="how long a client may neither send nor read")
    ping_s: float = Field(default=20, ge=0, description="between pings, and the wait for each answer; 0 for none")
    drain_s: float = Field(default=8, ge=0, description="how long streams and uploads may go on after SIGTERM")
    log_format: Literal["auto", "json", "text"] = Field(default="auto", description="auto is text at a terminal")

    @classmethod
    def load(cls, flags: Mapping[str, str] | None = None) -> Self:
        """Read the settings from flags and variables.

        Flags override variables. An error never quotes a value, which may be a secret.
        """
        given = {name: value for name in cls.model_fields if (value := os.environ.get(variable_of(name)))}
        try:
            config = cls.model_validate(given | dict(flags or {}))
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            scheme = "https://" if name == "public_url" else "wss://"
            reason = f"should be a URL, such as {scheme}example.com" if "pattern" in fault["type"] else fault["msg"]
            raise ValueError(
                f"{flag_of(name)} ({variable_of(name)}) {reason.removeprefix('Input ').removeprefix('Value error, ')}"
            ) from None
        config._check_access()
        return config

    def _check_access(self) -> None:
        if self.allow_anyone and self.api_keys:
            raise ValueError("--allow-anyone (VOXMEND_ALLOW_ANYONE) contradicts VOXMEND_API_KEYS; set only one of them")
        for name in CARRIERS:
            if self.is_public and self.is_unguarded(name):
                raise ValueError(f"this server is public, so {how_to_guard(name)}")

    @property
    def is_public(self) -> bool:
        """Whether other machines can reach the server, directly or through a proxy."""
        return bool(self.public_url) or not is_loopback(self.host)

    def is_unguarded(self, carrier: str) -> bool:
        """Whether a carrier's route leads to an agent with neither a key nor that carrier's own token."""
        return bool(self.upstream(carrier)) and not self.api_keys and not self.auth_token(carrier)

    def upstream(self, carrier: str) -> str | None:
        """The voice agent behind a carrier's route."""
        return getattr(self, f"{carrier}_upstream", None)

    def auth_token(self, carrier: str) -> str | None:
        return getattr(self, f"{carrier}_auth_token", None)


def _carrier_fields() -> Iterator[tuple[str, Any]]:
    for name, carrier in CARRIERS.items():
        yield (
            f"{name}_upstream",
            Field(default=None, pattern=_WEBSOCKET_URL, description=f"the agent behind /v1/{name}"),
        )
        if carrier.signature:
            yield (
                f"{name}_auth_token",
                Field(default=None, repr=False, description=f"to check {name.title()}'s signature"),
            )


if TYPE_CHECKING:
    ServerConfig = _Settings
else:
    ServerConfig = create_model(
        "ServerConfig", __base__=_Settings, **{name: (str | None, field) for name, field in _carrier_fields()}
    )


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def variable_of(name: str) -> str:
    return PREFIX + name.upper()


def how_to_guard(carrier: str) -> str:
    token = f"set {variable_of(f'{carrier}_auth_token')}, or " if CARRIERS[carrier].signature else ""
    return (
        f"anyone could reach the agent at {flag_of(f'{carrier}_upstream')}; "
        f"{token}set VOXMEND_API_KEYS and give {carrier.title()} the path /v1/{carrier}/KEY"
    )


def is_loopback(host: str | None) -> bool:
    try:
        return ip_address(host or "").is_loopback
    except ValueError:
        return (host or "").rpartition(".")[2] == "localhost"
