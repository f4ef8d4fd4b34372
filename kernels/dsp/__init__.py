"""General signal processing: vectors, solvers, linear prediction, pitch and resampling."""
