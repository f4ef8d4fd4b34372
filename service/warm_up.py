"""Loading every stream's kernels ahead of use, in stages, so that concealment is ready first."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from voxmend.kernels.loading import WarmUp, load_in_stages, need, noting_needs
from voxmend.service.stream.codecs.sent_table import ENCODERS
from voxmend.service.stream.formants.smoother import FormantSmoother
from voxmend.service.stream.formants.tracker import FormantTracker
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.decoder import Decoder
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.wire.errors import StreamError

CONCEALMENT, FORMANTS, CODECS = "concealment", "formants", "codecs"

_RATE = 8000


def _make_concealers() -> None:
    for method in METHODS:
        Concealer(_RATE, method=method)
    Packetizer(_RATE, side_info=True)
    Pacer(_RATE)


def _make_codecs() -> None:
    Decoder(_RATE)
    for name in ENCODERS:
        with suppress(StreamError):  # A missing library is reported to the stream that needs it.
            Encoder(_RATE, codec=name)


# Each makes the processors whose kernels the stage loads.
_STAGES: dict[str, Callable[[], object]] = {
    CONCEALMENT: _make_concealers,
    FORMANTS: lambda: (
        FormantTracker(_RATE, per_sample=True, look_ahead_ms=100, voice_quality=True),
        FormantSmoother(_RATE),
    ),
    CODECS: _make_codecs,
}
STAGES = tuple(_STAGES)


def warm_up() -> None:
    """Compile the kernels that streams use into Numba's cache, or load them from it, so that no processor has to."""
    need(*(warm_up_call for stage in STAGES for warm_up_call in _needs_of(stage)))


def warm_up_in_stages(stages: Sequence[str] = STAGES) -> Iterator[str]:
    """As `warm_up`, but yield each stage's name as soon as its kernels are loaded."""
    for index in load_in_stages([_needs_of(stage) for stage in stages]):
        yield stages[index]


def _needs_of(stage: str) -> list[WarmUp]:
    with noting_needs() as needs:
        _STAGES[stage]()
    return needs
