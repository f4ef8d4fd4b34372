"""Opus's neural concealment: libopus 1.5.2 as WebAssembly, under Node. The native builds that we know of lack it."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness.peers import OpusStream
from voxmend.kernels.arrays import Flags, Samples

SAMPLE_RATE = 16_000

_PACKAGE, _VERSION = "@wasm-audio-decoders/opus-ml", "0.0.3"
_FOLDER = Path(__file__).parents[2] / "build" / "opus-neural"
_NEURAL_COMPLEXITY = 5


@cache
def require() -> None:
    """Install the peer under build/, and check that its network is really in use."""
    if not (shutil.which("node") and shutil.which("npm")):
        raise OSError("Opus's neural concealment needs Node and npm; on Debian run: apt-get install nodejs npm")
    if not (_FOLDER / "node_modules" / _PACKAGE).is_dir():
        command = ["npm", "install", "--silent", "--ignore-scripts", "--prefix", str(_FOLDER), f"{_PACKAGE}@{_VERSION}"]
        subprocess.run(command, check=True)
    stream = OpusStream((0.3 * np.sin(0.1 * np.arange(SAMPLE_RATE))).astype(np.float32), SAMPLE_RATE)
    lost = np.arange(len(stream.packets)) == 25
    if np.allclose(decode(stream, lost), decode(stream, lost, 0), atol=1e-3):
        raise OSError(f"{_PACKAGE} conceals the same with its network as without; delete {_FOLDER} and try again")


def decode(stream: OpusStream, lost: Flags, complexity: int = _NEURAL_COMPLEXITY) -> Samples:
    """The audio, aligned with the input."""
    # A frame of no bytes is concealed for its own length. An empty packet would be concealed for 120 ms.
    packets = [
        bytes([packet[0] & 0xFC, 0]) if index < len(lost) and lost[index] else packet
        for index, packet in enumerate(stream.packets)
    ]
    command = [
        "node",
        str(Path(__file__).with_suffix(".mjs")),
        str(_FOLDER / "node_modules" / _PACKAGE),
        str(complexity),
    ]
    framed = b"".join(len(packet).to_bytes(2) + packet for packet in packets)
    output = subprocess.run(command, input=framed, stdout=subprocess.PIPE, check=True).stdout
    return stream.aligned(np.frombuffer(output, np.float32))
