"""Voice agents: aiortc and Pipecat, stock and mended."""
