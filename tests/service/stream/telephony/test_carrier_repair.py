import json

import numpy as np
import pytest

from tests.carrier import audio_in, call, media_in
from tests.signals import snr_db, vowel, without
from voxmend.service.stream.telephony.carrier_repair import CarrierRepair
from voxmend.service.wire import pcm
from voxmend.service.wire.carriers.table import PLIVO

X = vowel(seconds=1)


def run(carrier, messages):
    repair = CarrierRepair(carrier)
    return [text for message in messages for text in repair.push(message, 0)]


@pytest.mark.parametrize("carrier", ["twilio", "telnyx"])
def test_a_whole_stream_passes_byte_for_byte_though_its_timestamps_wander(carrier):
    opening, media, stop = call(carrier, X, wander=(0, 4, -4, 3, -5))
    odd = ['{"event": "mark"}', "not json", "[1]", '{"event": "media", "media": {"timestamp": "1", "payload": "?"}}']
    messages = [*opening, *media[:9], *odd, *media[9:], stop]
    assert run(carrier, messages) == messages


@pytest.mark.parametrize(
    ("carrier", "encoding", "order"),
    [
        ("twilio", "mulaw", pcm.NETWORK_ORDER),
        ("telnyx", "alaw", pcm.NETWORK_ORDER),
        ("telnyx", "linear16", pcm.NETWORK_ORDER),
        ("telnyx", "linear16", pcm.LITTLE_ENDIAN),
    ],
)
def test_gaps_are_filled_in_the_carriers_format_on_their_own_track(carrier, encoding, order):
    opening, media, stop = call(carrier, X, encoding, order, ("inbound", "outbound"), wander=(0, 2, -1))
    texts = run(carrier, [*opening, *without(media, {20, 60, 62}), stop])
    assert snr_db(X, audio_in(texts, encoding, order)) > 18
    assert [one["chunk"] for one in media_in(texts)] == [str(n) for n in range(1, 51)]
    assert [text for text in texts if "outbound" in text] == media[1::2]
    assert (
        json.loads(next(text for text in texts if text not in [*opening, *media])).keys() == json.loads(media[0]).keys()
    )


def test_chunks_stay_in_step_when_only_the_timestamps_jump():
    opening, media, _ = call("twilio", X)
    later = [text.replace(f'"chunk": "{n}"', f'"chunk": "{n - 2}"') for n, text in enumerate(media[12:], 13)]
    texts = run("twilio", [*opening, *media[:10], *later])
    assert [int(one["chunk"]) for one in media_in(texts)] == list(range(1, 51))


def test_telnyxs_order_is_restored_and_repeats_are_dropped():
    opening, media, stop = call("telnyx", X)
    swapped = [media[n ^ 1] for n in range(50)]
    assert run("telnyx", [*opening, *swapped[:20], *swapped[18:], stop]) == [*opening, *media, stop]


def test_a_message_after_a_gap_waits_only_briefly():
    (opening, media, _), repair = call("telnyx", X), CarrierRepair("telnyx")
    assert [len(repair.push(text, 7)) for text in (*opening, media[0], media[2])] == [1, 1, 1, 0]
    assert (repair.next_due, len(repair.advance(7.04)), repair.next_due) == (7.04, 2, None)


def test_a_silent_sender_fades_and_a_huge_jump_is_not_filled():
    opening, media, _ = call("twilio", vowel(seconds=30))
    audio = audio_in(run("twilio", [*opening, *media[:10], *media[110:120], *media[1400:1410]]))
    assert len(audio) == 130 * 160
    assert np.abs(audio[8000:16_000]).max() < 0.02


def test_another_codec_passes_untouched():
    opening, media, stop = call("telnyx", X)
    messages = [opening[1].replace("PCMU", "G722"), *media[::2], stop]
    assert run("telnyx", messages) == messages


@pytest.mark.parametrize("seed", range(5))
def test_timestamps_that_wander_by_30_ms_add_no_audio_and_a_real_gap_is_still_found(seed):
    wander = np.random.default_rng(seed).integers(0, 31, 500).tolist()
    opening, media, stop = call("twilio", vowel(seconds=10), wander=wander)
    assert run("twilio", [*opening, *media, stop]) == [*opening, *media, stop]
    assert len(audio_in(run("twilio", [*opening, *without(media, {200, 300, 301}), stop]))) == 80_000


@pytest.mark.parametrize("order", [pcm.NETWORK_ORDER, pcm.LITTLE_ENDIAN])
@pytest.mark.parametrize("constant", [0, 8, -1, 256])
def test_l16_that_starts_with_constant_samples_does_not_settle_the_byte_order(order, constant):
    x = np.concatenate((np.full(1600, constant / 32768, np.float32), X))
    opening, media, stop = call("telnyx", x, "linear16", order)
    assert snr_db(x, audio_in(run("telnyx", [*opening, *without(media, {5, 30}), stop]), "linear16", order)) > 18


def restamped(text, chunk, timestamp_ms):
    message = json.loads(text)
    message["media"] |= {"chunk": str(chunk), "timestamp": str(timestamp_ms)}
    return json.dumps(message)


def test_a_long_silence_between_consecutive_chunks_gets_only_a_short_fill():
    opening, media, _ = call("twilio", X)
    later = [restamped(text, n + 1, 9005 + 20 * n) for n, text in enumerate(media)]
    texts = run("twilio", [*opening, *media[:20], *without(later, {40})[20:]])
    assert len(audio_in(texts)) == len(X) + 15 * 160


def test_plivos_times_of_day_add_no_audio_and_its_skipped_chunks_are_filled():
    repair = CarrierRepair(PLIVO, ("mulaw", 8000))
    times_ms = [1_790_000_000_000 + 20 * n + 300 * (n > 10) for n in range(50)]
    times_ms[30:35] = [times_ms[35]] * 5
    media = [restamped(text, n + 1, times_ms[n]) for n, text in enumerate(call("twilio", X)[1])]
    texts = [text for message in without(media, {20, 21}) for text in repair.push(message, 0)]
    assert snr_db(X, audio_in(texts)) > 18
    assert repair.stats.concealed_ms == 40
