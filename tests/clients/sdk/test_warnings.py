import asyncio
import json
import linecache
import subprocess
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from tests.clients.sdk.test_clients import EXAMPLES, node_has_websockets
from tests.signals import speech
from voxmend import AsyncClient, Client
from voxmend.clients.sdk.endpoint import _warnings_in
from voxmend.service.wire import pcm

X = speech()
SWAPPED = pcm.encode(X, "linear16", pcm.NETWORK_ORDER)


@pytest.fixture
def cancelling(tmp_path):
    soundfile.write(tmp_path / "cancelling.wav", np.stack((X, -X), axis=1), 8000)
    return tmp_path / "cancelling.wav"


@contextmanager
def warns_once(words, call):
    with pytest.warns(UserWarning, match=words) as caught:
        yield
    (warning,) = [one for one in caught if one.category is UserWarning]
    assert warning.filename == __file__
    assert call in linecache.getline(__file__, warning.lineno)


def test_the_blocking_client_warns_at_the_line_that_called_it(server, cancelling):
    client = Client(server.url)
    with warns_once("channels that cancel", "client.repair("):
        assert client.repair(cancelling)[:4] == b"RIFF"
    with warns_once("channels that cancel", "client.formants_of("):
        assert json.loads(client.formants_of(cancelling))["frames"]
    with warns_once("swapped", "stream.finish("), client.formants(8000) as stream:
        assert "warning" in [event["type"] for event in stream.finish([SWAPPED]).events]


def test_the_async_client_warns_at_the_line_that_awaited_it(server, cancelling):
    async def run():
        client = AsyncClient(server.url)
        with warns_once("channels that cancel", "client.repair("):
            assert (await client.repair(cancelling))[:4] == b"RIFF"
        with warns_once("channels that cancel", "client.formants_of("):
            assert json.loads(await client.formants_of(cancelling))["frames"]
        async with client.formants(8000) as stream:
            with warns_once("swapped", "stream.finish("):
                assert (await stream.finish([SWAPPED])).frames

    asyncio.run(run())


def test_good_audio_and_a_warning_that_was_read_give_no_python_warning(server):
    client = Client(server.url)
    with warnings.catch_warnings(action="error", category=UserWarning), client.formants(8000) as stream:
        assert client.repair(pcm.encode(X), rate=8000)[:4] == b"RIFF"
        stream.send(SWAPPED)
        assert "swapped" in next(event for event in stream if event["type"] == "warning")["message"]
        assert stream.finish().summary["type"] == "summary"


@pytest.mark.parametrize("header", ['["cut sho', "7"])
def test_a_damaged_header_is_passed_on_as_it_is(header):
    assert _warnings_in(header) == [header]


NODE = """
import { readFileSync } from "node:fs";
import { connect, upload } from "%s";
const [server, path] = process.argv.slice(1), file = readFileSync(path), logged = [], given = [];
const swapped = readFileSync(0);
console.warn = (message) => logged.push(message);
for (const options of [{ server }, { server, onWarning: (message) => given.push(message) }]) {
  await (await upload("repair", file, {}, options)).blob();
  await (await upload("repair", Buffer.from(swapped).swap16(), { rate: 8000 }, options)).blob();
  const stream = await connect("formants", { sample_rate: 8000 }, options);
  stream.send(swapped);
  await stream.close();
}
console.log(JSON.stringify([logged, given]));
"""


@pytest.mark.skipif(not node_has_websockets(), reason="needs Node 20.10 or later")
def test_the_javascript_client_warns_in_the_console_or_calls_back(server, cancelling):
    module = (EXAMPLES.parent / "clients" / "web" / "voxmend.js").as_uri()
    command = ["node", "--experimental-websocket", "--input-type=module", "-e", NODE % module, server.url, cancelling]
    printed = subprocess.run(command, input=SWAPPED, capture_output=True, check=True, timeout=60).stdout
    logged, (of_upload, of_stream) = json.loads(printed)
    assert "channels that cancel" in of_upload
    assert "swapped" in of_stream
    assert logged == [f"the voxmend server warns: {message}" for message in (of_upload, of_stream)]
