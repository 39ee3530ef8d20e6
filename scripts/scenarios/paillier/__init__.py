"""The Paillier search in a scenario."""
