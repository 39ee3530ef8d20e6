"""The commands that read files and search them."""
