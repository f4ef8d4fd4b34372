"""`open_rtp` with no settings, behind a real Asterisk that transcodes a caller whose packets are being lost."""

import asyncio
import socket
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import resample_poly

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from benchmarks.phone.asterisk import IS_INSTALLED, Asterisk
from voxmend import Packetizer, open_rtp
from voxmend.kernels.arrays import Samples

_RATE = 8000
_HEARD_RATE = 16_000
_LOSS = 0.1
_PACKET_S = 0.02
_CALLS_AT_ONCE = 12
_TAIL_S = 0.1
# By Asterisk's names. The caller is in µ-law, so the first is passed on as it is, with its losses in plain sight.
_PASSED_ON, _TRANSCODED, _RESAMPLED = ["ulaw"], ["alaw", "slin"], ["slin16", "g722"]


async def _call(pbx: Asterisk, clip: Path, media_format: str, turns: asyncio.Semaphore) -> tuple[Samples, Samples]:
    """Returns what was spoken and what was heard, at the caller's rate."""
    speech = await asyncio.to_thread(corpus.load, clip, _RATE)
    packets = Packetizer(_RATE, encoding="mulaw").push(speech)
    is_lost = corpus.independent_loss(_LOSS, len(packets), corpus.seed(clip, 0))
    is_lost[[0, -1]] = False
    async with turns, open_rtp(0) as call:
        with socket.socket(type=socket.SOCK_DGRAM) as phone:
            phone.bind(("127.0.0.1", 0))
            caller = await asyncio.to_thread(pbx.external_media, phone.getsockname(), "ulaw")
            agent = await asyncio.to_thread(pbx.external_media, call.address, media_format)
            await asyncio.to_thread(pbx.bridge, caller, agent)
            started = time.monotonic() + _TAIL_S
            for index in np.flatnonzero(~is_lost):
                await asyncio.sleep(started + index * _PACKET_S - time.monotonic())
                phone.sendto(packets[index], caller.address)
            await asyncio.sleep(_TAIL_S)
            call.hang_up()
            await asyncio.to_thread(pbx.hang_up, caller, agent)
        heard = np.concatenate([frame async for frame in call])
    return speech, np.asarray(resample_poly(heard, _RATE, _HEARD_RATE), np.float32)


def through_asterisk(clips: list[Path]) -> Iterable[Target]:
    async def place_calls(pbx: Asterisk, media_format: str) -> list[tuple[Samples, Samples]]:
        turns = asyncio.Semaphore(_CALLS_AT_ONCE)
        return await asyncio.gather(*(_call(pbx, clip, media_format, turns) for clip in clips))

    if not IS_INSTALLED:
        raise RuntimeError("this section needs Asterisk; run tests/programs.sh install Asterisk")
    table = Table()
    with ExitStack() as stack:
        pbx = Asterisk(stack, Path(stack.enter_context(TemporaryDirectory())))
        for name in (*_PASSED_ON, *_TRANSCODED, *_RESAMPLED):
            calls = asyncio.run(place_calls(pbx, name))
            table[name] = {"PESQ": float(np.mean([pesq_score(*one, _RATE) for one in calls]))}
    print_table("Through Asterisk: a caller in µ-law, 10 % loss", table)
    yield Target("Asterisk transcodes: lowest PESQ", min(table[name]["PESQ"] for name in _TRANSCODED), "≥", 3.8)
    yield Target("Asterisk resamples: lowest PESQ", min(table[name]["PESQ"] for name in _RESAMPLED), "≥", 3.5)
