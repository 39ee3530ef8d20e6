"""The jobs, as plain functions: each takes data and returns a result, and prints nothing."""
