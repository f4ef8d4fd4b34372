"""AM–FM demodulators."""
