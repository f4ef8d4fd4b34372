"""Formants, pitch and voice quality, beside Praat and FastTrack."""
