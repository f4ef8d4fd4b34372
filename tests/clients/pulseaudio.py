"""A sound system of the tests' own, with a voice that repeats at its microphone."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import soundfile

from benchmarks.calls.phones import running
from tests.server import wait_until


@contextmanager
def sound_system(voice, rate):
    """Yields the environment in which programs use it."""
    with tempfile.TemporaryDirectory() as home:  # A socket's path must be short.
        variables = os.environ | {"HOME": home, "XDG_RUNTIME_DIR": home, "PULSE_SERVER": f"unix:{home}/socket"}
        Path(home, ".asoundrc").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
        modules = [f"native-protocol-unix socket={home}/socket auth-anonymous=1"]
        modules += [f"null-sink sink_name={name} rate=44100 norewinds=1" for name in ("ears", "mouth")]
        modules += ["remap-source source_name=microphone master=mouth.monitor"]
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", *(f"--load=module-{module}" for module in modules)]
        soundfile.write(f"{home}/voice.wav", voice, rate)
        with running(command, env=variables, stderr=subprocess.DEVNULL):
            choose = ["pactl", "set-default-source", "microphone"]
            wait_until(lambda: not subprocess.run(choose, env=variables, capture_output=True, check=False).returncode)
            subprocess.run(["pactl", "set-default-sink", "ears"], env=variables, check=True)
            speaking = ["sh", "-c", 'while paplay -d mouth "$HOME/voice.wav"; do :; done']
            with running(speaking, env=variables, stderr=subprocess.DEVNULL):
                yield variables
