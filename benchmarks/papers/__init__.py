"""Each claim of the five papers beside our result. Run it as `python -m benchmarks.papers`."""
