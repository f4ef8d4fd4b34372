"""Quality and speed, measured beside spandsp and libopus in the same run."""
