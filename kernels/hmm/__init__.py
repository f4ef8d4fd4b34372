"""On-line smoothing and re-estimation of a hidden Markov model."""
