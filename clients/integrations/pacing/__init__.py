"""What the Pipecat and LiveKit plug-ins share to play an agent's voice through a Pacer."""
