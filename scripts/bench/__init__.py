"""Benchmarks. Each reports a ratio to a peer or a baseline that ran in the same run."""
