"""The checks of `make image-test`: the mounted root, the container's name, and the buildah command."""

import json
import subprocess
import sys
import time
from pathlib import Path

import psutil

from tests.server import CLOSE, Server, free_port
from tests.signals import encode, snr_db, speech, without
from voxmend import SAMPLE_PATH
from voxmend.service.wire import pcm


def check(root, container, *buildah):
    image = json.loads(subprocess.check_output([*buildah, "inspect", container]))["Docker"]["config"]
    assert not [path for name in ("cc", "gcc", "clang") if (path := Path(root, "usr/bin", name)).exists()]
    assert Path(root, "tmp/cache").stat().st_uid == 10_001, "a volume for the cache would not be writable"
    Path(root, "tmp/cache").rmdir()
    port = free_port()
    # buildah has no read-only flag. Nothing else in the image is this user's, so taking these away is the same.
    for folder in ("tmp", "var/tmp"):
        Path(root, folder).chmod(0o555)
    run = [*buildah, "run", "--env", f"VOXMEND_PORT={port}", "--env", "VOXMEND_HOST=127.0.0.1", container, "--"]
    server, started = Server(subprocess.Popen([*run, *image["Entrypoint"], *image["Cmd"]]), port), time.monotonic()
    inside = []
    try:
        server.wait_for("/healthz")
        inside = [one for one in psutil.Process(server.process.pid).children(True) if "serve" in one.cmdline()[-1:]]
        server.wait_until_ready()
        print(f"Ready after {time.monotonic() - started:.1f} s.")
        assert inside[-1].uids().effective == 10_001
        assert inside[-1].cpu_times().user < 20, "the kernels were compiled again"
        subprocess.run([*run, *image["Healthcheck"]["Test"][1:]], check=True)

        reply = server.converse("sample_rate=8000", [*without(encode(speech()), {30, 60}), CLOSE], "decode")
        assert snr_db(speech(), pcm.decode(reply.audio)) > 10
        assert b"<title>voxmend" in server.request("GET", "/", headers={"Accept": "text/html"})[1]
        assert server.status("/web/worklet.js") == server.status("/web/sample.wav") == 200
        assert server.request("POST", "/v1/formants?format=png", SAMPLE_PATH.read_bytes())[1].startswith(b"\x89PNG")
    finally:
        for process in inside[-1:] or [server.process]:
            process.terminate()
        server.process.wait(30)
    print("The image serves a stream, an upload and the demo, as a user who can write nowhere in it.")


if __name__ == "__main__":
    check(*sys.argv[1:])
