"""Clustering in a star, in a scenario."""
