"""Mending one of Pipecat's objects, or every one that is made from now on."""

import asyncio
import gc
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from typing import Any, TypeVar

from pipecat.serializers.base_serializer import FrameSerializer
from pipecat.transports.base_transport import BaseTransport
from pipecat.utils.base_object import BaseObject

from voxmend.clients.integrations.pipecat import private_names
from voxmend.clients.integrations.pipecat.mixins import MendedSerializer, MendedWebRtc, become
from voxmend.clients.integrations.settings import webrtc_settings
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.stream.telephony.carrier_repair import CarrierRepair
from voxmend.service.wire.carriers.table import EXOTEL, PLIVO, TELNYX, TWILIO

Target = TypeVar("Target")

_CONNECTION = "SmallWebRTCConnection"
# Each serializer's carrier, and the encoding that it decodes. Telnyx's is a setting.
_SERIALIZERS = {
    "TwilioFrameSerializer": (TWILIO, "mulaw"),
    "TelnyxFrameSerializer": (TELNYX, None),
    "PlivoFrameSerializer": (PLIVO, "mulaw"),
    "ExotelFrameSerializer": (EXOTEL, "linear16"),
}
_MODULES = {name: f"pipecat.serializers.{carrier.name}" for name, (carrier, _) in _SERIALIZERS.items()}
_MODULES[_CONNECTION] = "pipecat.transports.smallwebrtc.connection"


class _MendedTransport(BaseObject):
    @property
    def stats(self) -> Stats:
        return getattr(private_names.source_of(self), "stats", Stats())


def mend(target: Target, **settings: Any) -> Target:
    """Mend a transport, a SmallWebRTCConnection or a carrier's serializer in place, and return it. It gains `stats`.

    The settings are those of `voxmend.aiortc.mend`. A carrier's stream is not delayed, whatever they allow.
    """
    checked = webrtc_settings(settings)
    if not isinstance(target, BaseTransport):
        _mend_source(target, checked, has_likely_answered=False)
    elif not isinstance(target, _MendedTransport):
        if (source := private_names.source_of(target)) is None:
            name = type(target).__name__
            warnings.warn(f"voxmend cannot reach the packets of this {name}. It goes on unrepaired.", stacklevel=2)
        else:
            _mend_source(source, checked, has_likely_answered=True)
        become(target, _MendedTransport)
    return target


def mend_all(**settings: Any) -> None:
    """Mend every SmallWebRTCConnection and carrier's serializer as it is made. Call it before Pipecat's runner starts.

    The settings are those of `mend`. Another call changes them for what is made after it.
    """
    _all_mender().settings = webrtc_settings(settings)
    start_loading()
    _all_mender().catch_up()


class _AllMender:
    """Pipecat's runner makes these objects itself, and has answered the caller before the bot sees them."""

    def __init__(self) -> None:
        self.settings = webrtc_settings({})
        self._classes = tuple(_installed_classes())
        self._has_caught_up = False
        for stock in self._classes:
            self._wrap_constructor(stock)

    def catch_up(self) -> None:
        """Mend the objects that were made already, as they are if `mend_all` is first called from within a bot."""
        if not self._has_caught_up and _is_in_event_loop():
            for made in [one for one in gc.get_objects() if issubclass(type(one), self._classes)]:
                if isinstance(made, FrameSerializer) or made.pc.connectionState != "closed":
                    _mend_source(made, self.settings, has_likely_answered=True)
        self._has_caught_up = True

    def _wrap_constructor(self, stock: Any) -> None:
        construct = stock.__init__

        @wraps(construct)
        def construct_and_mend(made: Any, *arguments: Any, **options: Any) -> None:
            construct(made, *arguments, **options)
            try:
                _mend_source(made, self.settings, has_likely_answered=False)
            except Exception:
                LOG.exception("voxmend could not mend a %s. The call goes on unrepaired.", stock.__name__)

        stock.__init__ = construct_and_mend


_all_mender = cache(_AllMender)


def _installed_classes() -> Iterator[type]:
    for name, module in _MODULES.items():
        with suppress(Exception):  # Pipecat raises a plain Exception where one of its extras is missing.
            yield getattr(import_module(module), name)


def _is_in_event_loop() -> bool:
    try:
        return asyncio.get_running_loop().is_running()
    except RuntimeError:
        return False


def _mend_source(source: Any, settings: ReceiverSettings, *, has_likely_answered: bool) -> None:
    names = [one.__name__ for one in type(source).__mro__]
    if isinstance(source, MendedSerializer | MendedWebRtc):
        return
    if isinstance(source, FrameSerializer):
        become(source, MendedSerializer).start_mending(_repair_for(source, names, settings))
    elif _CONNECTION in names:
        become(source, MendedWebRtc).start_mending(settings)
        source.warn_if_too_late(has_likely_answered=has_likely_answered)
    else:
        raise TypeError(f"mend takes a transport, a SmallWebRTCConnection or a carrier's serializer, not {names[0]}")


def _repair_for(serializer: Any, names: list[str], settings: ReceiverSettings) -> CarrierRepair | None:
    known = next((_SERIALIZERS[name] for name in names if name in _SERIALIZERS), None)
    if known is None:
        reason = "has no timestamps that voxmend knows of, so its gaps cannot be found"
    elif media_format := private_names.format_of(serializer, *known):
        return CarrierRepair(known[0], media_format, settings)
    else:
        reason = "has a format that voxmend does not know"
    warnings.warn(f"{names[0]}'s stream {reason}. It goes on unrepaired.", stacklevel=4)
    return None
