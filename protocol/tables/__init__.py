"""Sealed tables: LSH tables of fixed size, compared slot by slot on secret shares."""
