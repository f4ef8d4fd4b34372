import io
import json

import numpy as np
import pytest
import soundfile

from tests.server import CLOSE
from tests.signals import packetize, receive, speech, track, voice, wav, whisper, without
from voxmend import SAMPLE_PATH, Concealer, FormantTracker, track_formants
from voxmend.service.wire import pcm


def frames_in(reply):
    return [frame for event in reply.of_type("frames") for frame in event["frames"]]


def assert_same(records, frames):
    assert [(record["time"], record["voiced"]) for record in records] == frames[["time", "voiced"]].tolist()
    np.testing.assert_allclose([record["amplitude"] for record in records], frames["amplitude"], atol=1e-7)
    for name in ("pitch", "frequency", "bandwidth", "uncertainty"):
        assert all(record[name] is None for record in records if not record["voiced"])
        np.testing.assert_allclose([r[name] for r in records if r["voiced"]], frames[name][frames["voiced"]], atol=1e-3)


@pytest.mark.parametrize(
    ("rate", "encoding", "piece_bytes", "header"),
    [
        (16_000, "linear16", 1697, False),
        (16_000, "linear16", 10**6, False),
        (8000, "linear16", 1, False),
        (44_100, "float32", 4063, False),
        (8000, "mulaw", 160, False),
        (8000, "alaw", 333, False),
        (48_000, "linear16", 4063, True),
    ],
)
def test_pieces_of_any_size_give_the_librarys_frames(server, rate, encoding, piece_bytes, header):
    x = speech(rate, 0.3 if piece_bytes == 1 else 2)
    data = x.tobytes() if encoding == "float32" else pcm.encode(x, encoding)
    expected = track(x if encoding == "float32" else pcm.decode(data, encoding), rate)
    data = wav(data, rate, before=b"LIST\4\0\0\0INFO") if header else data
    pieces = [data[start : start + piece_bytes] for start in range(0, len(data), piece_bytes)]
    reply = server.converse({"sample_rate": rate, "encoding": encoding}, [*pieces, CLOSE], "formants")
    assert_same(frames_in(reply), expected)
    assert reply.events[0]["latency_ms"] <= 30
    assert (reply.events[-1]["type"], reply.events[-1]["frames"], reply.close_code) == ("summary", len(expected), 1000)


def test_nan_and_silence_give_valid_json_and_no_formants(server):
    data = np.resize(np.float32([np.nan, np.inf, 0]), 8000).tobytes()
    records = frames_in(server.converse("sample_rate=16000&encoding=float32", [data, CLOSE], "formants"))
    json.dumps(records, allow_nan=False)
    assert [record["frequency"] for record in records] == [None] * 50


def test_rtp_gaps_are_concealed_and_their_frames_marked(server):
    packets = without(packetize(speech(), encoding="mulaw"), {20, *range(50, 60)})
    reply = server.converse("sample_rate=8000&framing=rtp", [*packets, CLOSE], "formants")
    assert_same(frames_in(reply), track(receive(Concealer(8000), packets), 8000))
    marked = [index for index, frame in enumerate(frames_in(reply)) if frame["concealed"]]
    assert marked == [*range(40, 43), *range(100, 121)]
    assert (reply.audio, reply.events[-1]["packets_lost"]) == (b"", 11)


@pytest.mark.parametrize(
    ("query", "messages", "words", "close_code"),
    [
        ("sample_rate=4000", [], "from 8000", 1008),
        ("sample_rate=8000&clock=live", [], "add framing=rtp", 1008),
        ("sample_rate=8000&framing=rtp&encoding=float32", [], "linear16, mulaw, alaw", 1008),
        ("sample_rate=8000", [wav(bytes(99))], "set sample_rate=16000", 1003),
        ("sample_rate=8000", ['{"type": "lost", "ms": 20}'], "framing=rtp", 1007),
    ],
)
def test_mistakes_name_the_remedy(server, query, messages, words, close_code):
    reply = server.converse(query, messages, "formants")
    assert words in reply.events[-1]["message"]
    assert reply.close_code == close_code


