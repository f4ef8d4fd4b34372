"""What sends to us on a phone line. The tests use these too, so this file imports nothing from the `bench` extra."""

from pathlib import Path

import numpy as np

from voxmend import Packetizer
from voxmend.kernels.arrays import Samples
from voxmend.service.wire import rtp


def gstreamer_command(path: Path, port: int, coding: str = "mulawenc ! rtppcmupay") -> list[str]:
    pipeline = f"wavparse ! audioconvert ! {coding} min-ptime=20000000 max-ptime=20000000 ! udpsink host=127.0.0.1"
    return ["gst-launch-1.0", "-q", "filesrc", f"location={path}", "!", *pipeline.split(), f"port={port}"]


def renumbered(packets: list[bytes], first: int = 0) -> list[bytes]:
    """The packets as a gateway passes them on, with consecutive numbers."""
    return [rtp.with_sequence(packet, first + index) for index, packet in enumerate(packets)]


def with_voice_detector(speech: Samples, threshold_db: float, hangover_ms: int) -> tuple[list[bytes], int]:
    """Speech at 8 kHz as µ-law, less what a detector leaves out with no marker or comfort noise; and its silences."""
    packets = Packetizer(8000, encoding="mulaw").push(speech)
    powers = np.mean(speech[: 160 * len(packets)].reshape(-1, 160) ** 2, axis=1)
    is_voice = powers > powers.max() * 10 ** (-threshold_db / 10)
    is_sent = np.convolve(is_voice, np.ones(1 + hangover_ms // 20))[: len(packets)] > 0
    sent = np.flatnonzero(is_sent)
    return renumbered([packets[index] for index in sent]), int(np.sum(np.diff(sent) > 1))
