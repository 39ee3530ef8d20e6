"""Adversaries with the index server's view."""
