"""The two servers' search in a scenario."""
