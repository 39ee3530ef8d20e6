"""Adversaries with a client's view."""
