import shutil
import socket
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from tests.server import CLOSE
from tests.signals import receive, rms, snr_db, speech, vowel, without
from voxmend import Concealer
from voxmend.service.wire import pcm

pytestmark = pytest.mark.skipif(shutil.which("ffmpeg") is None, reason="needs ffmpeg")


def sent_by_ffmpeg(x, rate, folder, *codec):
    soundfile.write(folder / "in.wav", (x * 32768).astype(np.int16), rate)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        port, packets = listener.getsockname()[1], []
        url = f"rtp://127.0.0.1:{port}?rtcpport={port}"
        command = ["ffmpeg", "-nostdin", "-i", folder / "in.wav", "-c:a", *codec, "-f", "rtp", url]
        subprocess.run(command, capture_output=True, check=True)
        listener.settimeout(0.3)
        with suppress(TimeoutError):
            while True:
                packets.append(listener.recv(2000))
    return packets


@pytest.mark.parametrize(
    ("codec", "settings", "least_snr_db"),
    [
        ("pcm_mulaw", {"sample_rate": 8000}, 30),
        ("pcm_alaw", {"sample_rate": 8000}, 30),
        ("pcm_s16be", {"sample_rate": 16_000, "payload_type": 97}, 200),
        ("pcm_s16be", {"sample_rate": 44_100}, 200),
    ],
)
def test_ffmpegs_rtp(codec, settings, least_snr_db, tmp_path):
    x = speech(settings["sample_rate"], 0.6)
    packets = sent_by_ffmpeg(x, settings["sample_rate"], tmp_path, codec)
    whole, lossy = Concealer(**settings), Concealer(**settings)
    assert snr_db(x, receive(whole, packets)) > least_snr_db
    assert len(receive(lossy, without(packets, {2}))) == len(x)
    assert (whole.stats.packets_malformed, lossy.stats.packets_lost) == (0, 1)


@pytest.mark.parametrize(
    ("codec", "settings"),
    [
        (["libopus", "-b:a", "32k"], {"encoding": "opus", "payload_type": 97}),
        (["libopus", "-ac", "2", "-fec:a", "1", "-packet_loss", "20"], {"encoding": "opus", "payload_type": 97}),
        (["g722"], {}),
    ],
)
def test_a_client_of_the_server_gets_gapless_audio_from_ffmpegs_lossy_stream(codec, settings, server, tmp_path):
    x = vowel(16_000)
    packets = without(sent_by_ffmpeg(x, 16_000, tmp_path, *codec), {10, 25, 40, 41, 70})
    transcript = server.converse({"sample_rate": 16_000, **settings}, [*packets, CLOSE])
    heard = pcm.decode(transcript.audio)
    assert (transcript.close_code, transcript.events[-1]["packets_lost"]) == (1000, 5)
    assert len(heard) == pytest.approx(len(x), abs=320)
    assert min(map(rms, heard[640 : len(x)].reshape(-1, 160))) > 0.15 * rms(x)
