"""What jobs, scenarios, reproductions and benchmarks share."""
