"""libopus with its neural concealment and DRED. No packaged build has both, so Debian's source is compiled here."""

import ctypes
import hashlib
import shutil
import subprocess
from functools import cache
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from filelock import FileLock

from benchmarks.harness import peers
from voxmend.kernels.arrays import Flags, Samples

SAMPLE_RATE = 16_000

_VERSION, _SHA256 = "1.6.1", "001ac615b9f8f8994b229ad2b1a5969ed12ab48b0d154d0af1016a5899cd6ba1"
_FOLDER = Path(__file__).parents[2] / "build" / "opus-neural"
_LIBRARY = _FOLDER / "libopus.so"
_SET_COMPLEXITY, _NEURAL_COMPLEXITY = 4010, 5
_FRAME = SAMPLE_RATE * peers.PACKET_MS // 1000


@cache
def library() -> ctypes.CDLL:
    _FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(_FOLDER / "lock"):
        if not _LIBRARY.exists():
            _build()
    loaded = peers.load_opus(str(_LIBRARY))
    loaded.opus_dred_decoder_create.restype = loaded.opus_dred_alloc.restype = ctypes.c_void_p
    return loaded


def require() -> None:
    """Build the peer under build/, and check that its network is really in use."""
    stream = peers.OpusStream((0.3 * np.sin(0.1 * np.arange(SAMPLE_RATE))).astype(np.float32), SAMPLE_RATE)
    lost = np.arange(len(stream.packets)) == 25
    if np.allclose(decode(stream, lost), decode(stream, lost, complexity=0), atol=1e-3):
        raise OSError(f"libopus conceals the same with its network as without; delete {_FOLDER} and try again")


def decode(stream: peers.OpusStream, lost: Flags, wait_ms: int = 0, complexity: int = _NEURAL_COMPLEXITY) -> Samples:
    """The audio, aligned with the input. A lost frame is taken from the FEC or DRED of a packet within `wait_ms`."""
    opus = library()
    decoder = ctypes.c_void_p(opus.opus_decoder_create(SAMPLE_RATE, 1, None))
    parser, dred = ctypes.c_void_p(opus.opus_dred_decoder_create(None)), ctypes.c_void_p(opus.opus_dred_alloc(None))
    opus.opus_decoder_ctl(decoder, _SET_COMPLEXITY, complexity)
    arrived = stream.arrived(lost)
    output = np.zeros((len(arrived), _FRAME), np.float32)
    for index, frame in enumerate(output):
        within_wait = arrived[index : index + 1 + wait_ms // peers.PACKET_MS]
        ahead, packet = next(((n, one) for n, one in enumerate(within_wait) if one), (0, b""))
        samples, offset = ctypes.c_void_p(frame.ctypes.data), ahead * _FRAME
        if not ahead or (ahead == 1 and opus.opus_packet_has_lbrr(packet, len(packet)) > 0):
            count = opus.opus_decode_float(decoder, packet or None, len(packet), samples, _FRAME, ahead)
        elif opus.opus_dred_parse(parser, dred, packet, len(packet), offset, SAMPLE_RATE, None, 0) > 0:
            count = opus.opus_decoder_dred_decode_float(decoder, dred, offset, samples, _FRAME)
        else:
            count = opus.opus_decode_float(decoder, None, 0, samples, _FRAME, 0)
        if count != _FRAME:
            raise RuntimeError(f"libopus failed with code {count}")
    opus.opus_dred_free(dred)
    opus.opus_dred_decoder_destroy(parser)
    opus.opus_decoder_destroy(decoder)
    return stream.aligned(output.ravel())


def _build() -> None:
    if not (shutil.which("apt-get") and shutil.which("cmake")):
        raise OSError("Opus's neural tools are built from Debian's source; on Debian run: apt-get install cmake gcc")
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"]
    mirror = subprocess.run(query, capture_output=True, text=True, check=True).stdout.split()[0]
    with urlopen(f"{mirror}pool/main/o/opus/opus_{_VERSION}.orig.tar.xz", timeout=60) as answer:
        source = answer.read()
    if hashlib.sha256(source).hexdigest() != _SHA256:
        raise OSError(f"Debian's source of libopus {_VERSION} does not have the expected checksum")
    subprocess.run(["tar", "-xJC", _FOLDER], input=source, check=True)
    options = ["-DCMAKE_BUILD_TYPE=Release", "-DOPUS_DRED=ON", "-DOPUS_BUILD_SHARED_LIBRARY=ON"]
    for arguments in (["-S", f"opus-{_VERSION}", "-B", ".", *options], ["--build", "."]):
        subprocess.run(["cmake", *arguments], cwd=_FOLDER, stdout=subprocess.DEVNULL, check=True)
