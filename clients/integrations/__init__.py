"""voxmend inside other people's programs: aiortc and Pipecat."""
