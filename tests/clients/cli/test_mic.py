"""Real PortAudio, on a PulseAudio of the test's own."""

import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from tests.clients.pulseaudio import sound_system
from tests.server import VOXMEND
from tests.signals import vowel

pytestmark = pytest.mark.skipif(not shutil.which("pulseaudio"), reason="needs PulseAudio")


@pytest.fixture(scope="module")
def environment(server):
    with sound_system(vowel(16_000, 120), 16_000) as variables:
        yield variables


@contextmanager
def in_terminal(environment, *flags):
    """Yields the process, a function that types, and one that reads the screen until a pattern has come so often."""
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [VOXMEND, "mic", *flags], env=environment, stdin=theirs, stderr=theirs, stdout=subprocess.PIPE
    ) as process:
        os.close(theirs)

        def read(pattern, count):
            screen = ""
            while len(found := re.findall(pattern, screen)) < count:
                screen += os.read(ours, 4096).decode(errors="ignore")
            return found

        try:
            yield process, lambda keys: os.write(ours, keys), read
        finally:
            process.kill()
            os.close(ours)


@pytest.mark.parametrize("is_remote", [False, True])
def test_it_shows_formants_switches_repair_and_keeps_its_recording_at_ctrl_c(environment, server, is_remote, tmp_path):
    flags = ["--record", tmp_path / "heard.wav", "--loss", "0.3", "--json", *["--server", server.url] * is_remote]
    with in_terminal(environment, *flags) as (process, type_keys, read):
        formants = np.array(read(r"\[#+ *\] repair on .*? F1 +(\d+) F2 +(\d+) ", 15), int)
        type_keys(b" ")
        read("repair OFF", 20)
        process.send_signal(signal.SIGINT)
        report = json.loads(process.stdout.read())
        assert process.wait() == 0
    assert np.median(formants, axis=0) == pytest.approx([600, 1200], abs=55)
    assert report["packets_lost"] > 10
    heard, rate = soundfile.read(tmp_path / "heard.wav")
    repaired, damaged = heard[np.flatnonzero(heard)[0] :][: rate * 3 // 4], heard[-rate:]
    assert np.mean(repaired == 0) < 0.05 < 0.12 < np.mean(damaged == 0)


def test_devices_are_listed_and_a_wrong_one_is_explained(environment):
    def run(*flags):
        return subprocess.run([VOXMEND, "mic", *flags], env=environment, capture_output=True, text=True, check=False)

    assert "pulse" in run("--list-devices").stdout
    assert "--list-devices" in run("--device", "no such thing").stderr


def test_without_portaudio_it_names_the_package():
    hide = "import ctypes.util; ctypes.util.find_library = lambda name: None\n"
    hide += "from voxmend.clients.cli import main; main(['mic'])"
    assert (
        "libportaudio2"
        in subprocess.run([sys.executable, "-c", hide], capture_output=True, text=True, check=True).stderr
    )
