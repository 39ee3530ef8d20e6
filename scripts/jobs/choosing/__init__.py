"""Choosing among the kinds of search: what the audit's advice and `tune` share."""
