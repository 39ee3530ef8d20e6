"""Clustering in a star of parties around one researcher."""
