import asyncio

import numpy as np
import pytest

from tests.signals import speech
from voxmend import Pacer
from voxmend.clients.integrations.pacing.driver import PacerDriver, Voice
from voxmend.clients.integrations.pacing.sink_feeder import SinkFeeder
from voxmend.service.media import loading
from voxmend.service.stream.simulation.late_source import TROUBLED_SOURCES, arrivals
from voxmend.service.wire import pcm

MARGIN_S = 0.06
VOICE = Voice(8000, 8000, MARGIN_S, lambda audio, _: audio)
DATA = pcm.encode(speech(seconds=1))


def delivered(feed):
    items = []

    async def deliver(item):
        items.append(item)

    async def run():
        driver = PacerDriver(deliver, 400)
        driver.start_reply(VOICE)
        feed(driver)
        driver.end_reply()
        driver.pass_on(b"end")
        while b"end" not in items:
            await asyncio.sleep(0)

    asyncio.run(run())
    return items[:-1]


def test_audio_passes_untouched_until_the_kernels_are_loaded(monkeypatch):
    monkeypatch.setattr(loading.start_loading(), "is_done", False)
    assert delivered(lambda driver: driver.push("the frame itself", DATA)) == ["the frame itself"]


def test_a_failure_loses_no_audio(monkeypatch, caplog):
    def feed(driver):
        driver.push(DATA[:801], DATA[:801])
        monkeypatch.setattr(Pacer, "take", lambda *_: 1 / 0)
        for piece in (DATA[801:4000], DATA[4000:]):
            driver.push(piece, piece)
        assert driver.start_reply(VOICE) is None

    assert b"".join(delivered(feed)) == DATA
    assert caplog.text.count("passes untouched") == 1


def feed_sink(source, oversleep_s):
    """On a simulated clock: when the sink starts, the least that it has left at any later time, and all it gets."""
    feeder, x = SinkFeeder(Pacer(8000), MARGIN_S), speech(seconds=6)
    waiting, rng = arrivals(source, len(x), 8000), np.random.default_rng(0)
    now, start_s, least_s, taken = 0.0, None, np.inf, []
    while waiting:
        due = np.inf if feeder.next_due is None else feeder.next_due
        now = max(now + 0.001, min(due, waiting[0].time_s) + oversleep_s * (rng.random() < 0.2))
        while waiting and waiting[0].time_s <= now:
            _, start, end = waiting.pop(0)
            feeder.push(x[start:end], now)
        if not waiting:
            feeder.pacer.end()
        if start_s is not None:
            least_s = min(least_s, start_s + feeder.given_s - now)
        taken.append(feeder.take(now, is_complete=not waiting))
        if start_s is None and feeder.given_s and not feeder.is_holding:
            start_s = now
    assert feeder.pacer.queued_s > 0
    assert len(feeder.take(now + 100)) == 0  # The driver relies on a complete reply being settled at once.
    return start_s, least_s, np.concatenate(taken)


@pytest.mark.parametrize("source", TROUBLED_SOURCES)
def test_the_sink_keeps_its_margin_though_timers_are_late(source):
    assert feed_sink(source, 0)[1] >= MARGIN_S
    assert feed_sink(source, 0.05)[1] >= 0.02


def test_a_quick_source_waits_only_for_its_second_piece():
    start_s, _, output = feed_sink("quick", 0)
    assert start_s < 0.035
    np.testing.assert_array_equal(output, speech(seconds=6))