def test_an_upload_as_a_body_or_in_a_form(server):
    audio = SAMPLE_PATH.read_bytes()
    status, body = server.request("POST", "/v1/formants", audio)
    assert status == 200
    assert_same(json.loads(body)["frames"], track_formants(*soundfile.read(SAMPLE_PATH)))
    live = server.request("POST", "/v1/formants?smooth=false", audio)[1]
    assert_same(json.loads(live)["frames"], track(soundfile.read(SAMPLE_PATH)[0]))
    form = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.mp3"\r\n\r\n' + audio + b"\r\n--b--\r\n"
    assert server.request("POST", "/v1/formants", form, {"Content-Type": "multipart/form-data; boundary=b"}) == (
        200,
        body,
    )
    assert server.request("POST", "/v1/formants", iter([audio[:99], audio[99:]])) == (200, body)


@pytest.mark.parametrize(("name", "start"), [("csv", b"time,voiced,"), ("praat", b"File type"), ("png", b"\x89PNG")])
def test_an_upload_in_other_formats(server, name, start):
    assert server.request("POST", f"/v1/formants?format={name}", SAMPLE_PATH.read_bytes())[1].startswith(start)


@pytest.mark.parametrize("framing", ["raw", "rtp", "upload"])
def test_voice_quality_is_the_librarys(server, framing):
    x, tracker = speech(16_000), FormantTracker(16_000, voice_quality=True)
    if framing == "upload":
        body = server.request("POST", "/v1/formants?voice_quality=true&smooth=false", wav(pcm.encode(x)))[1]
        records = json.loads(body)["frames"]
    else:
        messages = [pcm.encode(x)] if framing == "raw" else packetize(x, 16_000)
        settings = {"sample_rate": 16_000, "framing": framing, "voice_quality": "true"}
        records = frames_in(server.converse(settings, [*messages, CLOSE], "formants"))
    frames = np.concatenate((tracker.push(x), tracker.flush()))
    for name in ("cpp_db", "hnr_db", "h1_h2_db", "tract_cm"):
        np.testing.assert_allclose(np.array([record[name] for record in records], float), frames[name], atol=0.01)


def test_bad_uploads_are_refused(server):
    soundfile.write(long := io.BytesIO(), np.zeros(8000 * 3601, np.int16), 8000, format="FLAC")
    for body, headers, status, words in (
        (b"", {}, 400, b"not audio"),
        (wav(b""), {}, 400, b"holds no audio"),
        (wav(bytes(99), 4000), {}, 400, b"resample"),
        (b"--b--\r\n", {"Content-Type": "multipart/form-data; boundary=b"}, 400, b"no file"),
        (long.getvalue(), {}, 413, b"3600 s"),
        (None, {"Content-Length": str(10**9)}, 413, b"256 MiB"),
    ):
        answer = server.request("POST", "/v1/formants", body, headers)
        assert answer[0] == status
        assert words in answer[1]


@pytest.mark.parametrize("framing", ["raw", "rtp"])
def test_the_socket_takes_a_whisper_a_pitch_range_and_a_look_ahead(server, framing):
    def frames_of(x, **settings):
        messages = [pcm.encode(x)] if framing == "raw" else packetize(x, 16_000)
        said = server.converse({"sample_rate": 16_000, "framing": framing, **settings}, [*messages, CLOSE], "formants")
        return said.events[0], [frame for event in said.of_type("frames") for frame in event["frames"]]

    x = whisper((936, 1551, 2815))
    assert frames_of(x)[1][50]["frequency"] is None
    assert frames_of(x, whisper="true")[1][50]["frequency"][1] == pytest.approx(1551, rel=0.1)
    ready, frames = frames_of(voice((500, 1500, 2500), 240), pitch_ceiling=200, look_ahead_ms=100)
    assert max(frame["pitch"] or 0 for frame in frames) <= 200
    assert ready["latency_ms"] - frames_of(x)[0]["latency_ms"] == 100
    assert "pitch_floor" in server.converse("sample_rate=8000&pitch_floor=5", [], "formants").events[0]["message"]
