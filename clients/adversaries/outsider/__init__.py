"""Adversaries who are no party: they overhear the wire, or steal a disk."""
