import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.server import CLOSE, Server, free_port, read_to_end, running_server, wait_until
from tests.signals import packetize, speech, without
from voxmend import SAMPLE_PATH

ROOT = Path(__file__).parents[3]
A_KERNEL_OF_EACH_FOLDER = (
    "dsp.burg:burg",
    "formants.tracking:track",
    "hmm.smoother:smooth",
    "neural.correction:correct",
    "plc.bridge:bridge",
    "pacing.pauses:next_pause",
    "predictive.frame_packing:pack",
    "switched.celp:encode_celp",
    "voicing.pitch_hmm:decide_late",
)
# As sitecustomize.py, this holds the compiler processes back until the test lets them go.
HOLD_COMPILERS = """
import pathlib, sys, time
if "serve_compiler" in str(sys.orig_argv):
    folder, deadline = pathlib.Path(__file__).parent, time.monotonic() + 120
    (folder / "held").touch()
    while not (folder / "go").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
"""


def with_kernels_to_compile(folder, *patterns):
    """An environment whose cache lacks these kernels. They are compiled once a file named `go` is in the folder."""
    (folder / "sitecustomize.py").write_text(HOLD_COMPILERS)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(folder)}
    script = "import sys, pkgutil; print(*(pkgutil.resolve_name(name).stats.cache_path for name in sys.argv[1:]))"
    command = [sys.executable, "-c", script, *(f"voxmend.kernels.{name}" for name in A_KERNEL_OF_EACH_FOLDER)]
    sources, targets = (subprocess.check_output(command, env=env, text=True).split() for env in (None, environment))
    for source, target in zip(sources, targets, strict=True):
        shutil.copytree(source, target, ignore=shutil.ignore_patterns(*patterns), dirs_exist_ok=True)
    return environment


def test_concealment_is_served_while_the_codecs_compile(server, tmp_path):
    messages = [*without(packetize(speech()), {9}), CLOSE]
    with running_server(env=with_kernels_to_compile(tmp_path, "*erase_faults*")) as cold:
        wait_until((tmp_path / "held").exists, 120)
        assert cold.converse("sample_rate=8000", messages) == server.converse("sample_rate=8000", messages)
        assert cold.status("/readyz") == 503
        with cold.connect("sample_rate=8000", "decode") as websocket:
            websocket.send(CLOSE)
            with pytest.raises(TimeoutError):
                websocket.recv(0.2)
            (tmp_path / "go").touch()
            assert read_to_end(websocket).close_code == 1000
        assert cold.status("/readyz") == 200


def test_a_compiling_server_is_alive_before_it_is_ready_and_an_early_client_waits(server, tmp_path):
    with running_server(env=with_kernels_to_compile(tmp_path, "linear.*", "splice.splice*")) as cold:
        wait_until((tmp_path / "held").exists, 120)
        assert (cold.status("/healthz"), cold.status("/readyz")) == (200, 503)
        assert cold.converse("sample_rate=8000&framing=raw", [bytes(2**20)] * 5).close_code == 1013
        with cold.connect("sample_rate=8000&framing=raw") as websocket:
            for message in (b"\1\2", CLOSE):
                websocket.send(message)
                assert websocket.ping().wait(30)
            (tmp_path / "go").touch()
            assert read_to_end(websocket).audio == b"\1\2"
        cold.wait_until_ready()


def test_the_plain_example_saves_gapless_audio(server, tmp_path):
    example = (ROOT / "examples" / "stream_file.py").read_text()
    target = tmp_path / "repaired.wav"
    run = subprocess.run(
        [sys.executable, "-c", example, SAMPLE_PATH, target, server.url], capture_output=True, check=True
    )
    assert re.search(rb'"packets_lost":\s*[1-9]', run.stdout)

    clean, repaired = (soundfile.read(path)[0].reshape(-1, 320) for path in (SAMPLE_PATH, target))
    is_filled, is_speech = (clean != repaired).any(axis=1), np.abs(clean).max(axis=1) > 0.05
    assert 0 < is_filled.mean() < 0.25
    assert np.abs(repaired[is_speech]).max(axis=1).min() > 0
    assert np.sum((repaired - clean) ** 2) < np.sum(clean[is_filled] ** 2)


def test_the_application_serves_the_same_under_plain_uvicorn(server):
    port, messages = free_port(), [*without(packetize(speech()), {9}), CLOSE]
    command = [sys.executable, "-m", "uvicorn", "--factory", "voxmend.service.api.app:create_app", "--port", str(port)]
    with subprocess.Popen(command) as process:
        try:
            plain = Server(process, port)
            plain.wait_until_ready()
            assert plain.converse("sample_rate=8000", messages) == server.converse("sample_rate=8000", messages)
            with plain.connect("sample_rate=8000&clock=live") as websocket:
                websocket.send(messages[0])
                assert sum(isinstance(websocket.recv(30), bytes) for _ in range(5)) >= 3
            wait_until(lambda: plain.metric("voxmend_streams") == 0)
        finally:
            process.terminate()


def test_a_message_in_fragments_is_one_message(server):
    packets = packetize(speech())
    reply = server.converse("sample_rate=8000", [*([packet[:5], packet[5:]] for packet in packets), CLOSE])
    assert reply == server.converse("sample_rate=8000", [*packets, CLOSE])


def test_audio_that_looks_like_a_frame_is_still_audio_when_it_is_read_alone(server):
    lookalike = b"\x82\x82\0\0\0\0ab"
    with server.connect("sample_rate=8000&framing=raw&delay_ms=0") as websocket:
        websocket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in [lookalike, lookalike, b"\x82\x88\0\0\0\0", lookalike, lookalike, lookalike]:
            websocket.socket.sendall(piece)
            time.sleep(0.05)
        websocket.send(CLOSE)
        assert read_to_end(websocket).audio == b"abab" + lookalike + b"abab"
