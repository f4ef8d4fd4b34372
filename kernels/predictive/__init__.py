"""The predictive codec, and Arildsen's Kalman decoder for erased samples."""
