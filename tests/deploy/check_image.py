"""The checks of `make image-test`: the mounted root, the container's name, and the buildah command."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.server import CLOSE, Server, demo_address, free_port
from tests.signals import encode, snr_db, speech, without
from voxmend import SAMPLE_PATH
from voxmend.service.wire import pcm


def check(log, root, container, *buildah):
    image = json.loads(subprocess.check_output([*buildah, "inspect", container]))["Docker"]["config"]
    assert not [path for name in ("cc", "gcc", "clang") if (path := Path(root, "usr/bin", name)).exists()]
    assert Path(root, "tmp/cache").stat().st_uid == 10_001, "a volume for the cache would not be writable"
    Path(root, "tmp/cache").rmdir()
    port = free_port()
    # buildah has no read-only flag. Nothing else in the image is this user's, so taking these away is the same.
    for folder in ("tmp", "var/tmp"):
        Path(root, folder).chmod(0o555)
    # The container shares this machine's network, so it stays on loopback, and is public only by its URL.
    variables = f"VOXMEND_PORT={port}", "VOXMEND_HOST=127.0.0.1", f"VOXMEND_PUBLIC_URL=http://localhost:{port}"
    run = [*buildah, "run", *(f"--env={variable}" for variable in variables), container, "--"]
    server = Server(subprocess.Popen([*run, *image["Entrypoint"], *image["Cmd"]], stderr=log), port)
    started = time.monotonic()
    inside = []
    try:
        server.wait_for("/healthz")
        inside = [one for one in psutil.Process(server.process.pid).children(True) if "serve" in one.cmdline()[-1:]]
        server.wait_until_ready()
        print(f"Ready after {time.monotonic() - started:.1f} s.")
        assert inside[-1].uids().effective == 10_001
        assert inside[-1].cpu_times().user < 20, "the kernels were compiled again"
        subprocess.run([*run, *image["Healthcheck"]["Test"][1:]], check=True)

        key = {"Authorization": f"Bearer {demo_address(Path(log.name)).partition('#key=')[2]}"}
        assert server.converse("sample_rate=8000", [CLOSE]).close_code == 1008
        messages = [*without(encode(speech()), {30, 60}), CLOSE]
        reply = server.converse("sample_rate=8000", messages, "decode", additional_headers=key)
        assert snr_db(speech(), pcm.decode(reply.audio)) > 10
        assert b"<title>voxmend" in server.request("GET", "/", headers={"Accept": "text/html"})[1]
        assert server.status("/web/worklet.js") == server.status("/web/sample.wav") == 200
        assert server.request("POST", "/v1/formants?format=png", SAMPLE_PATH.read_bytes(), key)[1].startswith(
            b"\x89PNG"
        )
    finally:
        for process in inside[-1:] or [server.process]:
            process.terminate()
        server.process.wait(30)
    print("The image serves a stream, an upload and the demo, as a user who can write nowhere in it.")


if __name__ == "__main__":
    with tempfile.NamedTemporaryFile("w+") as file:
        try:
            check(file, *sys.argv[1:])
        finally:
            print(Path(file.name).read_text(), file=sys.stderr)
