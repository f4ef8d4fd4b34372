"""A server's address and key, and the requests that go to it."""

import json
import secrets
import urllib.error
import urllib.request
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

from voxmend.clients.sdk.replies import Answer, ClientError, Refused, Unreachable
from voxmend.service.api.config import is_loopback

DEFAULT_URL = "http://127.0.0.1:8000"
File = bytes | str | Path


class Endpoint:
    def __init__(self, url: str, api_key: str | None, timeout_s: float) -> None:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https", "ws", "wss") or not parts.hostname:
            raise ValueError(f"the server's address must be like {DEFAULT_URL}, not {url!r}")
        self._rest = f"{'s' if parts.scheme in ('https', 'wss') else ''}://{parts.netloc}{parts.path.rstrip('/')}"
        self._headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._is_local, self._timeout_s = is_loopback(parts.hostname), timeout_s

    @asynccontextmanager
    async def websocket(self, route: str, settings: dict[str, object]) -> AsyncIterator[ClientConnection]:
        """Connect to a route. Replies queue without limit, so sending never waits on reading."""
        try:
            connection = await connect(
                f"ws{self._rest}/v1/{route}{_query(settings)}",
                additional_headers=self._headers,
                proxy=None if self._is_local else True,
                compression=None,
                max_queue=None,
            )
        except InvalidStatus as error:
            status = error.response.status_code
            raise Refused(f"the server answered {status}; check its address", status) from None
        except (OSError, WebSocketException) as error:
            raise self._unreachable(error) from None
        async with connection:
            yield connection

    def is_ready(self) -> bool:
        try:
            return bool(self._request("/readyz").value)
        except ClientError:
            return False

    def formants_of(self, file: File, file_format: str, settings: dict[str, object]) -> Answer[bytes]:
        return self._upload("formants", {"format": file_format, **settings}, file=file)

    def repair(self, file: File, trace: File | None, rate: int | None, encoding: str | None) -> Answer[bytes]:
        return self._upload("repair", {"rate": rate, "encoding": encoding}, file=file, trace=trace)

    def _upload(self, route: str, settings: dict[str, object], **files: File | None) -> Answer[bytes]:
        boundary, parts = secrets.token_hex(16), []
        for name, file in files.items():
            if file is not None:
                heading = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"; filename="{name}"\r\n\r\n'
                parts += [heading.encode(), file if isinstance(file, bytes) else Path(file).read_bytes(), b"\r\n"]
        body = b"".join([*parts, f"--{boundary}--\r\n".encode()])
        return self._request(f"/v1/{route}{_query(settings)}", body, f"multipart/form-data; boundary={boundary}")

    def _request(self, path: str, body: bytes | None = None, content_type: str = "text/plain") -> Answer[bytes]:
        request = urllib.request.Request(f"http{self._rest}{path}", body, {"Content-Type": content_type})
        for name, value in self._headers.items():
            request.add_unredirected_header(name, value)
        opener = urllib.request.build_opener(*[urllib.request.ProxyHandler({})] * self._is_local)
        try:
            with opener.open(request, timeout=self._timeout_s) as response:
                return Answer(bytes(response.read()), _warnings_in(response.headers.get("Voxmend-Warnings", "[]")))
        except urllib.error.HTTPError as error:
            raise Refused(_detail(error), error.code) from None
        except (OSError, HTTPException) as error:
            raise self._unreachable(error) from None

    def _unreachable(self, error: Exception) -> Unreachable:
        reason = getattr(error, "reason", error)
        return Unreachable(f"cannot reach http{self._rest} ({reason}); is 'voxmend serve' running?")


def _query(settings: dict[str, object]) -> str:
    query = urlencode({name: value for name, value in settings.items() if value is not None})
    return f"?{query}" if query else ""


def _warnings_in(header: str) -> list[str]:
    """A header that a proxy has cut or rewritten is passed on as it is, and does not cost the caller the answer."""
    try:
        messages = json.loads(header)
    except ValueError:
        return [header]
    return list(map(str, messages)) if isinstance(messages, list) else [header]


def _detail(error: urllib.error.HTTPError) -> str:
    try:
        detail = json.load(error)["detail"]
    except (ValueError, KeyError, TypeError, OSError):
        return f"the server answered {error.code} {error.reason}"
    return detail if isinstance(detail, str) else "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in detail)
