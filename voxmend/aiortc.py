"""Gapless incoming audio for an aiortc peer connection."""

try:
    from voxmend.clients.integrations.peer_connection import MendedConnection, mend
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}; voxmend.aiortc needs the extra voxmend[aiortc]", name=error.name) from None

__all__ = ["MendedConnection", "mend"]
