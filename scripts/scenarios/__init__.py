"""Scenarios: scripted runs of a protocol between real processes, with expected outcomes."""
