"""Mending an aiortc peer connection."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiortc import MediaStreamTrack, RTCPeerConnection, RTCRtpReceiver, RTCSessionDescription

from voxmend.clients.integrations.mended_track import MendedTrack, warn_once
from voxmend.clients.integrations.packet_tap import Unreachable
from voxmend.clients.integrations.settings import stated_in, webrtc_settings
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp
from voxmend.service.wire.sdp import media_sections

_STATIC_NAMES = {rtp.PCMU: "pcmu", rtp.PCMA: "pcma", rtp.G722: "g722"}


class MendedConnection:
    """What `mend` returns. The connection keeps it alive, so it need not be kept."""

    def __init__(self, connection: RTCPeerConnection, settings: ReceiverSettings) -> None:
        self._connection, self._settings, self._loading = connection, settings, start_loading()
        self._tracks: dict[RTCRtpReceiver, MendedTrack] = {}
        vars(connection).update(
            createOffer=partial(self._describe, connection.createOffer),
            createAnswer=partial(self._describe, connection.createAnswer),
            close=partial(self._close, connection.close),
        )
        connection.add_listener("track", self._mend_tracks)
        self._mend_tracks(None)

    @property
    def stats(self) -> Stats:
        """The figures of the first incoming audio track, since its codec last changed."""
        return next((track.stats for track in self._tracks.values()), Stats())

    @property
    def track_stats(self) -> dict[str, Stats]:
        """Those of each, by its id."""
        return {receiver.track.id: track.stats for receiver, track in self._tracks.items()}

    def _mend_tracks(self, announced: MediaStreamTrack | None) -> None:
        for receiver in self._connection.getReceivers():
            if receiver.track and receiver.track.kind == "audio" and receiver not in self._tracks:
                try:
                    self._tracks[receiver] = MendedTrack(
                        receiver, self._settings, self._codec_of, may_be_awaited=announced is None
                    )
                except Unreachable:
                    warn_once("voxmend cannot reach the packets, so calls go on unrepaired.")
                except Exception:
                    LOG.exception("voxmend could not take a track. The call goes on unrepaired.")

    def _codec_of(self, payload_type: int) -> str:
        for description in filter(None, (self._connection.localDescription, self._connection.remoteDescription)):
            for media in media_sections(description.sdp.encode()):
                if media.is_audio and payload_type in media.formats:
                    return media.formats[payload_type].name.lower()
        return _STATIC_NAMES.get(payload_type, "")

    async def _describe(self, create: Callable[[], Awaitable[RTCSessionDescription]]) -> RTCSessionDescription:
        await self._loading.wait_briefly()
        description = await create()
        return RTCSessionDescription(stated_in(description.sdp, self._settings), description.type)

    async def _close(self, close: Callable[[], Awaitable[None]]) -> None:
        try:
            await close()
        finally:
            for track in self._tracks.values():
                track.end()
        await asyncio.gather(*(track.reader for track in self._tracks.values()), return_exceptions=True)


def mend(peer_connection: RTCPeerConnection, **settings: Any) -> MendedConnection:
    """Make every incoming audio track gapless and steady. Call it before negotiation, so that it can ask for FEC.

    The settings are a Concealer's, but the SDP names the codec, and `nack` is True unless it is given. `clock` is
    "live" for a frame each 20 ms, or "eager" for each frame as soon as it can be had.
    A second call changes nothing, and returns the same handle.
    """
    if not isinstance(peer_connection, RTCPeerConnection):
        raise TypeError(f"mend takes an aiortc RTCPeerConnection, not {type(peer_connection).__name__}")
    return mend_with(peer_connection, webrtc_settings(settings))


def mend_with(connection: RTCPeerConnection, settings: ReceiverSettings) -> MendedConnection:
    attributes = vars(connection)
    if "_voxmend" not in attributes:
        attributes["_voxmend"] = MendedConnection(connection, settings)
    handle: MendedConnection = attributes["_voxmend"]
    return handle
