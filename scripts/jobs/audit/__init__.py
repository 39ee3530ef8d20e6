"""The audit: runs a real cluster, sets the adversaries on it, and scores them."""
