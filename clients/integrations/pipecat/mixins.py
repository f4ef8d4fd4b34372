"""What a mended serializer or SmallWebRTCConnection does differently. Each gets a subclass of its own class."""

import time
import warnings
from functools import cache
from typing import Any

from pipecat.frames.frames import InputAudioRawFrame
from pipecat.utils.base_object import BaseObject

from voxmend.clients.integrations.settings import stated_in
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.stream.telephony.carrier_repair import CarrierRepair

_TOO_LATE = (
    "This call's SDP answer was made before voxmend got the connection. Once it has been sent, it is too late to ask "
    "for FEC. Gaps are still mended. Call voxmend.pipecat.mend_all() before Pipecat's runner starts."
)
# For a message that is held back, the serializer gets this, and so answers "nothing" in its own version's way.
_IGNORED_MESSAGE = '{"event": "connected"}'


class MendedSerializer(BaseObject):
    """Fills go through the serializer as ordinary messages, so its own decoding and resampling are kept."""

    def start_mending(self, repair: CarrierRepair | None) -> None:
        self.__repair, self.__is_off, self.__loading = repair, False, start_loading()
        self.__has_checked_stamps = False

    @property
    def stats(self) -> Stats:
        return self.__repair.stats if self.__repair else Stats()

    async def setup(self, *arguments: Any, **options: Any) -> None:
        await self.__loading.wait_briefly()
        await super().setup(*arguments, **options)

    async def deserialize(self, data: str | bytes) -> Any:
        stock = super().deserialize  # type: ignore[misc]
        results = [await stock(one) for one in self.__repaired(data)]
        if any(isinstance(result, list) for result in results):
            return [frame for result in results for frame in result or ()]
        frames = [frame for frame in results if frame is not None]
        if len(frames) < 2 or not all(isinstance(frame, InputAudioRawFrame) for frame in frames):
            return frames[-1] if frames else None
        return InputAudioRawFrame(b"".join(one.audio for one in frames), frames[0].sample_rate, frames[0].num_channels)

    def __repaired(self, data: str | bytes) -> list[str | bytes]:
        if self.__repair is None or self.__is_off or not self.__loading.is_done:
            return [data]
        try:
            text = data if isinstance(data, str) else data.decode(errors="replace")
            if not self.__has_checked_stamps and '"payload"' in text:
                self.__has_checked_stamps = True
                if '"timestamp"' not in text:
                    LOG.warning("This stream's audio has no timestamps, so its gaps cannot be found.")
            return [*self.__repair.push(text, time.monotonic())] or [_IGNORED_MESSAGE]
        except Exception:
            LOG.exception("voxmend failed on a carrier's stream. The call goes on unrepaired.")
            self.__is_off = True
            return [data]


class MendedWebRtc(BaseObject):
    """Pipecat makes its answer before the application sees the connection, and a new peer connection at a restart."""

    pc: Any
    __has_asked = False  # for FEC, in an answer

    def start_mending(self, settings: ReceiverSettings) -> None:
        from voxmend.clients.integrations import peer_connection  # Only this part needs aiortc.

        self.__settings, self.__handle = settings, peer_connection.mend_with(self.pc, settings)

    @property
    def stats(self) -> Stats:
        return self.__handle.stats

    def warn_if_too_late(self, *, has_likely_answered: bool) -> None:
        """Nothing shows whether an answer has left, until the call connects with none having passed through here."""
        if self.pc.localDescription is None:
            return
        if has_likely_answered or self.pc.connectionState == "connected":
            self.__warn_unless_asked()
        else:
            self.pc.on("connectionstatechange", self.__warn_once_connected)

    def __warn_once_connected(self) -> None:
        if self.pc.connectionState == "connected":
            self.__warn_unless_asked()

    def __warn_unless_asked(self) -> None:
        if not self.__has_asked:
            warnings.warn(_TOO_LATE, stacklevel=2)

    def get_answer(self) -> Any:
        answer = super().get_answer()  # type: ignore[misc]
        self.__has_asked = True
        return answer and {**answer, "sdp": stated_in(answer["sdp"], self.__settings)}

    async def renegotiate(self, *arguments: Any, **options: Any) -> None:
        await super().renegotiate(*arguments, **options)  # type: ignore[misc]
        self.start_mending(self.__settings)


@cache
def _subclass(mixin: type, stock: type) -> type:
    return type(stock.__name__, (mixin, stock), {"__module__": stock.__module__})


def become(target: Any, mixin: type) -> Any:
    target.__class__ = _subclass(mixin, target.__class__)
    return target
