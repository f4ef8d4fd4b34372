"""An example for each route. The page puts its own address in place of SERVER, and a test runs them all."""

from textwrap import indent

_OPENING = """\
import contextlib, json, math, os, struct, sys
from websockets import ConnectionClosed
from websockets.sync.client import connect

key = {"Authorization": "Bearer " + os.environ.get("KEY", "none")}
"""
_TONE = "tone = [round(9000 * math.sin(n / 8)) for n in range(8000)]\n"
_SENDING = "    with contextlib.suppress(ConnectionClosed):  # If the server refuses, its reason is read below.\n"
_READY = """\
    ready = json.loads(socket.recv())
    if ready["type"] == "error":
        sys.exit(ready["message"])
    print(json.dumps(ready))
"""
_CLOSING = """\
        socket.send(json.dumps({"type": "close"}))
    for message in socket:
        print(message if isinstance(message, str) else f"{len(message)} bytes")
"""


def _stream(route: str, sending: str, setup: str = _TONE) -> str:
    connecting = f'with connect("SERVER/v1/{route}", additional_headers=key, max_queue=None) as socket:\n'
    return _OPENING + setup + connecting + _READY + _SENDING + indent(sending, 8 * " ") + _CLOSING


_BARE = 'socket.send(struct.pack("<8000h", *tone))  # little-endian\n'
_REPLY = _BARE + 'socket.send(json.dumps({"type": "end"}))\n'

STREAMS = {
    "conceal": _stream(
        "conceal?sample_rate=8000",
        """\
for n in range(50):
    header = struct.pack("!BBHII", 0x80, 96, n, 160 * n, 1)  # RTP: version 2, type, sequence, timestamp, SSRC
    if n != 20:  # This one is lost.
        socket.send(header + struct.pack("!160h", *tone[160 * n : 160 * n + 160]))  # big-endian
""",
    ),
    "decode": _stream(
        "decode?sample_rate=8000",
        "for packet in encoder.push(numpy.array(tone) / 32768) + encoder.flush():\n    socket.send(packet)\n",
        f'import numpy, voxmend\n\nencoder = voxmend.Encoder(8000, codec="predictive")\n{_TONE}',
    ),
    "formants": _stream("formants?sample_rate=8000&voice_quality=true", _BARE),
    "simulate": _stream("simulate?sample_rate=8000&loss=0.2", _BARE),
    "pace": _stream("pace?sample_rate=8000", _REPLY),
    "call": _stream("call?sample_rate=8000", f'# Put ready["rtp_address"] in your SDP, and then speak.\n{_REPLY}'),
}


def carrier(name: str, media_format: str, sample_rate: str) -> str:
    """The other two are the carrier's own names for those keys."""
    return f"""\
import base64, contextlib, json, os
from urllib.parse import quote
from websockets import ConnectionClosed
from websockets.sync.client import connect

# This stands in for the carrier, which is given the same address.
with connect("SERVER/v1/{name}/" + quote(os.environ.get("KEY", ""), safe="")) as socket:
    form = {{"encoding": "audio/x-mulaw", "{sample_rate}": 8000, "channels": 1}}
{_SENDING}\
        socket.send(json.dumps({{"event": "start", "start": {{"{media_format}": form}}}}))
        for n in (0, 1, 3, 4):  # One is missing.
            payload = base64.b64encode(bytes(range(64, 224))).decode()
            media = {{"track": "inbound", "chunk": str(n + 1), "timestamp": str(20 * n), "payload": payload}}
            socket.send(json.dumps({{"event": "media", "media": media}}))
        socket.send(json.dumps({{"event": "stop"}}))
    print(socket.recv(timeout=10))  # the agent's first message, or the server's `error`
"""


def upload(route: str, output: str) -> str:
    return (
        "curl -fsS SERVER/web/sample.wav -o talk.wav\n"
        'curl -sS --fail-with-body -H "Authorization: Bearer $KEY" -F file=@talk.wav -D - \\\n'
        f'  "SERVER/v1/{route}" -o {output} || (cat {output}; false)  # A refusal says why.\n'
    )
