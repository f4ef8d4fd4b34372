import asyncio
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.server import free_port, wait_until
from tests.signals import encode, packetize, receive, speech, vowel, without
from voxmend import SAMPLE_PATH, AsyncClient, Client, Concealer, Decoder, Refused, Unreachable
from voxmend.clients.sdk.replies import Result
from voxmend.service.wire import pcm

EXAMPLES = Path(__file__).parents[3] / "examples"
X = speech()
PACKETS, CODED = without(packetize(X), {9}), without(encode(X), {9})


def test_the_blocking_client_uses_every_route(server):
    client = Client(f"127.0.0.1:{server.port}")
    assert client.is_ready()
    for route, packets, library in ((client.conceal, PACKETS, Concealer), (client.decode, CODED, Decoder)):
        with route(8000, delay_ms=20) as stream:
            result = stream.finish(packets)
        assert pcm.encode(result.audio) == pcm.encode(receive(library(8000, delay_ms=20), packets))
        assert (stream.ready["delay_ms"], result.summary["packets_lost"]) == (20, 1)
    with client.conceal(8000, framing="raw", encoding="mulaw") as stream:
        assert len(stream.finish([X, {"type": "lost", "ms": 20}, X]).audio) == 2 * len(X) + 160
    with client.formants(8000) as stream:
        frames = stream.finish([X]).frames
    assert [frame["pitch"] for frame in frames] == [
        frame["pitch"] for frame in json.loads(client.formants_of(pcm.encode(X), rate=8000, smooth=False))["frames"]
    ]
    assert b",tract_cm\n" in client.formants_of(pcm.encode(X), "csv", rate=8000, voice_quality=True)


def test_the_async_client_does_the_same(server):
    async def run():
        client = AsyncClient(server.url)
        async with client.conceal(8000) as stream:
            await stream.send(PACKETS[0])
            first, rest = await anext(stream), await stream.finish(PACKETS[1:])
        assert pcm.encode(np.append(first, rest.audio)) == pcm.encode(receive(Concealer(8000), PACKETS))
        async with client.decode(8000) as decode, client.formants(8000) as formants, client.simulate(8000) as simulate:
            results = await asyncio.gather(decode.finish(CODED), formants.finish([X]), simulate.finish([X]))
        assert (len(results[0].audio), len(results[1].frames), results[2].audio.shape) == (len(X), 200, (len(X), 3))
        assert (await client.repair(SAMPLE_PATH))[:4] == b"RIFF"
        assert (await client.formants_of(SAMPLE_PATH, "csv")).startswith(b"time,")
        with pytest.raises(Refused, match="sample_rate"):
            async with client.conceal(5):
                pass

    asyncio.run(run())


def test_failures_are_clear(server):
    with pytest.raises(Refused, match="delay_ms must be") as refusal, Client(server.url).conceal(8000, delay_ms=-1):
        pass
    assert (refusal.value.code, refusal.value.may_retry) == (1008, False)
    with pytest.raises(Refused, match="Concealer"), Client(server.url).decode(8000) as stream:
        stream.finish(PACKETS)
    with pytest.raises(ValueError, match="Packetizer"), Client(server.url).conceal(8000) as stream:
        stream.send(X)
    with pytest.raises(Refused, match="format"):
        Client(server.url).formants_of(SAMPLE_PATH, "xml")
    absent = Client(f"http://127.0.0.1:{free_port()}")
    assert not absent.is_ready()
    with pytest.raises(Unreachable, match="voxmend serve"), absent.formants(8000):
        pass


def test_polling_gives_the_audio_that_came_before_a_refusal(server):
    with Client(server.url).conceal(8000) as stream:
        assert stream.poll() == []
        for message in [*packetize(X), {"type": "unknown"}]:
            stream.send(message)
        wait_until(lambda: server.metric("voxmend_streams") == 0)
        replies = []
        with pytest.raises(Refused, match="unknown"):
            wait_until(lambda: replies.extend(stream.poll()))
    assert pcm.encode(Result.of(replies).audio) == pcm.encode(X)


NODE = """
import { connect, upload } from "%s";
const server = process.argv[1], heard = [], keep = (x) => heard.push(...x);
const stream = await connect("conceal", { sample_rate: 8000, framing: "raw" }, { server, onAudio: keep });
stream.send(new Float32Array(800).fill(0.25));
stream.send({ type: "lost", ms: 20 });
stream.send(new Float32Array(800).fill(0.25));
const { packets_lost } = await stream.close();
const failures = [
  connect("conceal", {}, { server }),
  upload("repair", "words", {}, { server }),
  connect("conceal", {}, { server: process.argv[2] }),
];
const codes = (await Promise.allSettled(failures)).map(({ reason }) => [reason.name, reason.code]);
console.log(JSON.stringify([heard.length, heard[0], packets_lost, codes]));
"""


def node_has_websockets():
    probe = ["node", "--experimental-websocket", "-e", "WebSocket"]
    return shutil.which("node") and not subprocess.run(probe, capture_output=True, check=False).returncode


@pytest.mark.skipif(not node_has_websockets(), reason="needs Node 20.10 or later")
def test_the_javascript_client_runs_in_node(server):
    module = (EXAMPLES.parent / "clients" / "web" / "voxmend.js").as_uri()
    script = ["--input-type=module", "-e", NODE % module, server.url, f"ws://127.0.0.1:{free_port()}"]
    printed = subprocess.run(
        ["node", "--experimental-websocket", *script], capture_output=True, check=True, timeout=60
    ).stdout
    assert json.loads(printed) == [
        1760,
        0.25,
        1,
        [["VoxmendError", 1008], ["VoxmendError", 400], ["VoxmendError", None]],
    ]
    example = ["node", "--experimental-websocket", EXAMPLES / "formants.mjs", server.url]
    assert int(subprocess.run(example, capture_output=True, check=True, timeout=60).stdout.split()[1]) == pytest.approx(
        700, abs=60
    )


@pytest.mark.skipif(not node_has_websockets(), reason="needs Node 20.10 or later")
def test_the_pacing_guides_javascript_runs(server, tmp_path):
    root = EXAMPLES.parent
    program = re.search(r"```js\n(.*?)```", (root / "docs" / "pacing.md").read_text(), re.DOTALL)[1]
    program = program.replace("./voxmend.js", (root / "clients" / "web" / "voxmend.js").as_uri())
    shutil.copy(SAMPLE_PATH, tmp_path / "reply.wav")
    script = ["--input-type=module", "-e", program.replace("http://127.0.0.1:8000", server.url)]
    printed = subprocess.check_output(
        ["node", "--experimental-websocket", *script], cwd=tmp_path, text=True, timeout=60
    )
    assert re.fullmatch(r"{ type: 'reply', played_s: [\d.]+, interrupted: true }\n", printed)


def example(name, *arguments):
    return subprocess.run(
        [sys.executable, EXAMPLES / name, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_the_examples_do_what_they_say(server, tmp_path):
    assert "expects a loss of 0.2" in example("bad_link.py", SAMPLE_PATH, tmp_path / "heard.wav", server.url)
    assert soundfile.info(tmp_path / "heard.wav").duration == pytest.approx(
        soundfile.info(SAMPLE_PATH).duration, abs=0.1
    )
    soundfile.write(tmp_path / "vowel.wav", vowel(16_000), 16_000)
    figures = example("vowels.py", tmp_path / "vowel.wav").split()
    assert [int(figures[index]) for index in (-3, -1)] == pytest.approx([600, 1200], rel=0.1)
