"""Uses every dependency of an installed voxmend. check.sh runs it in an empty folder, with no test packages."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

import voxmend

ROOT = Path(__file__).parents[2]
assert not Path(voxmend.__file__).is_relative_to(ROOT)
sys.path.append(str(ROOT))

from tests.captures import pcap, timed  # noqa: E402
from tests.server import VOXMEND, running_server  # noqa: E402
from tests.signals import encode, packetize, snr_db, speech, without  # noqa: E402

CLEAN = speech(16_000)
LOST = slice(12_800, 13_120)


def repair(name):
    return json.loads(subprocess.check_output([VOXMEND, "repair", name, "-o", "out.wav", "--json"]))


def check_recordings():
    damaged = CLEAN.copy()
    damaged[LOST] = 0
    soundfile.write("in.wav", damaged, 16_000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "in.wav", "-c:a", "alac", "in.m4a"], check=True)
    for name in ("in.wav", "in.m4a"):
        assert repair(name)["dropouts"] == 1
        assert soundfile.read("out.wav")[0][LOST].std() > CLEAN[LOST].std() / 2
    for name in ("aac.m4a", "opus.webm", "speex.spx"):
        subprocess.run(["ffmpeg", "-v", "error", "-i", "in.wav", name], check=True)
        repair(name)
        assert 0.7 < soundfile.read("out.wav")[0].std() / CLEAN.std() < 1.3, name


def check_capture():
    Path("in.pcap").write_bytes(pcap(timed(without(packetize(speech(), encoding="mulaw"), {40}))))
    (stream,) = repair("in.pcap")["streams"]
    assert stream["packets_lost"] == 1
    assert snr_db(speech(), soundfile.read(f"out-{stream['name']}.wav")[0]) > 10


def check_server():
    with running_server(stderr=subprocess.DEVNULL) as server:
        server.wait_until_ready()
        client = voxmend.Client(server.url)
        with client.conceal(16_000) as stream:
            assert snr_db(CLEAN, stream.finish(without(packetize(CLEAN, 16_000), {40})).audio) > 10
        with client.decode(16_000) as stream:
            assert snr_db(CLEAN, stream.finish(without(encode(CLEAN, 16_000), {40})).audio) > 10
        assert client.formants_of(Path("in.wav"), file_format="png").startswith(b"\x89PNG")
        assert server.metric("voxmend_packets_lost_total") == 2
        assert server.status("/v1/schema.json") == server.status("/openapi.json") == server.status("/demo") == 200


check_recordings()
check_capture()
check_server()
assert np.isclose(voxmend.lloyd_max(1).levels[1], np.sqrt(2 / np.pi))
