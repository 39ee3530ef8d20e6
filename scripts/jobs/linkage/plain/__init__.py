"""Linkage by the plain cosine, which a threshold, weights or a hash option selects."""
