"""The settings of `mend`."""

from dataclasses import asdict
from typing import Any

from voxmend.kernels.loading import noting_needs
from voxmend.service.stream import checks
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.settings import LEAST_DELAY_WITH_FEC_MS, ReceiverSettings
from voxmend.service.wire.sdp_rewriting import asking_for_fec, asking_for_resends


def webrtc_settings(given: dict[str, Any]) -> ReceiverSettings:
    """A Concealer's settings, but for those that the SDP gives. WebRTC has a way back, so resends are asked for.

    Our SDP asks for FEC, so the delay starts where FEC needs it. Getting there later would stretch the first words.
    """
    defaults = {"nack": True, "min_delay_ms": LEAST_DELAY_WITH_FEC_MS}
    settings = ReceiverSettings.without(("encoding", "payload_type", "pcm_rate"), defaults | given)
    checks.choice("clock", settings.clock or "live", ("live", "eager"))
    with noting_needs():
        Concealer(8000, **asdict(settings))  # So that a wrong one is refused now, and not in a call.
    return settings


def stated_in(sdp: str, settings: ReceiverSettings) -> str:
    """A session description that asks for what these settings can use."""
    return asking_for_fec(asking_for_resends(sdp) if settings.nack else sdp)
