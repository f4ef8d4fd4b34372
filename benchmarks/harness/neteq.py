"""WebRTC's NetEq, from Debian's libtgowt-dev. Python cannot load that library, so a small program drives it."""

import struct
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

_SOURCE = Path(__file__).with_suffix(".cc")
_PROGRAM = Path(__file__).parents[2] / "build" / "neteq"
_HEADERS = Path("/usr/include/tg_owt")
_FLAGS = f"-O2 -std=c++17 -DNDEBUG -DWEBRTC_POSIX -DWEBRTC_LINUX -I{_HEADERS}"
_LIBRARIES = "-l:libtg_owt.a -labsl_strings -labsl_throw_delegate -labsl_bad_optional_access -lpthread"


class Heard(NamedTuple):
    """What a jitter buffer played at 8 kHz. Sample n sounds n / 8000 s after the first packet arrived."""

    samples: Samples
    packets_dropped: int
    samples_concealed: int


@cache
def require() -> None:
    if not _HEADERS.is_dir():
        raise OSError("NetEq is not installed; on Debian 12 run: apt-get install g++ libtgowt-dev libabsl-dev")
    if not _PROGRAM.exists() or _PROGRAM.stat().st_mtime < _SOURCE.stat().st_mtime:
        _PROGRAM.parent.mkdir(exist_ok=True)
        subprocess.run(["g++", *_FLAGS.split(), str(_SOURCE), "-o", str(_PROGRAM), *_LIBRARIES.split()], check=True)


def play(arrivals: list[tuple[float, bytes]]) -> Heard:
    """`arrivals` are in order of time, from zero. NetEq has its default settings."""
    framed = b"".join(struct.pack("=qI", round(time * 1e6), len(packet)) + packet for time, packet in arrivals)
    output = subprocess.run([_PROGRAM], input=framed, capture_output=True, check=True).stdout
    return Heard(pcm.decode(output[16:]), *struct.unpack_from("=QQ", output))
