"""The index server: the one that clients ask, and that knows the ids."""
