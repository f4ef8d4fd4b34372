"""Running the application under uvicorn."""

import uvicorn

from voxmend.service.api.connection import MAX_MESSAGE_BYTES


def serve(host: str, port: int, workers: int) -> None:
    uvicorn.run(
        "voxmend.service.api.app:create_app",
        factory=True,
        host=host,
        port=port,
        workers=workers,
        # This one stops reading while a message waits, and stops writing for a slow reader, so no queue can grow.
        ws="websockets-sansio",
        # uvicorn closes without a word at its limit. Leave room above ours, so that most mistakes get an explanation.
        ws_max_size=4 * MAX_MESSAGE_BYTES,
        # Compression gains little on audio, and doubles the cost of a packet.
        ws_per_message_deflate=False,
    )
