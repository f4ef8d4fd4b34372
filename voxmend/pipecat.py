"""For a Pipecat pipeline: gapless incoming audio over WebRTC, a carrier or plain RTP, and a voice without breaks."""

try:
    from voxmend.clients.integrations.pipecat.mending import mend, mend_all
    from voxmend.clients.integrations.pipecat.pace import Pace
    from voxmend.clients.integrations.pipecat.rtp_transport import RtpTransport
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; voxmend.pipecat needs the extra voxmend[pipecat]", name=error.name) from None

__all__ = ["Pace", "RtpTransport", "mend", "mend_all"]
