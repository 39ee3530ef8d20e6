"""Logging in with a reading that is never quite the same twice."""
