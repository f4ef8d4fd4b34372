import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest

from tests.server import CLOSE
from tests.signals import packetize, rtp, snr_db, speech, without
from voxmend import Client, Refused
from voxmend.service.stream.simulation.comparison import TRANSPORTS, Comparison, Conditions
from voxmend.service.wire import pcm


@pytest.mark.parametrize("transport", ["packets", "interleaved", "predictive"])
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_the_versions_are_aligned_and_flow_steadily(transport, rate):
    x, comparison = speech(rate, 3), Comparison(rate, Conditions(0.2, 2, 20, transport))
    pieces = [comparison.push(piece) for piece in np.array_split(x, 500)]
    behind_ms = (
        (np.cumsum([len(piece) for piece in np.array_split(x, 500)]) - np.cumsum(list(map(len, pieces)))) * 1000 / rate
    )
    np.testing.assert_allclose(behind_ms[30:], comparison.latency_ms, atol=0.5)
    original, damaged, repaired = np.concatenate([*pieces, comparison.flush()]).T
    np.testing.assert_array_equal(original, x)
    assert snr_db(x, repaired) > snr_db(x, damaged) + 0.5 > 3


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_total_loss_still_gives_audio_on_time(transport):
    comparison = Comparison(8000, Conditions(1, transport=transport))
    assert len(comparison.push(speech(seconds=12))) == 96_000 - 8 * comparison.latency_ms


def test_a_change_keeps_the_output_steady_and_the_loss_smooth():
    x, conditions = speech(seconds=8), Conditions(0.2, transport="resent")
    comparison = Comparison(8000, conditions)
    pieces = [comparison.push(x[:48_000])]
    before = comparison.figures
    pieces.append(comparison.change(replace(conditions, method="classic")))
    assert comparison.figures["network_loss"] == pytest.approx(before["network_loss"], abs=0.01)
    pieces += map(comparison.push, x[48_000:].reshape(-1, 160))
    assert {len(piece) for piece in pieces[2:]} == {160}
    np.testing.assert_array_equal(np.concatenate([*pieces, comparison.flush()])[:, 0], x)
    assert (before["network_loss"], before["delay_ms"]) == (pytest.approx(0.2, abs=0.07), 600)
    assert before["loss"] < 0.05


def test_the_share_that_missed_its_deadline_follows_a_change_smoothly():
    comparison = Comparison(8000, Conditions(0.3))
    comparison.push(speech(seconds=6))
    comparison.change(Conditions(0))
    losses = [comparison.stats.loss]
    for _ in range(6):
        comparison.push(speech(seconds=1))
        losses.append(comparison.stats.loss)
    assert (losses[0], losses[-1]) == (pytest.approx(0.3, abs=0.08), 0)
    assert np.abs(np.diff(losses)).max() < 0.09


def test_conditions_change_on_the_same_timeline(server):
    x = speech(seconds=4)
    with Client(server.url).simulate(8000, loss=0) as stream:
        result = stream.finish([x[:16_001], {"type": "configure", "loss": 0.3, "delay_ms": 40}, x[16_001:]])
    np.testing.assert_array_equal(result.audio[:, 0], x)
    np.testing.assert_array_equal(result.audio[:16_001].T, [x[:16_001]] * 3)
    assert (stream.ready["loss"], stream.ready["latency_ms"]) == (0.3, 60)
    gaps = [event for event in result.events if event["type"] == "gap"]
    assert len(gaps) > 10
    for gap in gaps:
        assert not result.audio[round(8 * gap["start_ms"]) :][: round(8 * gap["duration_ms"]), 1].any()


def test_a_wrong_change_is_refused_and_loses_nothing(server):
    reply = server.converse("sample_rate=8000", [pcm.encode(speech()), '{"type": "configure", "loss": 7}'], "simulate")
    assert (len(reply.audio), reply.close_code) == (6 * 16_000, 1008)
    with pytest.raises(Refused, match="only /v1/simulate"), Client(server.url).conceal(8000) as stream:
        stream.finish([{"type": "configure"}])


def test_real_messages_fit_the_schema(server):
    schema = json.loads(server.request("GET", "/v1/schema.json")[1])
    packets = [*without(packetize(speech(), ssrc=7), {9}), rtp(200, 0, b"\1\0\0\0", 101)]
    events = [json.loads(CLOSE), *server.converse("sample_rate=8000&framing=rtp", [*packets, CLOSE], "formants").events]
    events += server.converse("sample_rate=8000", ['{"type": "configure"}', "?"], "simulate").events
    assert {event["type"] for event in events} == {
        "close",
        "ready",
        "configured",
        "frames",
        "gap",
        "dtmf",
        "stats",
        "summary",
        "error",
    }
    validator = jsonschema.Draft202012Validator(schema)
    assert all(map(validator.is_valid, events))
    assert not validator.is_valid({"type": "gap"})
    assert json.loads(server.request("GET", "/openapi.json")[1])["paths"].keys() >= {
        "/v1/repair",
        "/v1/formants",
        "/readyz",
    }


def test_programs_still_get_json_at_the_root(server):
    assert json.loads(server.request("GET", "/")[1])["name"] == "voxmend"
    assert server.status("/web/..%2fcli.py") == server.status("/web/package.json") == 404
