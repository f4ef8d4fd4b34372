"""What the benchmarks share: data, peers, scores, servers and reports."""
