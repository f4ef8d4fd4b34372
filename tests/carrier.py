"""Stand-ins for a carrier and for a voice agent, after the carriers' documentation."""

import base64
import json
import threading
from contextlib import contextmanager, suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from voxmend.service.wire import pcm

CLEAR = '{"event": "clear",  "note": "<b>=1+1</b>"}'


def call(carrier, x, encoding="mulaw", order=pcm.NETWORK_ORDER, tracks=("inbound",), wander=(0,)):
    """The opening messages, one for each 20 ms of each track, and the last."""
    if carrier == "twilio":
        sequence, stream = "sequenceNumber", {"streamSid": "MZ1"}
        start = {"mediaFormat": {"encoding": "audio/x-mulaw", "sampleRate": 8000, "channels": 1}}
    else:
        sequence, stream = "sequence_number", {"stream_id": "1-2"}
        name = {"mulaw": "PCMU", "alaw": "PCMA", "linear16": "L16"}[encoding]
        start = {"media_format": {"encoding": name, "sample_rate": 8000, "channels": 1}}
    events = [{"event": "start", "start": {**start, "from": "<script>=cmd()</script>\n"}}]
    for n, piece in enumerate(x.reshape(-1, 160)):
        payload = base64.b64encode(pcm.encode(piece, encoding, order)).decode()
        place = {"chunk": str(n + 1), "timestamp": str(5 + 20 * n + wander[n % len(wander)]), "payload": payload}
        events += [{"event": "media", "media": {"track": track, **place}} for track in tracks]
    events.append({"event": "stop", "stop": {}})
    numbered = [json.dumps({**event, sequence: str(n), **stream}) for n, event in enumerate(events, 1)]
    return ['{"event": "connected"}', numbered[0]], numbered[1:-1], numbered[-1]


def media_in(texts, track="inbound"):
    media = [json.loads(text).get("media") for text in texts if "payload" in text]
    return [one for one in media if one["track"] == track]


def audio_in(texts, encoding="mulaw", order=pcm.NETWORK_ORDER, track="inbound"):
    return pcm.decode(b"".join(base64.b64decode(one["payload"]) for one in media_in(texts, track)), encoding, order)


@contextmanager
def agent(paths=None):
    """Yields its URL and what it has heard. It answers a start with CLEAR, and hangs up at a stop."""
    heard = []

    def converse(connection):
        if paths is not None:
            paths.append(connection.request.path)
        with suppress(ConnectionClosed):
            for message in connection:
                heard.append(message)
                if isinstance(message, str) and '"start"' in message:
                    connection.send(CLEAR)
                if isinstance(message, str) and '"stop"' in message:
                    connection.close(4001)

    with serve(converse, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}/agent", heard
