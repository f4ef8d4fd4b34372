"""A LiveKit agent's voice without breaks."""

try:
    from voxmend.clients.integrations.livekit import PacedOutput
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; voxmend.livekit needs the extra voxmend[livekit]", name=error.name) from None

__all__ = ["PacedOutput"]
