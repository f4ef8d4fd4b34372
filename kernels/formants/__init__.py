"""The formant tracker, with its voicing and pitch."""
