"""What a person runs: commands and benchmarks."""
