"""Both servers of sealed tables: the seed of each file here, and its padded slots there."""
