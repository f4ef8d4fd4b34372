import asyncio
from contextlib import ExitStack

import numpy as np

from tests.server import CLOSE, running_server, wait_until
from tests.signals import packetize, receive, speech, without
from voxmend import Concealer
from voxmend.service.api.usage import Usage, take_live_work
from voxmend.service.media.admission import Admission, unmeasured_share
from voxmend.service.stream.playout.methods import overload_fallback


def run(admission, streams, start, seconds, share, late_s=0.0, pace=1):
    for now in np.arange(start, start + seconds, 0.25) + 0.25:
        for stream in streams:
            stream.audio_s += 0.25 * pace
            stream.busy_s += 0.001
        live_share, packets = take_live_work(streams, now, 0.25)
        admission.note(now, 0.25, 0.25 * share * live_share, packets, late_s)
    return now


def has_room(admission, streams, now):
    return admission.has_room(sum(one.weight * unmeasured_share(now - one.started) for one in streams), 1)


def test_a_burst_of_newcomers_is_limited_before_it_can_be_measured():
    admission, streams = Admission(0.7, 100e-6), []
    while has_room(admission, streams, 0):
        streams.append(Usage("conceal", 0))
    assert len(streams) in (139, 140)
    assert has_room(admission, streams, run(admission, streams, 0, 5, share=0.4))
    assert not has_room(admission, streams, run(admission, streams, 5, 5, share=0.72))


def test_a_file_that_fills_the_core_keeps_nobody_out():
    admission, streams = Admission(0.7), [Usage("formants", 0)]
    assert has_room(admission, streams, run(admission, streams, 0, 5, share=1, late_s=0.1, pace=100))
    assert not admission.is_behind


def test_it_is_behind_only_under_load_and_until_it_has_caught_up():
    admission, streams = Admission(0.7), [Usage("conceal", 0) for _ in range(50)]
    run(admission, streams, 0, 3, share=0.1, late_s=0.2)
    assert not admission.is_behind
    assert not has_room(admission, streams, run(admission, streams, 3, 3, share=0.5, late_s=0.2))
    assert admission.is_behind
    assert has_room(admission, streams, run(admission, streams, 6, 3, share=0.5))


def test_a_stream_that_must_save_gets_classic_fills_and_they_are_counted():
    async def conceal(method, saving):
        overload_fallback.CURRENT.set(saving)
        return receive(Concealer(8000, delay_ms=20, method=method), without(packetize(speech()), {20, 40}))

    saving = overload_fallback.OverloadFallback(is_on=True)
    cheap, classic, usual = (
        asyncio.run(conceal(*one)) for one in (("auto", saving), ("classic", None), ("auto", None))
    )
    assert np.array_equal(cheap, classic)
    assert not np.array_equal(usual, classic)
    assert saving.fills == 2


def test_a_busy_server_refuses_newcomers_at_once_and_says_so_to_probes(server):
    with running_server("--max-load", "0.001") as busy, ExitStack() as stack:
        busy.wait_until_ready()
        admitted = stack.enter_context(busy.connect("sample_rate=8000"))
        assert "ready" in admitted.recv()
        refused = busy.converse("sample_rate=8000", [CLOSE])
        assert (refused.close_code, busy.status("/readyz"), busy.status("/healthz")) == (1013, 503, 200)
        assert "busy" in refused.of_type("error")[0]["message"]
        admitted.close()
        wait_until(lambda: busy.status("/readyz") == 200)
