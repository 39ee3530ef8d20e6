"""From a file's bytes to a table of cells or a matrix of numbers, one file a format."""
