"""An RTP endpoint for one call, on asyncio."""
