import io
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import speech, wav
from voxmend import StreamError
from voxmend.service.wire import pcm
from voxmend.service.wire.sample_stream import SampleStream

X = speech(16_000)[4000:4101]
AUDIO = (X * 32768).astype("<i2").tobytes()
ODD_CHUNK = b"LIST\x05\0\0\0INFOx\0"
CUTS = st.lists(st.integers(0, 400), max_size=12)


def decode(data, cuts=(), encoding="linear16"):
    stream = SampleStream(encoding, 16_000)
    return np.concatenate([stream.push(data[start:end]) for start, end in pairwise([0, *sorted(cuts), None])])


@pytest.mark.parametrize(
    "data",
    [
        AUDIO,
        wav(AUDIO),
        wav(AUDIO, before=ODD_CHUNK, after=ODD_CHUNK),
        wav(AUDIO, size=0),
        wav(AUDIO, size=0xFFFFFFFF),
        wav(AUDIO, size=20),
        wav(AUDIO[:100]) + wav(AUDIO[100:]),
    ],
    ids=len,
)
@given(cuts=CUTS)
def test_only_the_audio_comes_out_however_it_is_cut(data, cuts):
    np.testing.assert_array_equal(decode(data, cuts), X)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW", "ALAW"])
@pytest.mark.parametrize(("kind", "channels"), [("WAV", 1), ("WAVEX", 2), ("RF64", 1)])
def test_libsndfiles_wavs(subtype, kind, channels):
    soundfile.write(file := io.BytesIO(), np.column_stack([X, -X / 2][:channels]), 16_000, subtype, format=kind)
    expected = soundfile.read(io.BytesIO(file.getvalue()), always_2d=True)[0].mean(axis=1)
    np.testing.assert_allclose(decode(file.getvalue(), range(0, 900, 7)), expected, atol=1e-7)


def test_bare_float32_and_audio_that_only_starts_like_a_header():
    assert decode(np.float32([0.5, np.nan, np.inf]).tobytes(), [3], "float32").tolist() == [0.5, 0, 0]
    assert len(decode(b"RIFF but not a wave!", [2, 9])) == 10


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (wav(AUDIO, rate=44_100), "set sample_rate=44100"),
        (wav(AUDIO, tag=17, bits=4), "send 16- or 24-bit"),
        (wav(AUDIO, channels=0), "0 channels"),
        (wav(AUDIO, before=b"JUNK\xff\xff\xff\x7f"), "damaged"),
        (b"RIFF....WAVEdata....", "no fmt chunk"),
        (b"RIFX....WAVE", "big-endian"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_a_header_that_cannot_be_followed_is_named(data, message):
    with pytest.raises(StreamError, match=message):
        decode(data)


@pytest.mark.parametrize("size", [None, 0, 0xFFFFFFFF, 0x7FFFFFFE])
@pytest.mark.parametrize("piece_bytes", [1, 7, 644, 10_000])
def test_a_header_on_every_chunk_is_never_played(size, piece_bytes):
    x = speech(16_000)[:3000]
    data, stream = (
        b"".join(wav(pcm.encode(chunk), size=size) for chunk in np.split(x, 10)),
        SampleStream("linear16", 16_000),
    )
    heard = [stream.push(data[at : at + piece_bytes]) for at in range(0, len(data), piece_bytes)]
    np.testing.assert_array_equal(np.concatenate(heard), x)
