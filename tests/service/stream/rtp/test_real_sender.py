import shutil
import socket
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from tests.signals import receive, snr_db, speech, without
from voxmend import Concealer


@pytest.mark.skipif(shutil.which("ffmpeg") is None, reason="needs ffmpeg")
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
    x, packets = speech(settings["sample_rate"], 0.6), []
    soundfile.write(tmp_path / "in.wav", (x * 32768).astype(np.int16), settings["sample_rate"])
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        url = f"rtp://127.0.0.1:{port}?rtcpport={port}"
        command = ["ffmpeg", "-nostdin", "-i", tmp_path / "in.wav", "-c:a", codec, "-f", "rtp", url]
        subprocess.run(command, capture_output=True, check=True)
        listener.settimeout(0.3)
        with suppress(TimeoutError):
            while True:
                packets.append(listener.recv(2000))

    whole, lossy = Concealer(**settings), Concealer(**settings)
    assert snr_db(x, receive(whole, packets)) > least_snr_db
    assert len(receive(lossy, without(packets, {2}))) == len(x)
    assert (whole.stats.packets_malformed, lossy.stats.packets_lost) == (0, 1)
